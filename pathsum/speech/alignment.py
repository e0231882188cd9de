"""`align`: when each word of a transcript was said, and whether it was."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fst import Composition, Problem, Steps, deepest_lag
from fst.frames.segments import spelling_probabilities
from grammars.algebra.semiring import MAX
from grammars.automata import Transducer
from grammars.errors import NoPathError, PathsumError, listed
from grammars.frames import NO_NAMES, Frames
from grammars.limits import Beam, Limits, beam_of
from grammars.support.options import checks_options
from grammars.transforms.lexicons import word_chain
from grammars.transforms.spelling import Alphabet, Spelling
from grammars.weights import Array
from pathsum.evidence import Evidence
from pathsum.speech.lexicon import Words, alphabet_of, entries_of, transducer_of
from pathsum.structures import Spoken, Word

MOST_EXACT_CELLS = 500_000  # frames × states, up to which nothing is dropped
FIRST_BEAM = 160.0
SAFE_SHARE = 0.6  # a best path that fell further behind than this share of the beam may have had a better rival dropped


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
    alphabet = alphabet_of(frames)
    owners, spellings = _spelled(tokens, alphabet, pronunciations)
    if not owners:
        return []
    _require_room(frames, spellings, alphabet)
    chain = transducer_of(word_chain(spellings, alphabet), alphabet)
    steps = _best_steps(chain, frames, beam_of(beam, None), Limits(max_arcs=max_arcs), tokens[owners[-1]])
    spans, confidences = _measured(steps, frames, alphabet, len(owners))
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    begins, ends = spans[firsts, 0], np.maximum.reduceat(spans[:, 1], firsts)
    seconds = [
        [None] * len(firsts) if frames.frame_shift is None else np.round(ends * frames.frame_shift, 9).tolist()
        for ends in (begins, ends)
    ]
    fields = zip(firsts.tolist(), np.multiply.reduceat(confidences, firsts).tolist(), *seconds)
    return Spoken.of(
        (Word(tokens[owners[first]], confidence, begin, end, None, None) for first, confidence, begin, end in fields),
        frames,
    )


def _spelled(
    tokens: Sequence[str], alphabet: Alphabet, pronunciations: Words | None
) -> tuple[list[int], list[list[Spelling]]]:
    """The token that each spoken word belongs to, and the ways to spell the word. Punctuation alone is no word, and
    a hyphen that the units lack parts two.
    """
    known: dict[str, list[Spelling]] = defaultdict(list)
    for word, spelling, _ in () if pronunciations is None else entries_of(pronunciations, alphabet):
        known[str(word).casefold()] += [spelling] * bool(spelling)

    def ways(token: str) -> list[Spelling] | None:
        if not (text := alphabet.of_spoken_text(token)):
            return None
        if pronunciations is not None:
            return known[token.casefold()] or known[token.casefold().strip('.,;:!?"()“”')]
        return [text] if alphabet.pieces(text) else []

    def parts(token: str) -> list[str]:
        return [token] if "-" in alphabet.units or known.get(token.casefold()) else re.split("[-‐–—]", token)

    spoken = [(number, part) for number, token in enumerate(tokens) for part in parts(token)]
    found = {word: ways(word) for word in dict.fromkeys(word for _, word in spoken)}
    if missing := [token for token, own in found.items() if own == []]:
        cure = (
            "write numbers out, or for phones give pronunciations= (--lexicon)"
            if pronunciations is None
            else "add their pronunciations"
        )
        raise PathsumError(f"the symbols cannot spell {listed(missing)}; {cure}")
    return [number for number, word in spoken if found[word]], [own for _, word in spoken if (own := found[word])]


def _require_room(frames: Frames, spellings: list[list[Spelling]], alphabet: Alphabet) -> None:
    def fewest_frames(spelling: Spelling) -> int:
        """A unit that is the same as the one before it needs a blank between them."""
        ways: dict[int, dict[int, int]] = defaultdict(dict, {0: {-1: 0}})
        for begin, end, unit in alphabet.pieces(spelling):
            needed = min(
                count + 1 + (last == unit and frames.blank_column is not None) for last, count in ways[begin].items()
            )
            ways[end][unit] = min(needed, ways[end].get(unit, needed))
        return min(ways[len(spelling)].values())

    fewest = {spelling: fewest_frames(spelling) for spelling in {spelling for ways in spellings for spelling in ways}}
    needed = sum(min(map(fewest.__getitem__, ways)) for ways in spellings) + (len(spellings) - 1) * (
        alphabet.separator is not None
    )
    if needed > len(frames):
        raise NoPathError(
            f"the transcript cannot fit: its {len(spellings):,} words need {needed:,} frames or more, "
            f"and there are {len(frames):,}"
        )


def _best_steps(chain: Transducer, frames: Frames, fixed: Beam | None, limits: Limits, last_word: str) -> Steps:
    is_small = len(frames) * len(chain.states) <= MOST_EXACT_CELLS
    beam = fixed or (None if is_small else Beam(FIRST_BEAM))
    while True:
        search = Composition(Problem([chain], Evidence(frames), limits, beam))
        has_path = search.total(MAX) > -math.inf
        if beam is None or fixed or search.is_exact or (has_path and deepest_lag(search) < SAFE_SHARE * beam.nats):
            break
        beam = Beam(2 * beam.nats)
        del search  # before the next search takes its memory
    if has_path:
        steps = search.best()().steps
        assert steps is not None
        return steps
    if not search.is_exact:
        raise NoPathError("the beam lost every path; widen it, or leave beam= out")
    last = int(search.reached().max())
    why = f"no path gets past frame {last}" if last < len(frames) else f"no path reaches the end of {last_word!r}"
    raise NoPathError(f"the transcript cannot fit: {why}, since the frames give some of its symbols no weight at all")


def _measured(steps: Steps, frames: Frames, alphabet: Alphabet, words: int) -> tuple[Array, Array]:
    """Each word's first frame and the one after its last; and its confidence, over the frames between two pauses."""
    in_input = steps.input_arc >= 0
    column, is_read, writes = (
        steps.input_arc[in_input] % len(frames.symbols),
        steps.read_arc[in_input] >= 0,
        steps.written[in_input] >= 0,
    )
    is_pause = np.isin(column, alphabet.pauses)
    sounding = np.flatnonzero(~is_pause & (column != frames.blank_column))
    word: Array = np.cumsum(writes)[sounding] - writes[sounding]
    word = word[
        np.maximum.accumulate(np.where(is_read[sounding], np.arange(len(sounding)), 0))
    ]  # a held unit's is its first frame's
    cuts = np.searchsorted(word, np.arange(words + 1))
    begin, end = sounding[cuts[:-1]], sounding[cuts[1:] - 1] + 1

    pauses = np.concatenate([[-1], np.flatnonzero(is_pause), [len(frames)]])
    middles = (end[:-1] + begin[1:]) // 2
    after, before = pauses[pauses.searchsorted(end)], pauses[pauses.searchsorted(begin) - 1] + 1
    has_pause = after[:-1] < begin[1:]
    spans = np.column_stack(
        [
            np.append(before[0], np.where(has_pause, before[1:], middles)),
            np.append(np.where(has_pause, after[:-1], middles), after[-1]),
        ]
    )
    read = is_read[sounding]
    bounds = np.searchsorted(word[read], np.arange(words + 1))
    return np.column_stack([begin, end]), spelling_probabilities(
        frames, spans, column[sounding][read], bounds, alphabet.pauses
    )
