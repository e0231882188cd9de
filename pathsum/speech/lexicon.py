"""`lexicon`: whatever the user has for words, as a transducer from a recogniser's units."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from grammars.automata import Transducer
from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.formats.corpora.pronunciations import Pronunciation, read_pronunciations
from grammars.frames import Frames
from grammars.model import Model
from grammars.support.options import checks_options
from grammars.text.labels import read_labels
from grammars.transforms.lexicons import Entry, LexiconArcs, word_loop
from grammars.transforms.spelling import Alphabet, require_units
from grammars.weights import log, named

Words = Model | Mapping[Any, Any] | Iterable[Hashable] | str | os.PathLike[str]
Symbols = Frames | Mapping[Any, int] | Iterable[Hashable] | str | os.PathLike[str]

_MARKS = ("<s>", "</s>", "<eps>", "<unk>", "<UNK>")


@checks_options
def lexicon(words: Words, symbols: Symbols, unknown: float | None = None) -> Transducer:
    """A transducer that reads a recogniser's units and writes any sequence of the words.

    words: a list, a model (for its words), a dict from words to pronunciations, or a file of words or pronunciations.
    symbols: the units, as `Frames` takes them. They may be letters, with | or a space between words; word pieces marked
        with ▁ or ##; or phones. The last separator is optional, and case is matched where the units have only one.
    unknown: a weight for spelling any other word, which comes out as spelled and is scored as <unk>. Each
        unit past its seventh costs a further factor of 0.1. With no words and unknown=1, nothing costs anything and
        the lexicon only gathers the units into words.
    """
    if unknown is not None and not _is_weight(unknown):
        raise PathsumError(f"unknown must be a weight from 0 up, such as 0.001, and not its log; got {unknown!r}")
    alphabet = alphabet_of(symbols)
    log_unknown = math.log(unknown) if unknown else None
    arcs, unspelled = word_loop(entries_of(words, alphabet), alphabet, log_unknown)
    if not arcs.words and unspelled:
        raise PathsumError(f"the units cannot spell {listed(unspelled, 3)}; for phones, give pronunciations")
    if not arcs.words and not unknown:
        raise PathsumError("a lexicon needs at least one word")
    if unspelled:
        message = f"the units cannot spell {len(unspelled):,} of the words, which are left out: {listed(unspelled, 4)}"
        warnings.warn(message, PathsumWarning, stacklevel=3)
    return transducer_of(arcs, alphabet)


def _is_weight(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def needs_lexicon(model: Model | None, frames: Frames) -> bool:
    """Whether the frames spell words, and the model, if any, reads whole words and not their units."""
    if not Alphabet(frames.symbols).marks_words:
        return False
    if model is None:
        return True
    units = set(frames.symbols)
    read = [symbol for symbol in model.symbols if symbol not in _MARKS]
    units_read = sum(symbol in units for symbol in read)
    return units_read < len(read) / 2


def alphabet_of(symbols: Symbols) -> Alphabet:
    """The alphabet of the units, in any form that `lexicon` takes them."""
    if isinstance(symbols, Frames):
        units: Any = symbols.symbols
    elif isinstance(symbols, os.PathLike) or (isinstance(symbols, str) and os.path.isfile(symbols)):
        units = read_labels(symbols)
    elif isinstance(symbols, Iterable):
        units = symbols if isinstance(symbols, Mapping) else list(symbols)
    else:
        raise PathsumError(f"symbols must be the units, such as frames.symbols, not a {type(symbols).__name__}")
    alphabet = Alphabet(named(units, len(units), "symbols"))
    require_units(alphabet)
    return alphabet


def transducer_of(arcs: LexiconArcs, alphabet: Alphabet) -> Transducer:
    """The arcs as a model that reads the alphabet's units."""
    log_start = np.full(len(arcs.log_stop), -np.inf)
    log_start[0] = 0.0
    return Transducer.from_arrays(
        source=arcs.source,
        label=arcs.label,
        output=arcs.output,
        target=arcs.target,
        log_weight=arcs.log_weight,
        log_start=log_start,
        log_stop=arcs.log_stop,
        symbols=alphabet.units,
        output_symbols=arcs.words,
    )


def entries_of(words: Words, alphabet: Alphabet) -> Iterator[Entry]:
    """Each word with each of its spellings. One that the units cannot pronounce has an empty spelling."""
    for word, phones, weight in _pronunciations(words):
        if phones:
            yield Entry(word, alphabet.of_pronunciation(phones) or (), float(log(weight)))
        elif word not in _MARKS and not str(word).startswith("<unk:"):
            yield Entry(word, alphabet.of_text(word) if str(word) else ())


def _pronunciations(words: Any) -> Iterable[Pronunciation]:
    """The words, in any form that `lexicon` takes them. A word that is to be spelled by its letters has no phones."""
    if isinstance(words, str | os.PathLike):
        return read_pronunciations(words)
    if isinstance(words, Model):
        return map(Pronunciation, words.symbols)  # type: ignore[arg-type]
    if isinstance(words, Mapping):
        return [Pronunciation(word, phones) for word, given in words.items() for phones in _alternatives(word, given)]
    if isinstance(words, Iterable):
        words = list(words)
        if all(isinstance(word, str | int) for word in words):
            return map(Pronunciation, words)
    raise PathsumError("words must be a list of words, a model, a dict of pronunciations, or a file's name")


def _alternatives(word: Hashable, given: Any) -> list[tuple[str, ...]]:
    """A word's pronunciations, from "T EH N", ["T", "EH", "N"], or a list of either.

    A number, such as an id or a count, stands for a word with no phones.
    """
    if isinstance(given, Real):
        return [()]
    if isinstance(given, str):
        return [tuple(given.split())]
    if not isinstance(given, Sequence) or not given:
        raise PathsumError(
            f"the pronunciation of {word!r} must be its units, or a list of pronunciations, not {given!r}"
        )
    if all(map(_is_one_unit, given)):
        return [tuple(given)]
    return [phones for part in given for phones in _alternatives(word, part)]


def _is_one_unit(part: object) -> bool:
    return isinstance(part, int) or (isinstance(part, str) and len(part.split()) <= 1)
