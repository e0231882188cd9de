"""`align`: when each word of a transcript was said, and whether it was."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fst import Composition, Problem, Steps, deepest_lag
from grammars import ctc
from grammars.algebra.semiring import MAX
from grammars.automata import Transducer
from grammars.errors import NoPathError, PathsumError
from grammars.frames import NO_NAMES, Frames
from grammars.limits import Beam, Limits, beam_of
from grammars.spelling.alphabet import Alphabet, Spelling
from grammars.support.options import checks_options
from grammars.transforms.lexicons import word_chain
from grammars.weights import Array
from pathsum.evidence import Evidence
from pathsum.speech.lexicon import Words, spelling_alphabet, transducer_of
from pathsum.speech.transcripts import Ways, spoken_words
from pathsum.speech.word_spans import Labelling, timed
from pathsum.structures import Word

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
    alphabet = spelling_alphabet(frames.units)
    token_of_word, spellings = spoken_words(tokens, alphabet, pronunciations)
    if not spellings:
        return []
    _require_room(frames, spellings, alphabet)
    chain = transducer_of(word_chain(spellings, alphabet), frames.units)
    search = _search(chain, frames, beam_of(beam, None), Limits(max_arcs=max_arcs))
    steps = _best_steps(search, len(frames), last_word=tokens[token_of_word[-1]])
    del search  # its memory is not needed for the confidences

    # A token with hyphens may have been aligned as several words, which are joined again here.
    first_word = np.flatnonzero(np.diff(token_of_word, prepend=-1))
    texts = [tokens[token_of_word[word]] for word in first_word.tolist()]
    return timed(frames, _labelling(steps, frames, alphabet, len(spellings)), texts, first_word)


def _require_room(frames: Frames, spellings: list[Ways], alphabet: Alphabet) -> None:
    """Refuses at once a transcript that needs more frames than there are."""
    # A word that recurs has the same list of ways each time.
    distinct = {id(ways): ways for ways in spellings}
    fewest = {key: min(_fewest_frames(way, frames.blank_column) for way in ways) for key, ways in distinct.items()}
    needed = sum(fewest[id(ways)] for ways in spellings)
    if alphabet.marks_words:
        before = {key: all(map(alphabet.needs_pause_before, ways)) for key, ways in distinct.items()}
        after = {key: all(map(alphabet.needs_pause_after, ways)) for key, ways in distinct.items()}
        needed += sum(after[id(first)] and before[id(second)] for first, second in pairwise(spellings))
    if needed > len(frames):
        raise NoPathError(
            f"the transcript cannot fit: its {len(spellings):,} words need {needed:,} frames or more, "
            f"and there are {len(frames):,}"
        )


def _fewest_frames(spelling: Spelling, blank: int | None) -> int:
    """The frames that a word needs, over all the ways to cut its spelling into units."""
    fewest: dict[int, dict[int, int]] = defaultdict(dict)  # by the place in the spelling, and then by the last unit
    fewest[0][NO_UNIT] = 0
    for begin, end, unit in spelling.pieces:
        needed = min(count + ctc.frames_to_write(last, unit, blank) for last, count in fewest[begin].items())
        fewest[end][unit] = min(needed, fewest[end].get(unit, needed))
    return min(fewest[len(spelling.text)].values())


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


def _labelling(steps: Steps, frames: Frames, alphabet: Alphabet, word_count: int) -> Labelling:
    """Where a path through the chain of words puts each of them."""
    takes_frame = steps.input_arc >= 0
    column = steps.input_arc[takes_frame] % len(frames.symbols)
    begins_unit = steps.read_arc[takes_frame] >= 0
    ends_word = steps.written[takes_frame] >= 0  # a word is written as its last unit begins
    words_ended_before: Array = np.cumsum(ends_word) - ends_word

    # A dictionary may have a word that is a silence, whose one unit must stay its own.
    unit_frames = np.flatnonzero(begins_unit & (ends_word | ~np.isin(column, alphabet.pauses)))
    first_unit = np.searchsorted(words_ended_before[unit_frames], np.arange(word_count + 1))
    return Labelling(column, begins_unit, unit_frames, first_unit)
