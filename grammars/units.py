"""What a network's columns mean."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from numbers import Integral
from typing import Any, Self

from grammars.errors import PathsumError, listed, unknown_name
from grammars.model import Frozen, assembled
from grammars.spelling import blanks
from grammars.spelling.alphabet import Alphabet
from grammars.spelling.guessing import guessed
from grammars.spelling.schemes import AFFIXES, CHARACTERS, LETTERS, SCHEMES, Convention
from grammars.spelling.tokenizers import Stated, size_of, stated_by, tokenizer_in
from grammars.spelling.vocabularies import file_in, is_file, stated_by_names, stated_in_file
from grammars.support.fresh_names import FreshNames
from grammars.support.options import checks_options
from grammars.text.source import Source

MOST_REMEMBERED = 4  # vocabularies, since a loop gives the same one with each matrix
_NEW_BLANK = "<blank>"


class _Usual:
    def __repr__(self) -> str:
        return "<the usual one, if any>"

    def __reduce__(self) -> str:
        return "USUAL"


USUAL = _Usual()


class _Names(tuple[Hashable, ...]):
    """A tuple that knows its `units`, so that a lexicon made from `frames.symbols` has their scheme and blank."""

    units: Units


class Units(Frozen):
    """What each column of a network's output means, and how text becomes columns and back.

    Units go wherever symbols do. `Frames` makes them from its own `symbols` and checks them against its matrix, so
    they need to be built by hand only to name a scheme, or to use a vocabulary with no matrix. Their repr says what
    was understood.

    Parameters
    ----------
    symbols : list, dict, path or tokenizer
        The names of the columns: a list, a ``{name: column}`` dict, a vocab.json, a tokens.txt or a symbol table. Or a
        tokenizer, which is asked what its tokens mean: an object of Transformers, tokenizers or SentencePiece, a
        tokenizer.json, a SentencePiece .model file, or the folder that Transformers saved it in.
    blank : str, int or None, optional
        CTC's blank, by name or by column. The column may be one that the vocabulary does not name. None says that
        there is no blank. By default it is guessed from the names, and `Frames` corrects the guess from the matrix.
    scheme : str, optional
        How the units show where words end, in place of the guess: "letters", "characters", "phones",
        "sentencepiece", "byte-level", "wordpiece", "subword-nmt" or "end-of-word".

    Attributes
    ----------
    symbols : tuple
        The name of each column. Units can also be indexed and iterated as this can.
    blank_column : int or None
        The blank's column.

    Raises
    ------
    PathsumError
        If two columns have one name, the ids have gaps, or the blank or the scheme is unknown.
    FormatError
        If the file is malformed.

    Examples
    --------
    >>> import pathsum as ps
    >>> units = ps.Units(["<blk>", "▁the", "▁c", "at"])
    >>> units
    <Units: 4 columns, sentencepiece pieces marked with '▁', blank '<blk>' at column 0>
    >>> units.text([1, 0, 2, 3])
    'the cat'
    """

    symbols: tuple[Hashable, ...]
    blank_column: int | None
    convention: Convention  # for the library itself, which reads it through `alphabet_of`
    _given_blank: Hashable  # USUAL while the blank is a guess

    @checks_options
    def __init__(self, symbols: Any, blank: Hashable = USUAL, scheme: str | None = None) -> None:
        if scheme is not None and scheme not in SCHEMES:
            raise unknown_name("scheme", scheme, SCHEMES, len(SCHEMES))
        tokenizer = tokenizer_in(symbols)
        # A tokenizer is asked afresh, since its settings may have been changed.
        units = units_of(symbols) if tokenizer is None else of_stated(stated_by(tokenizer))
        if scheme is not None and scheme != units.scheme:
            units = _with_scheme(units, scheme)
        units = _with_blank(units, blank)
        self._take(units.symbols, units.convention, units.blank_column, units._given_blank)

    def _take(self, names: Iterable[Hashable], convention: Convention, column: int | None, given: Hashable) -> Self:
        symbols = _Names(names)
        symbols.units = self
        return self._set(symbols=symbols, convention=convention, blank_column=column, _given_blank=given)

    @property
    def blank(self) -> Hashable:
        """The blank's name, or None if there is no blank."""
        return None if self.blank_column is None else self.symbols[self.blank_column]

    @property
    def scheme(self) -> str:
        """How the units show where words end, under the name that the constructor takes."""
        return self.convention.scheme

    def text(self, columns: Iterable[int]) -> str:
        """The text that a sequence of columns spells.

        The blank and marks such as <s> spell nothing, and repeats are not merged. So for a tokenizer's ids, this is
        its own decoding without special tokens.

        Parameters
        ----------
        columns : sequence, array or tensor of int
            One column for each unit that was said.

        Returns
        -------
        str
            Phones have spaces between them. A byte that is part of no character gives U+FFFD.

        Raises
        ------
        PathsumError
            If something among them is no column.

        See Also
        --------
        Frames.best_text : The text of the likeliest column at each frame, under CTC's rule.
        """
        numbers = columns.tolist() if hasattr(columns, "tolist") else columns
        if not isinstance(numbers, Iterable):
            raise PathsumError(f"text takes a sequence of columns, not {numbers!r:.60}")
        names = []
        for column in numbers:
            if not isinstance(column, Integral) or not 0 <= int(column) < len(self):
                raise PathsumError(f"{column!r:.60} is no column; they are numbered from 0 to {len(self) - 1:,}")
            if column != self.blank_column:
                names.append(str(self.symbols[column]))
        return self.convention.text_of(names)

    def can_spell(self, word: str) -> bool:
        """Whether a lexicon would find a way to spell the word in these units.

        Parameters
        ----------
        word : str
            As it is written. Case, accents and punctuation that the units lack are passed over.

        Returns
        -------
        bool
            False for a word with a letter, a digit or a spoken sign such as & that the units lack.
        """
        return bool(alphabet_of(self).spellings(str(word)))

    def __len__(self) -> int:
        return len(self.symbols)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.symbols)

    def __getitem__(self, column: Any) -> Any:
        return self.symbols[column]

    def __repr__(self) -> str:
        convention = self.convention
        parts = [f"{len(self):,} columns", _scheme_in_words(convention)]
        if convention.separators and alphabet_of(self).is_mostly_unspaced:
            parts.append("mostly of a script that needs none")
        if convention.has_byte_fallback:
            parts.append("byte fallback")
        parts.append("no blank" if self.blank_column is None else f"blank {self.blank!r} at column {self.blank_column}")
        if marks := [name for name in self.symbols if name in convention.marks and name != self.blank]:
            parts.append(f"marks {listed(marks, 3)}")
        return f"<Units: {', '.join(parts)}>"


def _scheme_in_words(convention: Convention) -> str:
    if convention.scheme in AFFIXES:
        return f"{convention.scheme} pieces marked with {convention.affix!r}"
    between = " or ".join(map(repr, convention.separators)) or "nothing"
    return f"{convention.scheme} with {between} between words"


def built(names: Iterable[Hashable], convention: Convention, column: int | None, given: Hashable = USUAL) -> Units:
    """From parts that the caller has checked. `given` is how the user named the blank, if it is no guess."""
    return assembled(Units)._take(names, convention, column, given)


def given_blank(units: Units) -> Hashable:
    """The blank as the user gave it, or USUAL if it is a guess. A column's number may yet be that of a wider matrix."""
    return units._given_blank


def alphabet_of(units: Units) -> Alphabet:
    """The tables by which words are spelled in these units. They are built when first wanted."""
    return units.cached("alphabet", lambda: Alphabet(units.symbols, units.convention, units.blank_column))


# From what users give.


def units_of(symbols: Any, blank: Hashable = USUAL, width: int | None = None) -> Units:
    """The Units of anything that stands for a vocabulary, or of `width` columns with no names.

    The same vocabulary gives the same object, so what is worked out from it is shared by every matrix.
    """
    if symbols is None and width is not None:
        symbols = range(width)
    return _with_blank(_remembered(symbols, width), blank)


def units_as_told(symbols: Any, blank: Hashable, width: int) -> Units:
    """For a call whose `blank` is None by default. Names bring no blank, but Units and Frames bring their own."""
    brings_blank = known_units(symbols) is not None and not isinstance(symbols, tuple)
    return units_of(symbols, USUAL if blank is None and brings_blank else blank, width)


def known_units(symbols: Any) -> Units | None:
    """The Units that it is, or that it has as Frames and their symbols do. None where they are still to be read."""
    units = symbols if isinstance(symbols, Units) else getattr(symbols, "units", None)
    return units if isinstance(units, Units) else None


def _remembered(symbols: Any, width: int | None) -> Units:
    if (units := known_units(symbols)) is not None:
        if isinstance(symbols, _Names) and units._given_blank is None:  # the names alone do not forbid a blank
            return units.cached("guessed", lambda: of_stated(Stated(symbols, units.convention)))
        return units
    if is_file(symbols, width):
        return units_in(Source.open(file_in(symbols)))
    if (tokenizer := tokenizer_in(symbols)) is not None:
        return _of_tokenizer(tokenizer, size_of(tokenizer))
    if hasattr(symbols, "available_key"):  # pynini's SymbolTable
        symbols = dict(iter(symbols))

    if type(symbols) in (list, tuple) and set(map(type, symbols)) == {str}:
        return _of_list(tuple(symbols))
    if type(symbols) is dict and {*map(type, symbols), *map(type, symbols.values())} == {str, int}:
        return _of_dict(tuple(symbols), tuple(symbols.values()))
    if isinstance(symbols, range):
        return _of_list(symbols)
    return of_stated(stated_by_names(symbols))


def units_in(source: Source) -> Units:
    return _of_file(source.data, source.name, source.encoding)


@lru_cache(MOST_REMEMBERED)
def _of_file(data: bytes, name: str | None, encoding: str | None) -> Units:
    return of_stated(stated_in_file(Source(data, name, encoding)))


@lru_cache(MOST_REMEMBERED)
def _of_tokenizer(tokenizer: Any, size: int) -> Units:
    """The size is part of the key, since tokens may be added."""
    return of_stated(stated_by(tokenizer))


@lru_cache(MOST_REMEMBERED)
def _of_list(names: tuple[str, ...] | range) -> Units:
    return of_stated(stated_by_names(names))


@lru_cache(MOST_REMEMBERED)
def _of_dict(keys: tuple[Hashable, ...], values: tuple[Hashable, ...]) -> Units:
    return of_stated(stated_by_names(dict(zip(keys, values))))


def of_stated(stated: Stated) -> Units:
    names, convention, pad = stated
    return built(names, convention, blanks.named_blank(names, convention.separators, pad))


def _with_scheme(units: Units, scheme: str) -> Units:
    convention = guessed(units.symbols, scheme, units.convention.marks)
    if scheme == LETTERS and not convention.separators:
        raise PathsumError(
            f"the scheme {LETTERS!r} needs a unit that stands between words, named '|', ' ', '▁' or '<space>'; "
            f"for letters with none, the scheme is {CHARACTERS!r}"
        )
    return built(units.symbols, convention, units.blank_column, units._given_blank)


def _with_blank(units: Units, blank: Hashable) -> Units:
    if blank is USUAL:
        return units
    if not isinstance(blank, Hashable):
        raise PathsumError(f"blank must be a name, a column or None, not {blank!r:.60}")

    def build() -> Units:
        names = units.symbols
        if isinstance(blank, Integral) and blank == len(names) and blank not in names:
            return with_unnamed_blank(units, len(names), is_guess=False)
        return built(names, units.convention, None if blank is None else blanks.column_of(blank, names), blank)

    return units.cached(("blank", type(blank), blank), build)


def with_unnamed_blank(units: Units, column: int, is_guess: bool) -> Units:
    """With a new name for the blank, put in at that column."""

    def build() -> Units:
        names = list(units.symbols)
        names.insert(column, FreshNames(names).new(_NEW_BLANK))
        return built(names, units.convention, column, USUAL if is_guess else names[column])

    return units.cached(("unnamed blank", column, is_guess), build)


def label_of(units: Units, column: int) -> str:
    """The column's name as a reader would want it: a byte-level piece as its text, and the blank as one."""
    name = str(units.symbols[column])
    if column == units.blank_column:
        return name if name.strip() else _NEW_BLANK
    if units.convention.has_bytes and name not in units.convention.marks:
        alphabet = alphabet_of(units)
        return alphabet.decoded(alphabet.texts[column]).replace(" ", "▁") or name
    return name
