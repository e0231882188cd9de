"""From wav2vec2's frames to words: accuracy, a grammar against pynini, and alignment against plain NumPy."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from difflib import SequenceMatcher
from functools import cache, partial
from itertools import groupby, product
from typing import Any

import numpy as np

import pathsum as ps
from benchmarks.harness import (
    Row,
    calibration_rows,
    data,
    duration,
    megabytes,
    multiple,
    peak_bytes,
    peer,
    raced,
    timed,
    tuned,
    versus,
    within,
)
from pathsum.evaluation import word_error_rate

NOISY, RECORDED = "wav2vec2-noisy", "wav2vec2-recorded"
WEIGHT = 0.5
SEARCH: dict[str, Any] = {"beam": 10, "width": 50}
UNKNOWN = 0.01
FRAMES_A_BAND = 16
Clip = tuple[ps.Frames, list[str]]


@cache
def clips(kind: str) -> list[Clip]:
    folder = data(f"frames/{kind}")
    said = {name: words for name, *words in map(str.split, (folder / "transcripts.txt").read_text().splitlines())}
    read = [
        frames for path in sorted(folder.glob("*.np[yz]")) for frames in ps.read_frames(path, folder / "vocab.json")
    ]
    return [(frames, said[str(frames.name)]) for frames in read]


@cache
def language_model() -> Any:
    return ps.load(data("lm/ewt/ewt3.arpa.gz"))


def cascade_for(kind: str, unknown: float | None = None) -> list[Any]:
    with warnings.catch_warnings(action="ignore", category=ps.PathsumWarning):
        return [ps.lexicon(language_model(), clips(kind)[0][0], unknown), language_model().scaled(WEIGHT)]


def word_error(kind: str, guesses: Sequence[Any]) -> float:
    return word_error_rate([words for _, words in clips(kind)], guesses)


def noisy() -> Iterator[Row]:
    cascade, inputs = cascade_for(NOISY), [frames for frames, _ in clips(NOISY)]

    def each(question: Callable[[Any], Any]) -> Callable[[], Any]:
        return lambda: [question(ps.infer(cascade, frames, **SEARCH)) for frames in inputs]

    questions = {
        "the best path": lambda post: post.best().output,
        "its words with confidences": lambda post: [word.word for word in post.words()],
        "the consensus": lambda post: post.decode("consensus").symbols,
        "the likeliest string": lambda post: post.nbest_strings(1)[0].symbols,
    }
    results = raced(*map(each, questions.values()), seconds=12)
    for name, (seconds, guesses) in zip(questions, results):
        measured = f"word error {word_error(NOISY, guesses):.1%}, {duration(seconds)}"
        yield Row(f"100 noisy clips, {name}", measured, ratio=f"{seconds / results[0][0]:.1f} times the best path")
    yield from _calibration(each(lambda post: post.words())())


def _calibration(heard: list[list[ps.Word]]) -> Iterator[Row]:
    confidences, is_right = np.array([word.confidence for words in heard for word in words]), []
    for words, (_, said) in zip(heard, clips(NOISY)):
        blocks = SequenceMatcher(None, [word.word for word in words], said, autojunk=False).get_matching_blocks()
        matched = {place for first, _, size in blocks for place in range(first, first + size)}
        is_right += [place in matched for place in range(len(words))]
    yield from calibration_rows(confidences, np.array(is_right), (0, 0.5, 0.9, 0.99, 1))


def recorded() -> Iterator[Row]:
    cascade, count = cascade_for(RECORDED, UNKNOWN), sum(len(words) for _, words in clips(RECORDED))
    seconds, best = timed(lambda: [ps.infer(cascade, frames, **SEARCH).best().output for frames, _ in clips(RECORDED)])
    errors = round(word_error(RECORDED, best) * count)
    yield Row(
        "Ten recordings, with `unknown=`",
        f"{errors} of {count} words wrong, {duration(seconds)}",
        target="at most 2" + ", **missed**" * (errors > 2),
    )


def cards() -> Iterator[Row]:
    pynini, five = peer("pynini"), clips(RECORDED)[:5]
    grammar, units = ps.load(data("grammars/jsgf-pocketsphinx/cards.gram")), five[0][0].symbols
    lexicon = ps.lexicon(grammar, units)
    graph = ps.to_fst([lexicon, ps.PFSA.from_grammar(grammar)], ctc="<pad>", arc_type="standard").connect()
    graphs = {"as composed": graph, "without epsilons": graph.copy().rmepsilon(), "optimised": graph.copy().optimize()}
    labels, words = [graph.input_symbols().find(unit) for unit in units], graph.output_symbols()
    wanted = [[word.lower() for word in said] for _, said in five]

    def acceptor(frames: ps.Frames, beam: float) -> Any:
        machine = pynini.Fst()
        machine.add_states(len(frames) + 1)
        for at, row in enumerate(frames.log_probs):
            for column in np.flatnonzero(row >= row.max() - beam).tolist():
                machine.add_arc(at, pynini.Arc(labels[column], labels[column], -row[column], at + 1))
        return machine.set_start(0).set_final(len(frames)).arcsort("olabel")

    def theirs(acceptors: list[Any], graph: Any, connect: bool) -> list[list[str]]:
        best = (pynini.shortestpath(pynini.compose(each, graph, connect=connect)) for each in acceptors)
        return [path.paths(output_token_type=words).ostring().split() if path.num_states() else [] for path in best]

    def ours(beam: float | None) -> list[list[Any]]:
        try:
            return [list(ps.infer([lexicon, grammar], frames, beam=beam).best().symbols) for frames, _ in five]
        except ps.NoPathError:
            return []

    for job, beams in ("exactly", [None]), ("with the fastest pruning that has no errors", [0, 2, 5, 10, 20]):
        own = tuned({f"beam {beam}": partial(ours, beam) for beam in beams}, wanted.__eq__)
        settings = {}
        for beam in beams:
            acceptors = [acceptor(frames, math.inf if beam is None else beam) for frames, _ in five]
            for (form, each), connect in product(graphs.items(), (True, False)):
                name = f"graph {form}, frames' beam {beam}, connect={connect}"
                settings[name] = partial(theirs, acceptors, each.arcsort("ilabel"), connect)
        other = tuned(settings, wanted.__eq__)
        (own_time, _), (their_time, _) = raced(own.work, other.work)
        yield versus(f"Five clips under cards.gram, {job} ({own.name})", own_time, f"pynini, {other.name}", their_time)


def repeated(minutes: float) -> Clip:
    """The recordings end to end, as often as fills the time."""
    matrix = np.concatenate([frames.log_probs for frames, _ in clips(RECORDED)])
    times = round(minutes * 60 / 0.02 / len(matrix))
    words = [word for _, said in clips(RECORDED) for word in said]
    return ps.Frames(np.tile(matrix, (times, 1)), clips(RECORDED)[0][0].symbols), words * times


def _numpy_viterbi(frames: ps.Frames, words: list[str], beam: float) -> list[tuple[int, int]]:
    """Each word's frames, by the textbook recursion over the letters with a blank between each two.

    It keeps a band of states, which it narrows to the beam every few frames.
    """
    letters = [frames.symbols.index(letter) for letter in "|".join(words) + "|"]
    unit = np.full(2 * len(letters) + 1, frames.blank_column)
    unit[1::2] = letters
    skip = np.where(np.append([False, False], unit[2:] != unit[:-2]), 0, -np.inf)
    score, bands, low = np.full(len(unit) + 2, -np.inf), [], 0
    score[2], high = 0, 1
    for first in range(0, len(frames), FRAMES_A_BAND):
        alive = np.flatnonzero(score[low + 2 : high + 2] >= score[low + 2 : high + 2].max() - beam)
        score[low + 2 : low + 2 + alive[0]] = score[low + 3 + alive[-1] : high + 2] = -np.inf
        low, high = low + alive[0], min(low + alive[-1] + 1 + 2 * FRAMES_A_BAND, len(unit))
        stay = score[low + 2 : high + 2]
        step, before = score[low + 1 : high + 1], score[low:high]
        may_skip = skip[low:high]
        for emissions in frames.log_probs[first : first + FRAMES_A_BAND, unit[low:high]]:
            best = np.maximum(np.maximum(stay, step), before + may_skip)
            bands.append((low, best != stay, best != step))
            np.add(best, emissions, out=stay)
    state, path = len(unit) - 4 + int(score[-4:].argmax()), []
    if score[state + 2] == -np.inf:
        return []
    for at in reversed(range(len(frames))):
        path.append((at, frames.symbols[unit[state]]))
        low, moves, jumps = bands[at]
        if moves[state - low]:
            state -= 2 if jumps[state - low] else 1
    sounds = [sound for sound in reversed(path) if sound[1] != frames.blank]
    runs = [list(run) for is_pause, run in groupby(sounds, lambda sound: sound[1] == "|") if not is_pause]
    return [(run[0][0], run[-1][0] + 1) for run in runs]


def alignment() -> Iterator[Row]:
    frames, words = repeated(10)
    spans = [(round(word.begin / 0.02), round(word.end / 0.02)) for word in ps.align(frames, words)]
    beams = 5, 10, 20, 40, 80, 160
    other = tuned({f"beam {beam}": partial(_numpy_viterbi, frames, words, beam) for beam in beams}, spans.__eq__)
    (ours, _), (theirs, _) = raced(lambda: ps.align(frames, words), other.work)
    yield versus("Aligning ten minutes, with the same boundaries", ours, f"a NumPy Viterbi, {other.name}", theirs, 10)
    hour = repeated(60)
    seconds = timed(lambda: ps.align(*hour), warm=False)[0]
    yield Row("Aligning an hour", duration(seconds), ratio=f"{seconds / ours:.1f} times as long")
    peak = peak_bytes("import pathsum\nfrom benchmarks.speech import repeated\npathsum.align(*repeated(60))")
    yield within("The same: the process's peak memory", peak, 1e9, megabytes)


def replaced_word() -> Iterator[Row]:
    """Each word of the five read recordings in turn, replaced by another word of theirs."""
    read, random = clips(RECORDED)[5:], np.random.default_rng(0)
    pool = sorted({word for _, said in read for word in said})
    own = []
    drops = []
    for frames, said in read:
        before = [word.confidence for word in ps.align(frames, said)]
        for place, word in enumerate(said):
            other = random.choice([each for each in pool if each != word and len(each) <= len(word) + 1])
            after = [each.confidence for each in ps.align(frames, [*said[:place], str(other), *said[place + 1 :]])]
            own.append(after[place])
            drops += [now < 0.5 <= then for at, (then, now) in enumerate(zip(before, after)) if at != place]
    measured = f"its confidence is at most {max(own):.3f}; {sum(drops)} of {len(drops):,} others fall under 0.5"
    yield Row(
        f"{len(own)} transcripts with one word replaced",
        measured,
        target="under 0.5" + ", **missed**" * (max(own) >= 0.5),
    )


_PIECES = """
import numpy as np, pathsum as ps
random = np.random.default_rng(0)
scores = random.standard_normal((1000, 5000), np.float32)
peaks = random.integers(1, 5000, 1000) * (np.arange(1000) % 4 == 0)
scores[np.arange(1000), peaks] += 14
scores[np.arange(0, 1000, 40), random.integers(1, 5000, 25)] += 13
scores -= np.logaddexp.reduce(scores, axis=1, keepdims=True)
frames = ps.Frames(scores, blank=0)
del scores
"""


def word_pieces() -> Iterator[Row]:
    for job, question in {
        "a transcript's probability": "ps.infer(frames).log_prob(ps.string(peaks[peaks > 0].tolist()))",
        "the ten best strings under a beam": "ps.infer(frames, beam=8).nbest_strings(10)",
    }.items():
        peak_bytes(_PIECES + question)  # which compiles
        yield within(
            f"1,000 frames of 5,000 pieces: {job}, peak memory", peak_bytes(_PIECES + question), 300e6, megabytes
        )


def kaldi_graph() -> Iterator[Row]:
    """The scores are random, with a peak along one path of the graph."""
    graph = ps.load(data("fst/kaldi-punjabi/HCLG.fst"), output_symbols=data("fst/kaldi-punjabi/words.txt"))
    random, columns = np.random.default_rng(0), {symbol: column for column, symbol in enumerate(graph.symbols)}
    scores = 2 * random.normal(size=(500, len(columns)))
    path = ps.infer(graph, ps.Frames(np.full_like(scores, 1 / len(columns)), graph.symbols), beam=6).sample(1, seed=0)[
        0
    ]
    scores[np.arange(500), [columns[symbol] for symbol in path.symbols]] += 4
    frames = ps.Frames(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True), graph.symbols, frame_shift=0.01)
    (ours, words), (base, best) = raced(
        lambda: ps.infer(graph, frames, beam=15).words(), lambda: ps.infer(graph, frames).best().output
    )
    assert tuple(word.word for word in words) == best
    yield multiple(
        "Kaldi's HCLG over 500 frames: words with confidences, `beam=15`", ours, "the exact best path", base, 20
    )
