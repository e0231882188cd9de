"""Training files: what each holds, seen from its first lines, and its lines as a stream."""

from __future__ import annotations

import math
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice, pairwise
from tempfile import NamedTemporaryFile
from typing import Any

from grammars.errors import FormatError
from grammars.formats.corpora import columns, fasta, tagged
from grammars.formats.lattices.reading import lattice_format
from grammars.text.fields import as_float, is_number
from grammars.text.source import Source, name_of, stream_lines, suffix_of, text_of
from grammars.text.spreadsheets import tabbed
from pathsum.learning.lattice_files import has_lattices
from pathsum.learning.training_inputs import Counted

LINES_SAMPLED = 200
_BY_NAME = {".conllu": "tagged", ".conll": "tagged", ".mrg": "trees", ".ptb": "trees", ".trees": "trees"}
_BY_FORMAT = dict.fromkeys(tagged.TAGGED_FORMATS, "tagged") | {name: name for name in ("trees", "text", "fasta")}
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")  # a number whose comma may mark thousands, or three decimals
_OPENING = re.compile(r"\(\s*(\(|$)|\([^\s()]+(\s|\(|$)")  # of a bracketed tree
_COMMENT_SIGNS = "#%;*<"


class CorpusFile:
    """A file or folder of training inputs. `reading` has the options for decoding it.

    A pipe is copied to a temporary file, which lasts until `stack` closes, so that it can be read more than once.
    """

    def __init__(self, path: str, reading: dict[str, Any], stack: ExitStack) -> None:
        self.path = os.path.expanduser(path)
        self.name = name_of(path)
        self.reading = reading
        self._copy: Any = None
        is_pipe = os.path.exists(self.path) and not os.path.isfile(self.path) and not self.is_folder
        if path == "-" or is_pipe:
            self._copy = stack.enter_context(NamedTemporaryFile())  # noqa: SIM115
            pipe = sys.stdin.buffer if path == "-" else stack.enter_context(open(self.path, "rb"))  # noqa: SIM115
            shutil.copyfileobj(pipe, self._copy)
            self._copy.flush()
            self.path = self._copy.name
            self._copy.name = self.name  # so that messages name the pipe

    @property
    def is_folder(self) -> bool:
        return os.path.isdir(self.path)

    def rewound(self) -> Any:
        """What to give a reader so that it starts at the beginning: the path, or the open copy of a pipe."""
        if self._copy is None:
            return self.path
        self._copy.seek(0)
        return self._copy

    def kind(self, format: str | None, expects_tags: bool = False) -> str:
        """What it holds: "text", "fasta", "tagged", "trees" or "lattices"."""
        if format is not None:
            return _BY_FORMAT.get(format.lower(), "lattices")
        if self.is_folder and has_lattices(self.path, self.reading.get("encoding")):
            return "lattices"
        suffix = suffix_of(self.name)
        if suffix in _BY_NAME:
            return _BY_NAME[suffix]
        if self.is_folder:
            return "trees"
        try:
            lines = self.head()
        except FormatError:  # binary, or else the reader of lattices will say what is wrong
            return "lattices"
        if lattice_format(Source(text_of(lines).encode(), self.name, "utf-8")) or suffix == ".att":
            return "lattices"
        if fasta.is_fasta(lines, self.name):
            return "fasta"
        if _opens_a_tree(lines):
            return "trees"
        if expects_tags:
            lines = [text for _, text in tabbed(enumerate(lines), self.name, least_cells=2)]
        return "tagged" if tagged.joined_format(lines) or _has_columns(lines, expects_tags) else "text"

    def head(self) -> list[str]:
        """The first lines."""
        return [text for _, text in islice(stream_lines(self.rewound(), **self.reading), LINES_SAMPLED)]

    def sequences(self) -> Iterator[list[str]]:
        """The letters of each record of a FASTA file."""
        lines = stream_lines(self.rewound(), **self.reading)
        return (record.letters for record in fasta.records(lines, self.name))

    def lines(self, counted: bool) -> Iterator[Any]:
        """The lines that are not blank. A count comes first, as `uniq -c` writes it, or else last after a tab."""
        for number, text in stream_lines(self.rewound(), **self.reading):
            if text.strip():
                yield self._counted(text, number) if counted else text

    def _counted(self, text: str, number: int) -> Counted:
        words, tab, count = text.rstrip().rpartition("\t")
        is_count_last = bool(tab) and not is_number(words.strip()) and is_number(count)
        if not is_count_last:
            count, *rest = text.split(None, 1)
            words = rest[0] if rest else ""
        if not 0 <= as_float(count) < math.inf:
            raise FormatError(f"expected a count, 0 or more, and then the words: {text[:60]!r}", self.name, number)
        if _THOUSANDS.fullmatch(count):
            raise FormatError(
                f"the comma in {count} may mark decimals or thousands; write it without", self.name, number
            )
        return Counted(words, as_float(count))


def _opens_a_tree(lines: list[str]) -> bool:
    """Whether the first line that is no comment is a bracketed tree, or the beginning of one."""
    for line in map(str.strip, lines):
        if line and line[0] not in _COMMENT_SIGNS:
            is_whole_or_open = line.endswith(")") or line.count("(") > line.count(")")
            return bool(_OPENING.match(line)) and is_whole_or_open
    return False


def _has_columns(lines: list[str], expects_tags: bool) -> bool:
    """Whether the lines are a table of words and their tags.

    Equally many words on each line are not enough. There must also be tabs, blank lines between sentences, or a need
    for tags; and the lines must not read as prose.
    """
    rows = [text for text in lines if not text.startswith(("#", "-DOCSTART-"))]
    filled = [row for row in rows if row.strip()]
    if not filled:
        return False
    is_tabbed = all("\t" in row for row in filled)
    has_gaps = any(row.strip() and not before.strip() for before, row in pairwise(rows))
    widths = {len(row.strip().split("\t" if is_tabbed else None)) for row in filled}
    has_empty_cells = is_tabbed and max(widths) > 1 and len({row.count("\t") for row in filled}) == 1
    # Sentences differ in width where each predicate adds a column.
    is_ragged = has_gaps and min(widths) > 5 and columns.id_column([[row.split() for row in filled]]) is not None
    is_table = (len(widths) == 1 and min(widths) > 1) or has_empty_cells or is_ragged
    if not is_table or not (expects_tags or has_gaps or is_tabbed):
        return False
    may_be_pairs = expects_tags and (is_tabbed or widths == {2})  # the reader then says that it has doubts
    return may_be_pairs or not tagged.is_prose(lines)
