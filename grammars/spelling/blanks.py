"""Which column is CTC's blank: what the names suggest, and what a network's output shows."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from grammars.errors import unknown_name
from grammars.spelling.guessing import looks_like_mark
from grammars.spelling.schemes import Convention
from grammars.weights import Array

# In real output the blank wins half of the frames or more, and is sure of nearly all that it wins.
SURE = 0.8
LEAST_SHARE = 0.3  # of the frames, that a column must win surely to be taken for the blank
LEAST_SHARE_OF_A_MARK = 0.1  # likewise, where it is only a matter of which mark the blank is
FEWEST_WINS = 3  # so that a chance in a tiny matrix proves nothing
FEWEST_FOR_DOUBT = 10  # frames
RARELY = 0.1  # times the wins of another column
MOST_FRAMES = 2_000  # that are looked at
MOST_ENTRIES = 200_000  # that are summed, to see how sure a column is

_BLANK = re.compile(r"[<\[](blank|blk|ctc[-_]?blank|ctc)[>\]]", re.IGNORECASE)
_PADS = ("<pad>", "[PAD]", "<PAD>", "[pad]")
SIGNS_IF_FIRST = ("-", "_")  # torchaudio's and DeepSpeech's
_SIGNS_AT_AN_END = (*SIGNS_IF_FIRST, "ε", "ϵ", "∅", "*", "~", "^", "blank", "BLANK")
_OTHER_USES = ("<s>", "</s>", "<eps>")  # marks that fairseq and k2 use as the blank
_NOT_SPEECH = re.compile("sil|noise", re.IGNORECASE)
_UNKNOWN = re.compile("unk", re.IGNORECASE)  # which SpeechBrain uses as the blank, where it comes first
_WILDCARDS = ("*", "<star>")


def column_of(blank: Hashable, names: Sequence[Hashable]) -> int:
    """The column of a blank that is given by its name or, failing that, by its number."""
    if blank in names:
        return names.index(blank)
    if isinstance(blank, Integral) and -len(names) <= int(blank) < len(names):
        return int(blank) % len(names)
    raise unknown_name("symbol or column for the blank:", blank, names)


def named_blank(names: Sequence[Hashable], separators: Sequence[str] = (), pad: str | None = None) -> int | None:
    """The column that the names alone suggest. `pad` is a tokenizer's padding."""
    for column, name in enumerate(names):
        if isinstance(name, str) and _BLANK.fullmatch(name):
            return column
    for name in ("", *_PADS) if pad is None else (pad, "", *_PADS):
        if name in names:
            return names.index(name)
    # These signs are also ordinary symbols, so the rest must look like those toolkits' letters too.
    if separators and (names[0] == "_" or (names[0] == "-" and "|" in separators)):
        return 0
    return None


def is_a_blanks_name(name: Hashable) -> bool:
    return isinstance(name, str) and (name in ("", *_PADS) or _BLANK.fullmatch(name) is not None)


def could_be_blank(column: int, names: Sequence[Hashable], convention: Convention) -> bool:
    """Whether some toolkit would have its blank in this column, under this name."""
    name = names[column]
    if not isinstance(name, str):
        return False
    if is_a_blanks_name(name) or name in _OTHER_USES:
        return True
    if column not in (0, len(names) - 1) or _NOT_SPEECH.search(name) or (column and _UNKNOWN.search(name)):
        return False
    return name in _SIGNS_AT_AN_END or name in convention.marks or looks_like_mark(name)


def ends_with_wildcard(log_probs: Array, names: Sequence[Hashable]) -> bool:
    """Whether the last column is the one that MMS's aligner adds, which has a probability of 1 at every frame."""
    has_name = len(names) == log_probs.shape[1] > 1 and names[-1] in _WILDCARDS
    return has_name and len(log_probs) > 0 and not log_probs[:, -1].any()


class Wins(NamedTuple):
    """How many of some frames each column wins. `best` has the winner of each of those `rows` of log weights."""

    rows: Array
    best: Array
    counts: Array

    @classmethod
    def of(cls, log_probs: Array, best: Array) -> Wins:
        step = len(best) // MOST_FRAMES + 1
        return cls(log_probs[::step], best[::step], np.bincount(best[::step], minlength=log_probs.shape[1]))

    @property
    def commonest(self) -> int:
        return int(self.counts.argmax())

    @property
    def winners(self) -> list[int]:
        """The columns that win any frame, the commonest first."""
        columns = np.flatnonzero(self.counts)
        return columns[np.argsort(-self.counts[columns], kind="stable")].tolist()

    def is_rare(self, column: int | None, beside: int) -> bool:
        return column is None or self.counts[column] <= RARELY * self.counts[beside]

    def has_majority(self, column: int) -> bool:
        return 2 * self.counts[column] > len(self.best)

    def are_like_a_blanks(self, column: int, fewest: int = FEWEST_WINS, least_share: float = LEAST_SHARE) -> bool:
        """Whether the column wins as a blank does: often, and surely."""
        won = np.flatnonzero(self.best == column)
        if len(won) < fewest:
            return False
        rows = self.rows[won[:: len(won) * len(self.counts) // MOST_ENTRIES + 1]].astype(float)
        with np.errstate(invalid="ignore"):  # a row that is all -inf gives NaN, which is not sure
            is_sure = rows[:, column] - np.logaddexp.reduce(rows, axis=1) > math.log(SURE)
        sure_wins = is_sure.mean() * len(won)
        return bool(sure_wins >= max(fewest, least_share * len(self.best)))
