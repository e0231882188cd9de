"""Units against a network's matrix: a name for each of its columns, and the blank that it shows."""

from __future__ import annotations

import warnings
from numbers import Integral

import numpy as np

from grammars.errors import PathsumError, PathsumWarning
from grammars.spelling import blanks
from grammars.spelling.blanks import Wins
from grammars.spelling.guessing import DISAMBIGUATION, guessed, looks_like_mark
from grammars.spelling.schemes import CHARACTERS, LETTERS, PHONES
from grammars.spelling.tokenizers import Stated
from grammars.units import USUAL, Units, alphabet_of, built, given_blank, of_stated, units_of, with_unnamed_blank
from grammars.weights import Array

FEW_UNITS = 10  # that mark no words, which are as likely to be a tagger's classes or the letters of DNA


def units_for_matrix(units: Units, log_probs: Array, best: Array) -> Units:
    """`best` has each frame's likeliest column. A matrix with no frames gives only its width."""
    width = log_probs.shape[1]
    if blanks.ends_with_wildcard(log_probs, units.symbols):
        log_probs = np.column_stack([log_probs[:, :-1], np.full(len(log_probs), -np.inf)])
        best = log_probs.argmax(axis=1)
    wins = Wins.of(log_probs, best)

    if len(units) > width:
        units = units.cached(("width", width), lambda: _without_extra_marks(units, width))
    elif len(units) == width - 1:
        units = _with_one_more_column(units, wins)
    elif len(units) < width:
        raise _misfit(units, width, "; if the network has added tokens, give its tokenizer or name those columns too")

    if not len(best) or wins.commonest == units.blank_column or given_blank(units) is None:
        return units
    shown = _shown_blank(units, wins) if given_blank(units) is USUAL else None
    if shown is not None:
        return units.cached(("shown", shown), lambda: built(units.symbols, units.convention, shown))
    if _is_in_doubt(units, wins):
        _warn_of_blank(units, wins.commonest)
    return units


def _misfit(units: Units, width: int, remedy: str = "") -> PathsumError:
    return PathsumError(f"symbols has {len(units)} names for {width} symbols, which are the matrix's columns{remedy}")


def _without_extra_marks(units: Units, width: int) -> Units:
    """Less the marks that no column is left for."""
    given = given_blank(units)
    if given is not USUAL and units.blank_column is not None and units.blank_column >= width:
        raise PathsumError(f"the blank is to be column {units.blank_column}, and the matrix has {width} columns")
    names = list(units.symbols)
    # A table for a decoding graph ends with #0, #1 and so on. A file may end with a line of spaces.
    while len(names) > width and (DISAMBIGUATION.fullmatch(str(names[-1])) or names[-1] == " "):
        names.pop()
    if len(names) == width + 1 and names[0] == "<eps>":
        del names[0]
    while len(names) > width and (names[-1] in units.convention.marks or looks_like_mark(str(names[-1]))):
        names.pop()
    if len(names) > width:
        raise _misfit(units, width)

    kept = set(map(str, names))
    separators = tuple(name for name in units.convention.separators if name in kept)
    convention = units.convention._replace(marks=units.convention.marks & kept, separators=separators)
    if convention.scheme == LETTERS and not separators:
        convention = guessed(names, marks=convention.marks)
    pad = units.blank if isinstance(units.blank, str) else None
    return units_of(of_stated(Stated(tuple(names), convention, pad)), given)


def _with_one_more_column(units: Units, wins: Wins) -> Units:
    """With a blank that the vocabulary does not name, as NeMo's does not."""
    given, last = given_blank(units), len(units)
    if isinstance(given, Integral) and given not in units.symbols:
        return with_unnamed_blank(units, int(given) % (last + 1), is_guess=False)

    column = wins.commonest
    if given is USUAL and last and column in (0, last) and wins.are_like_a_blanks(column, fewest=1):
        # If the name at that end may be the blank's own, the one that is missing is another, and all would shift.
        name = units[0] if column == 0 else units[-1]
        if blanks.is_a_blanks_name(name) or (column == 0 and blanks.could_be_blank(0, units.symbols, units.convention)):
            raise _misfit(units, last + 1, f"; {name!r} seems to be the blank, so another is missing, such as a space")
        return with_unnamed_blank(units, column, is_guess=True)
    remedy = f"; if the blank has no name, give its column, such as blank=0 or blank={last} (--blank)"
    raise _misfit(units, last + 1, remedy)


def _shown_blank(units: Units, wins: Wins) -> int | None:
    """The column that is clearly the blank in place of the guess, if there is one."""
    names, guess = units.symbols, units.blank_column
    rivals = [column for column in wins.winners if blanks.could_be_blank(column, names, units.convention)]
    if not rivals or not wins.is_rare(guess, beside=rivals[0]):
        return None
    rival = rivals[0]

    if guess is None:
        is_small = len(units) < FEW_UNITS and units.scheme in (CHARACTERS, PHONES)
        is_likely = rival == wins.commonest and (not is_small or (rival, names[rival]) == (0, "-"))
        return rival if is_likely and wins.are_like_a_blanks(rival) else None
    if {guess, rival} == {0, len(units) - 1} and len(units) > 2:
        return None  # the names may have been put in with the blank at the wrong end, which shifts them all
    # No network says a mark such as <s> again and again. A sign such as "-" it may, so that must win more often.
    is_mark = names[rival] in units.convention.marks
    least_share = blanks.LEAST_SHARE_OF_A_MARK if is_mark else blanks.LEAST_SHARE
    return rival if wins.are_like_a_blanks(rival, least_share=least_share) else None


def _is_in_doubt(units: Units, wins: Wins) -> bool:
    """Whether the commonest column, which is not taken for the blank, looks as if it should be."""
    column = wins.commonest
    if len(wins.best) < blanks.FEWEST_FOR_DOUBT:
        return False
    if blanks.could_be_blank(column, units.symbols, units.convention):
        outdoes_blank = units.blank_column is not None and wins.is_rare(units.blank_column, beside=column)
        return wins.has_majority(column) or (outdoes_blank and wins.are_like_a_blanks(column))
    # Without a blank or words, as in a tagger's scores, one symbol may well win most frames.
    if units.blank_column is None and units.scheme in (CHARACTERS, PHONES):
        return False
    if not wins.has_majority(column) or not wins.is_rare(units.blank_column, beside=column):
        return False
    return wins.are_like_a_blanks(column) and column not in alphabet_of(units).pauses


def _warn_of_blank(units: Units, commonest: int) -> None:
    taken = "there is taken to be none" if units.blank_column is None else f"that is taken to be {units.blank!r}"
    message = (
        f"{units[commonest]!r}, in column {commonest}, wins most frames as a blank does, but {taken}; "
        "check the order of the symbols, and give the blank or None as blank= (--blank)"
    )
    warnings.warn(message, PathsumWarning, stacklevel=5)
