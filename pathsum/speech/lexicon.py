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
from grammars.lexicon import as_lexicon
from grammars.model import Model
from grammars.spelling.alphabet import Alphabet
from grammars.spelling.orthography import Cases, is_silent
from grammars.spelling.schemes import PHONES
from grammars.support.collector import without_garbage_collection
from grammars.support.options import checks_options
from grammars.transforms.lexicons import Entry, LexiconArcs, word_loop
from grammars.units import Units, alphabet_of, units_of
from grammars.weights import log

Words = Model | Mapping[Any, Any] | Iterable[Hashable] | str | os.PathLike[str]

# The share of its words that a lexicon may lose. In a short list, a few odd words are a large share.
MOST_LOST, MOST_LOST_OF_FEW, FEW_WORDS = 0.25, 0.5, 40
_MARKS = ("<s>", "</s>", "<eps>", "<unk>", "<UNK>")


@checks_options
def lexicon(words: Words, symbols: Any, unknown: float | None = None) -> Transducer:
    """A transducer that reads a recogniser's units and writes any sequence of the words.

    Case, accents and punctuation that the units lack are passed over, and a hyphen that they lack parts two spoken
    words. In a cascade, the words meet those of the next model whatever their case.

    Parameters
    ----------
    words : list, model, dict or path
        The words; a language model or a grammar, for its words; a dict from words to pronunciations; or a file of
        words or of pronunciations.
    symbols : Units, Frames, or anything that Units takes
        The units, such as ``frames.units`` or ``frames.symbols``.
    unknown : float, optional
        A weight for spelling any other word, which comes out as spelled and is scored as <unk>. Each unit past its
        seventh costs a further factor of 0.1. With no words and ``unknown=1``, nothing costs anything and the lexicon
        only gathers the units into words.

    Returns
    -------
    Transducer
        It has weight 1 for each way to spell a word, or else the pronunciation's probability.

    Raises
    ------
    PathsumError
        If the units cannot spell over a quarter of the words, or over half of 40 or fewer.

    Warns
    -----
    PathsumWarning
        Of any fewer words that they cannot spell, and of pronunciations with a phone that they lack. Both are left out.
    """
    if unknown is not None and not _is_weight(unknown):
        raise PathsumError(f"unknown must be a weight from 0 up, such as 0.001, and not its log; got {unknown!r}")
    units = units_of(symbols)
    alphabet = spelling_alphabet(units)
    with without_garbage_collection():
        given = pronunciations_of(words, alphabet)
        arcs = word_loop(entries_of(given, alphabet), alphabet, math.log(unknown) if unknown else None)
    kept = set(arcs.words)
    _report_lost_words(given, kept, units)
    _report_lost_pronunciations([entry for entry in given if entry.phones and entry.word in kept], alphabet)
    if not arcs.words:
        raise PathsumError("a lexicon needs at least one word")
    return transducer_of(arcs, units)


def _is_weight(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _report_lost_words(given: Sequence[Pronunciation], kept: set[Hashable], units: Units) -> None:
    lost = {entry.word: entry for entry in given if entry.word not in kept}
    if not lost:
        return
    # Punctuation is not said, so to lose it is no sign that the words and the units do not belong together.
    spoken = [entry for entry in lost.values() if entry.phones or not all(map(is_silent, str(entry.word)))]
    count = len(spoken) + len({entry.word for entry in given} & kept)
    if count and len(spoken) <= count * (MOST_LOST if count > FEW_WORDS else MOST_LOST_OF_FEW):
        message = f"the units cannot spell {len(lost):,} of the words, which are left out: {listed(lost, 4)}"
        warnings.warn(message, PathsumWarning, stacklevel=4)
        return

    if foreign := _foreign_phones(spoken, alphabet_of(units)):
        remedy = f"they have no phone {listed(foreign, 4)}"
    elif units.scheme == PHONES:
        remedy = "for phones, give pronunciations"
    else:
        remedy = "for phones, give pronunciations; to go on without those words, keep the ones that units.can_spell"
    share = f"{len(spoken):,} of the {count:,} words" if count else "any word"
    examples = listed([entry.word for entry in spoken] or lost, 3)
    raise PathsumError(f"the units cannot spell {examples}, which loses {share}; {remedy}. They were read as {units!r}")


def _report_lost_pronunciations(of_kept_words: Sequence[Pronunciation], alphabet: Alphabet) -> None:
    if foreign := _foreign_phones(of_kept_words, alphabet):
        words = dict.fromkeys(entry.word for entry in of_kept_words if not foreign.keys().isdisjoint(entry.phones))
        message = f"the units have no phone {listed(foreign, 4)}, so a pronunciation is left out for {listed(words, 4)}"
        warnings.warn(message, PathsumWarning, stacklevel=4)


def _foreign_phones(entries: Iterable[Pronunciation], alphabet: Alphabet) -> dict[str, None]:
    """Those that are no units, in order."""
    phones = dict.fromkeys(phone for entry in entries for phone in entry.phones)
    return {phone: None for phone in phones if alphabet.unit_of(phone) is None}


def needs_lexicon(model: Model | None, units: Units) -> bool:
    """Whether the units spell words, and the model, if any, reads whole words and not the units themselves."""
    alphabet = alphabet_of(units)
    if model is None:
        return alphabet.marks_words or alphabet.is_mostly_unspaced
    names = set(units.symbols)
    read = [symbol for symbol in model.symbols if symbol not in _MARKS]
    others = [symbol for symbol in read if symbol not in names]
    if alphabet.marks_words and 2 * len(others) > len(read):
        return True
    # In a script without spaces, most of a model's words may well be single characters.
    if units.scheme == PHONES or not (alphabet.is_mostly_unspaced or 2 * len(others) > len(read)):
        return False
    return any(isinstance(word, str) and len(word) > 1 and units.can_spell(word) for word in others)


def spelling_alphabet(units: Units) -> Alphabet:
    alphabet = alphabet_of(units)
    if not alphabet.is_audible.any():
        raise PathsumError(
            "the units have nothing to spell words with; give a network's symbols, such as frames.symbols"
        )
    return alphabet


def transducer_of(arcs: LexiconArcs, units: Units) -> Transducer:
    """The arcs as a model that reads the units."""
    log_start = np.full(len(arcs.log_stop), -np.inf)
    log_start[arcs.start] = 0.0
    transducer = Transducer.from_arrays(
        source=arcs.source,
        label=arcs.label,
        output=arcs.output,
        target=arcs.target,
        log_weight=arcs.log_weight,
        log_start=log_start,
        log_stop=arcs.log_stop,
        symbols=units.symbols,
        output_symbols=arcs.words,
    )
    return as_lexicon(transducer, units)


def entries_of(given: Sequence[Pronunciation], alphabet: Alphabet) -> Iterator[Entry]:
    """Each word with each of its spellings in the units."""
    cases = Cases(entry.word for entry in given)
    for word, phones, weight in given:
        if not phones:
            yield from [Entry(word, spelling) for spelling in alphabet.spellings(str(word), cases)]
        elif spelling := alphabet.pronounced(phones):
            yield Entry(word, spelling, float(log(weight)))


def pronunciations_of(words: Any, alphabet: Alphabet) -> list[Pronunciation]:
    """The words, in any form that `lexicon` takes them. A word that is to be spelled by its letters has no phones."""
    return [entry for entry in _listed(words, alphabet) if entry.phones or not _is_mark(entry.word)]


def _is_mark(word: Hashable) -> bool:
    return word in _MARKS or str(word).startswith("<unk:")


def _listed(words: Any, alphabet: Alphabet) -> Iterable[Pronunciation]:
    if isinstance(words, str | os.PathLike):
        return read_pronunciations(words, is_phone=lambda name: alphabet.unit_of(name) is not None)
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
