"""Dependency trees in CoNLL-U. What is read is written back, but for the fields that a parser fills."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain, repeat

from grammars.dependency_sentence import COLUMNS, DependencySentence
from grammars.errors import FormatError, PathsumError
from grammars.limits import MAX_BYTES
from grammars.support.fresh_names import FreshNames
from grammars.support.options import checks_options
from grammars.text.fields import key_of, writable
from grammars.text.source import PathLike, name_of, stream_lines, text_of

POSTERIOR = "ArcPosterior"  # its name in MISC
UNIVERSAL_TAGS = {
    *("ADJ", "ADV", "INTJ", "NOUN", "PROPN", "VERB"),
    *("ADP", "AUX", "CCONJ", "DET", "NUM", "PART", "PRON", "SCONJ"),
    *("PUNCT", "SYM", "X"),
}
_HEAD, _DEPREL, _MISC = map(COLUMNS.index, ("head", "deprel", "misc"))
_NO_WORD = re.compile(r"[0-9]+[-.][0-9]+")
_NUMBER = re.compile(r"[0-9]{1,9}")
_SENTENCE_ID = re.compile(r"#\s*sent_id\s*=\s*(\S+)")
_MISPLACED_SPACE = re.compile(r"\t|^\s|\s$|\s\s")


@checks_options
def read_dependencies(
    path: PathLike, *, encoding: str | None = None, max_bytes: int = MAX_BYTES
) -> Iterator[DependencySentence]:
    """Each sentence of a CoNLL-U file, with its `words`, `tags`, `heads` and `labels`, and any `column(name)`."""
    name, block = name_of(path), list[tuple[int, str]]()
    for line, text in chain(stream_lines(path, encoding, max_bytes), [(0, "")]):
        if text.strip():
            block.append((line, text))
        elif any(not held.startswith("#") for _, held in block):  # comments on their own go with the next sentence
            yield _sentence(block, name)
            block = []


def _sentence(block: list[tuple[int, str]], name: str) -> DependencySentence:
    rows: list[tuple[str, ...]] = []
    lines = []
    others = []
    for line, text in block:
        fields = text.rstrip().split("\t" if "\t" in text else None)
        if text.startswith("#") or _NO_WORD.fullmatch(fields[0]):
            others.append((len(rows), text))
            continue
        if len(fields) != len(COLUMNS):
            raise FormatError(f"expected CoNLL-U's 10 columns, found {len(fields)}: {text[:60]!r}", name, line)
        if fields[0] != str(len(rows) + 1):
            raise FormatError(f"expected word {len(rows) + 1}, found {fields[0][:20]!r}", name, line)
        rows.append(tuple(fields))
        lines.append(line)
    if not rows:
        raise FormatError("the sentence has no words", name, block[0][0])
    for row, line in zip(rows, lines):
        if row[_HEAD] != "_" and not (_NUMBER.fullmatch(row[_HEAD]) and int(row[_HEAD]) <= len(rows)):
            raise FormatError(f"the head {row[_HEAD][:20]!r} is not _ or a number from 0 to {len(rows)}", name, line)
    sentence = DependencySentence(tuple(rows), tuple(others))
    if word := _word_in_cycle(sentence.heads or ()):
        raise FormatError(f"word {word} is its own ancestor, so the heads are no tree", name, lines[word - 1])
    return sentence


def _word_in_cycle(heads: Sequence[int]) -> int:
    """Or 0 if there is none."""
    met_from = [0] * (len(heads) + 1)
    for start in range(1, len(met_from)):
        word = start
        while word and not met_from[word]:
            met_from[word], word = start, heads[word - 1]
        if word and met_from[word] == start:
            return word
    return 0


def sentence_of(words: Sequence[Hashable], tags: Sequence[Hashable] | None = None) -> DependencySentence:
    """An unparsed sentence. UPOS must be one of UD's tags, so it is X where the tags are others, which go in XPOS."""
    tags = tags or [None] * len(words)
    are_universal = all(tag in UNIVERSAL_TAGS for tag in tags)
    rows = []
    for number, (word, tag) in enumerate(zip(words, tags), 1):
        upos, xpos = (str(tag), "_") if are_universal else ("X", _field(tag))
        rows.append((str(number), _form(word), "_", upos, xpos, *"_____"))
    return DependencySentence(tuple(rows))


def _form(word: Hashable) -> str:
    text = writable(word, "CoNLL-U", spaces=True)
    if _MISPLACED_SPACE.search(text):
        raise PathsumError(f"CoNLL-U cannot hold the symbol {text!r}: it has a tab, or outer or repeated white space")
    return text


def _field(value: Hashable) -> str:
    return "_" if value is None else writable(value, "CoNLL-U")


def with_tree(
    sentence: DependencySentence,
    heads: Sequence[int] | None,
    labels: Sequence[Hashable] | None = None,
    posteriors: Sequence[float] | None = None,
) -> DependencySentence:
    """With these heads, or with none. Without labels, a word keeps its DEPREL only if it keeps its head."""
    if heads is not None and len(heads) != len(sentence):
        raise PathsumError(f"the tree has {len(heads)} words, and {sentence!r} has {len(sentence)}")
    rows = []
    for place, row in enumerate(map(list, sentence.rows)):
        head = "_" if heads is None else str(heads[place])
        if labels:
            row[_DEPREL] = _field(labels[place])
        elif head != row[_HEAD]:
            row[_DEPREL] = "_"
        if heads is not None and row[_DEPREL] == "_":  # in UD, a word with a head has a relation
            row[_DEPREL] = "root" if head == "0" else "dep"
        notes = [note for note in row[_MISC].split("|") if note != "_" and not note.startswith(f"{POSTERIOR}=")]
        notes += [f"{POSTERIOR}={posteriors[place]:.6g}"] if posteriors else []
        row[_HEAD], row[_MISC] = head, "|".join(notes) or "_"
        rows.append(tuple(row))
    return DependencySentence(tuple(rows), sentence.others)


def conllu_text(sentences: Iterable[DependencySentence], names: Iterable[str | None] = ()) -> str:
    """A sentence that was not read from a file has a name, and gets the `sent_id` and `text` that UD requires."""
    named = list(zip(sentences, chain(names, repeat(None))))
    comments = (text for sentence, _ in named for _, text in sentence.others)
    ids = FreshNames(found[1] for text in comments if (found := _SENTENCE_ID.match(text)))
    lines = []
    for index, (sentence, name) in enumerate(named):
        if name is not None:
            wanted = key_of(name, index).replace("/", "_")  # the slash is reserved for parallel treebanks
            lines += [f"# sent_id = {ids.new(wanted)}", f"# text = {' '.join(sentence.words)}"]
        lines += _lines(sentence)
    return unicodedata.normalize("NFC", text_of(lines))


def _lines(sentence: DependencySentence) -> list[str]:
    if not sentence.rows:
        raise PathsumError("CoNLL-U cannot hold a sentence of no words")
    words = [(place, "\t".join(row)) for place, row in enumerate(sentence.rows)]
    return [*(text for _, text in sorted([*sentence.others, *words], key=lambda entry: entry[0])), ""]
