"""ARPA back-off language models. The file's logs are to base 10."""

from __future__ import annotations

import contextlib
import ctypes
import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from grammars.algebra.ngram_trie import MAX_ORDER, Listed, ListedTwice, interpolated, joined, trie_of
from grammars.errors import PathsumError, PathsumWarning
from grammars.formats.models.arpa_lines import scan_ngrams
from grammars.ngram import NgramModel
from grammars.support.memory import ALWAYS_AFFORDABLE, require_bytes
from grammars.support.progress import report_progress
from grammars.support.word_table import WordTable
from grammars.text.encodings import Decoder
from grammars.text.json_names import survives
from grammars.text.source import Source
from grammars.weights import Array

_DATA = re.compile(r"^[ \t]*+\\data\\[ \t]*+$", re.MULTILINE)
_OPENING = re.compile(rb"\s*(?:iARPA\s+)?\\data\\\s+ngram\s")
_COUNT = re.compile(r"ngram\s+(\d{1,4})\s*=\s*(\d{1,18})(?:\s*#.*)?")
_SECTION = re.compile(r"\\([1-9]\d{0,3})-grams:")
_FIELD = re.compile(r"[^ \t]+")
_LN_10 = math.log(10)
_BLOCK = 1 << 18
_PEAK = 4  # bytes for each byte of the file, while the trie and the automaton are built


def is_arpa(source: Source) -> bool:
    return opens_as_arpa(source) or _DATA.search(source.text) is not None


def opens_as_arpa(source: Source) -> bool:
    """A sure sign that needs only the first bytes, where other signs would decode all of a large file."""
    return _OPENING.match(source.data[:200]) is not None


def read_arpa(source: Source) -> NgramModel:
    """Whatever comes before the line `\\data\\` or after `\\end\\` is ignored, but for IRSTLM's name of its variant."""
    require_bytes(_PEAK * len(source.data), "the language model", "prune it first")
    reader = _Reader(source)
    for block in _blocks(source):
        reader.read(block)
        if reader.has_ended:
            model = reader.model()
            if len(source.data) > ALWAYS_AFFORDABLE // _PEAK:
                _return_free_memory()
            return model
    if not reader.has_begun:
        raise source.error("expected a line that holds only \\data\\")
    raise source.error("the file is cut short: expected \\end\\", reader.lines_read)


def _return_free_memory() -> None:
    """glibc would keep the holes that the temporary arrays leave, which are nearly as large as the model."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _blocks(source: Source) -> Iterator[bytes]:
    """Whole lines of UTF-8, each with its newline."""
    data, decoder = source.data, Decoder(source.name, source.encoding)
    is_plain = not source.encoding and data.isascii() and not any(odd in data for odd in (b"\r", b"\0", b"\x1a"))
    begin = 0
    while begin < len(data):
        report_progress("bytes read", begin, len(data))
        end = (data.find(b"\n", begin + _BLOCK) + 1 or len(data)) if is_plain else begin + _BLOCK
        block, begin = data[begin:end], end
        if block := block if is_plain else decoder.whole_lines(block, end >= len(data)).encode(errors="replace"):
            yield block if block.endswith(b"\n") else block + b"\n"


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.has_begun = self.has_ended = self.is_interpolated = False
        self.order = self.lines_read = 0
        self.declared: Counter[int] = Counter()
        self.table = WordTable.of()
        # For each order, pieces of: word ids, log probabilities, log back-offs, line numbers.
        self.pieces: defaultdict[int, list[list[Array]]] = defaultdict(lambda: [[], [], [], []])

    def read(self, block: bytes) -> None:
        self.table, place = self.table.with_room_for(len(block)), 0
        while place < len(block) and not self.has_ended:
            if self.order and block[place] not in b"\\#":
                place = self._entries(block, place)
            if place < len(block):
                line = _line_at(block, place)
                place, self.lines_read = place + len(line) + 1, self.lines_read + 1
                if text := line.decode().strip(" \t"):
                    self._heading(text, self.lines_read)

    def _heading(self, text: str, number: int) -> None:
        if not self.has_begun:
            if text.startswith(("qARPA", "qiARPA")):
                raise self.source.error("qARPA is IRSTLM's quantised format; give the model from before quantize-lm")
            self.has_begun = text == "\\data\\"
            self.is_interpolated |= text == "iARPA"
        elif text == "\\end\\":
            self.has_ended = True
        elif section := _SECTION.fullmatch(text):
            self.order = int(section[1])
            if self.order > MAX_ORDER:
                raise self.source.error(f"an order may be at most {MAX_ORDER}", number)
        elif not self.order and (size := _COUNT.fullmatch(text)):
            self.declared[int(size[1])] = int(size[2])
        elif not text.startswith("#"):
            raise self._unexpected(text, number)

    def _unexpected(self, text: str, number: int) -> PathsumError:
        entry = f"a log probability, {self.order} word{'s' * (self.order > 1)} and perhaps a back-off weight"
        wanted = entry if self.order else "ngram N=COUNT or \\1-grams:"
        return self.source.error(f"expected {wanted}, not {text[:60]!r}", number)

    def _entries(self, block: bytes, place: int) -> int:
        """Read on to the next line that is no n-gram, and give its place."""
        place, lines, words, numbers, places = scan_ngrams(block, place, self.order, self.table)
        line_numbers = places[:, 0] + self.lines_read + 1
        log_prob = numbers[:, 0] * _LN_10
        log_backoff = numbers[:, 1] * _LN_10
        for row in np.flatnonzero(log_prob + log_backoff == np.inf).tolist():
            line = _line_at(block, places[row, 1]).decode().strip(" \t")
            log_prob[row], log_backoff[row] = self._unusual_logs(line, int(line_numbers[row]))
        columns = words.copy(), log_prob, log_backoff, line_numbers.astype(np.int32)
        if len(words):
            for pieces, piece in zip(self.pieces[self.order], columns):
                pieces.append(piece)
        self.lines_read += lines
        return place

    def _unusual_logs(self, line: str, number: int) -> tuple[float, float]:
        fields = _FIELD.findall(line)
        texts = fields[0], fields[-1] if len(fields) == self.order + 2 else "0"
        with contextlib.suppress(ValueError):
            log_prob, log_backoff = (float(text.replace(",", ".").replace("−", "-")) * _LN_10 for text in texts)
            if self.order < len(fields) <= self.order + 2 and log_prob < 1e300 and log_backoff < 1e300:
                return log_prob, log_backoff
        raise self._unexpected(line, number)

    def model(self) -> NgramModel:
        if not self.pieces:
            raise self.source.error("the model has no n-grams", self.lines_read)
        orders = [
            Listed(*map(joined, self.pieces[order][:3]))
            if order in self.pieces
            else Listed(np.zeros((0, order), np.int32), np.zeros(0), np.zeros(0))
            for order in range(1, max(self.pieces) + 1)
        ]
        try:
            trie = trie_of([word.decode() for word in self.table.words()], orders)
        except ListedTwice as error:
            raise self.source.error(str(error), int(joined(self.pieces[error.order][3])[error.row])) from None
        self.pieces.clear()
        sizes = np.add.reduceat(~np.isnan(trie.log_prob), trie.levels[1:-1], dtype=np.int32)
        found = Counter(dict(enumerate(sizes.tolist(), 1)))
        if wrong := [n for n in sorted(self.declared | found) if self.declared[n] != found[n]]:
            counts = f"declares {self.declared[wrong[0]]:,} {wrong[0]}-grams and lists {found[wrong[0]]:,}"
            warnings.warn(f"{self.source.name or 'the model'} {counts}", PathsumWarning, stacklevel=3)
        return NgramModel.of_trie(interpolated(trie) if self.is_interpolated else trie)


def _line_at(block: bytes, place: int) -> bytes:
    return block[place : block.index(b"\n", place)]


def arpa_text(model: NgramModel) -> str:
    for word in model.trie.words:
        if not isinstance(word, str) or not word or " " in word or not survives(word):
            raise PathsumError(f"an ARPA file cannot hold the word {word!r}; save as JSON")
    sections: dict[int, list[str]] = {order: [] for order in range(1, model.order + 1)}
    begins_longer = model.trie.has_children()[1:].tolist()  # SRILM wants a back-off on these, even one of 0
    for (gram, log_prob, log_backoff), is_history in zip(model.trie.entries(), begins_longer):
        if not math.isnan(log_prob):
            backoff = f"\t{log_backoff / _LN_10:.15g}" if log_backoff or is_history else ""
            sections[len(gram)].append(f"{log_prob / _LN_10:.15g}\t{' '.join(gram)}{backoff}")
    lines = ["\\data\\", *(f"ngram {order}={len(entries)}" for order, entries in sections.items())]
    for order, entries in sections.items():
        lines += ["", f"\\{order}-grams:", *entries]
    return "\n".join([*lines, "", "\\end\\", ""])
