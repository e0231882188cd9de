"""`align`: when each word of a transcript was said, and whether it was."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from fst import Composition, Problem, Steps, deepest_lag, spelling_probabilities
from grammars import ctc
from grammars.algebra.semiring import MAX
from grammars.automata import Transducer
from grammars.errors import NoPathError, PathsumError
from grammars.frames import NO_NAMES, Frames
from grammars.limits import Beam, Limits, beam_of
from grammars.support.options import checks_options
from grammars.transforms.lexicons import word_chain
from grammars.transforms.spelling import Alphabet, Piece, Spelling, require_units
from grammars.weights import Array
from pathsum.evidence import Evidence
from pathsum.speech.lexicon import Words, transducer_of
from pathsum.speech.transcripts import spoken_words
from pathsum.structures import Spoken, Word

MOST_EXACT_CELLS = 500_000  # frames × states, up to which nothing is dropped
FIRST_BEAM = 160.0  # nats
SAFE_LAG = 0.6  # times the beam; a best path that fell further behind may have had a better rival dropped
NO_UNIT = -1


@checks_options
def align(
    frames: Frames,
    transcript: str | Sequence[str],
    *,
    pronunciations: Words | None = None,
    beam: float | None = None,
    max_arcs: int = Limits.max_arcs,
) -> list[Word]:
    """The transcript's words, with the times of its best alignment to the frames.

    A confidence is the probability that the word's own frames spell it, whatever the transcript says, so it is low for
    a word that was not said. Case, punctuation and accents that the symbols lack are passed over. For phones, give
    `pronunciations` as `lexicon` takes them. A long input is searched with a beam that widens until the best path stays
    well inside it; `beam` fixes it, in nats.
    """
    if not isinstance(frames, Frames):
        raise PathsumError(f"align takes Frames and then a transcript, not a {type(frames).__name__}; see ps.Frames")
    tokens = transcript.split() if isinstance(transcript, str) else transcript
    if not isinstance(tokens, Sequence) or not all(isinstance(token, str) for token in tokens):
        raise PathsumError("a transcript is a str, or a list of words")
    if pronunciations is None and not frames.has_names:
        raise PathsumError(NO_NAMES)
    alphabet = _RememberingAlphabet(frames.symbols)
    require_units(alphabet)
    token_of_word, spellings = spoken_words(tokens, alphabet, pronunciations)
    if not spellings:
        return []
    _require_room(frames, spellings, alphabet)
    chain = transducer_of(word_chain(spellings, alphabet), alphabet)
    search = _search(chain, frames, beam_of(beam, None), Limits(max_arcs=max_arcs))
    steps = _best_steps(search, len(frames), last_word=tokens[token_of_word[-1]])
    del search  # its memory is not needed for the confidences

    words = _aligned_words(steps, frames, alphabet, len(spellings))
    spans = _spans_between_pauses(words, len(frames))
    confidences = spelling_probabilities(frames, spans, words.units, words.first_unit, alphabet.pauses)

    # A token with hyphens may have been aligned as several words, which are joined again here.
    first_word = np.flatnonzero(np.diff(token_of_word, prepend=-1))
    texts = [tokens[token_of_word[word]] for word in first_word.tolist()]
    products = np.multiply.reduceat(confidences, first_word).tolist()
    begins = _seconds(words.begin[first_word], frames)
    ends = _seconds(np.maximum.reduceat(words.end, first_word), frames)
    return Spoken.of((Word(*fields, None, None) for fields in zip(texts, products, begins, ends)), frames)


class _RememberingAlphabet(Alphabet):
    """Cuts each spelling into pieces only once. A transcript repeats its words, and each step of `align` asks again."""

    def __init__(self, units: Sequence[Hashable]) -> None:
        super().__init__(units)
        self._pieces: dict[Spelling, list[Piece]] = {}

    def pieces(self, spelling: Spelling) -> list[Piece]:
        if spelling not in self._pieces:
            self._pieces[spelling] = super().pieces(spelling)
        return self._pieces[spelling]


def _seconds(frame_numbers: Array, frames: Frames) -> list[float | None]:
    if frames.frame_shift is None:
        return [None] * len(frame_numbers)
    return np.round(frame_numbers * frames.frame_shift, 9).tolist()


def _require_room(frames: Frames, spellings: list[list[Spelling]], alphabet: Alphabet) -> None:
    """Refuses at once a transcript that needs more frames than there are."""
    distinct = {spelling for ways in spellings for spelling in ways}
    fewest = {spelling: _fewest_frames(spelling, alphabet, frames.blank_column) for spelling in distinct}
    needed = sum(min(map(fewest.__getitem__, ways)) for ways in spellings)
    if alphabet.separator is not None:
        needed += len(spellings) - 1
    if needed > len(frames):
        raise NoPathError(
            f"the transcript cannot fit: its {len(spellings):,} words need {needed:,} frames or more, "
            f"and there are {len(frames):,}"
        )


def _fewest_frames(spelling: Spelling, alphabet: Alphabet, blank: int | None) -> int:
    """The frames that a word needs, over all the ways to cut its spelling into units."""
    fewest: dict[int, dict[int, int]] = defaultdict(dict)  # by the place in the spelling, and then by the last unit
    fewest[0][NO_UNIT] = 0
    for begin, end, unit in alphabet.pieces(spelling):
        needed = min(count + ctc.frames_to_write(last, unit, blank) for last, count in fewest[begin].items())
        fewest[end][unit] = min(needed, fewest[end].get(unit, needed))
    return min(fewest[len(spelling)].values())


def _search(chain: Transducer, frames: Frames, fixed_beam: Beam | None, limits: Limits) -> Composition:
    """The chain of words over the frames: with the user's beam, with none if it is small, or with one wide enough."""
    problem = Problem([chain], Evidence(frames), limits, fixed_beam)
    if fixed_beam is not None or len(frames) * len(chain.states) <= MOST_EXACT_CELLS:
        return Composition(problem)
    nats = FIRST_BEAM
    while True:
        search = Composition(problem._replace(beam=Beam(nats)))
        has_path = search.total(MAX) > -math.inf
        if search.is_exact or (has_path and deepest_lag(search) < SAFE_LAG * nats):
            return search
        del search  # before the next search takes its memory
        nats *= 2


def _best_steps(search: Composition, frame_count: int, last_word: str) -> Steps:
    """The steps of the best path. If there is none, the error says why."""
    if search.total(MAX) > -math.inf:
        steps = search.best()().steps
        assert steps is not None
        return steps
    if not search.is_exact:
        raise NoPathError("the beam lost every path; widen it, or leave beam= out")
    last = int(search.reached().max())
    why = f"no path gets past frame {last}" if last < frame_count else f"no path reaches the end of {last_word!r}"
    raise NoPathError(f"the transcript cannot fit: {why}, since the frames give some of its symbols no weight at all")


class _AlignedWords(NamedTuple):
    """Word n sounds from the frame begin[n] up to end[n], and has the columns units[first_unit[n] : first_unit[n + 1]].

    `pauses` lists the frames that are a separator or a silence.
    """

    begin: Array
    end: Array
    units: Array
    first_unit: Array
    pauses: Array


def _aligned_words(steps: Steps, frames: Frames, alphabet: Alphabet, word_count: int) -> _AlignedWords:
    """Where a path through the chain of words puts each of them."""
    takes_frame = steps.input_arc >= 0
    column = steps.input_arc[takes_frame] % len(frames.symbols)
    begins_unit = steps.read_arc[takes_frame] >= 0
    ends_word = steps.written[takes_frame] >= 0  # a word is written as its last unit begins
    words_ended_before: Array = np.cumsum(ends_word) - ends_word
    is_pause_column = np.zeros(len(frames.symbols), bool)
    is_pause_column[alphabet.pauses] = True
    is_pause = is_pause_column[column]

    unit_frames = np.flatnonzero(begins_unit & ~is_pause)
    first_unit = np.searchsorted(words_ended_before[unit_frames], np.arange(word_count + 1))
    begin = unit_frames[first_unit[:-1]]

    # A word ends when its last unit is no longer held.
    is_held = ctc.holds_unit(column, begins_unit, frames.blank_column)
    not_held = np.append(np.flatnonzero(~is_held), len(frames))
    last_unit_frame = unit_frames[first_unit[1:] - 1]
    end = not_held[np.searchsorted(not_held, last_unit_frame, side="right")]
    return _AlignedWords(begin, end, column[unit_frames], first_unit, np.flatnonzero(is_pause))


def _spans_between_pauses(words: _AlignedWords, frame_count: int) -> Array:
    """The frames on which each word's confidence rests, as rows (begin, end).

    They reach to the nearest pause on each side. Two words with no pause between them meet halfway.
    """
    pauses = np.concatenate([[-1], words.pauses, [frame_count]])
    begin = pauses[np.searchsorted(pauses, words.begin) - 1] + 1
    end = pauses[np.searchsorted(pauses, words.end)]
    has_pause_after = end[:-1] < words.begin[1:]
    halfway = (words.end[:-1] + words.begin[1:]) // 2
    begin[1:] = np.where(has_pause_after, begin[1:], halfway)
    end[:-1] = np.where(has_pause_after, end[:-1], halfway)
    return np.column_stack([begin, end])
