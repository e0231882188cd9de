"""The search a chunk at a time: against the offline search, and its partial paths against enumeration."""

import math
from itertools import cycle, groupby, product

import numpy as np
import pytest

import pathsum as ps
from fst import Composition, Input, Kind, Problem
from fst.composition import search_of
from fst.sparse import expansion, search
from fst.streaming import StreamingSearch
from grammars.algebra.semiring import LOG, MAX
from grammars.limits import Beam, Limits

UNITS = ["<pad>", "a", "b"]
BEAMS = [None, Beam(nats=6), Beam(width=3), Beam(8, 20)]


def problem_of(models, scores, symbols=UNITS, beam=None, limits=None, **options):
    frames = ps.Frames(scores, symbols, logs=True, **options)
    return Problem(models, Input(None, None, frames), limits or Limits(), beam)


def random_scores(length, width=3, seed=0):
    return np.log(np.random.default_rng(seed).dirichlet(np.ones(width), length)).reshape(length, width)


def timer():
    frames, lm = ps.example("timer-frames"), ps.example("timer-lm")
    return [ps.lexicon(lm, frames), lm], frames


def answers(composition):
    """Everything, to be compared to the last bit."""
    found = search_of(composition).found
    tokens = np.arange(found.size)
    kept = [found.positions(tokens), *found.states(tokens), found.index.key, found.index.takes_emitting]
    summary = [composition.total(LOG), composition.total(MAX), composition.is_exact]
    if composition.total(MAX) > -math.inf:
        paths = [composition.best(), *composition.ranked(3), *composition.samples(3, np.random.default_rng(1))]
        for path in (follow() for follow in paths):
            kept += [path.input_arc, path.read_arc, path.written, path.log_weight]
        kept += [composition.posteriors(Kind.INPUT_ARCS).values, composition.graph().graph.log_weight]
        summary.append(search_of(composition).deepest_lag)
    return summary + [np.asarray(column).tobytes() for column in [*kept, composition.reached()]]


@pytest.mark.parametrize("beam", BEAMS, ids=str)
def test_every_chunking_gives_the_offline_search(beam):
    models, frames = timer()
    scores, length = frames.log_probs, len(frames)
    wanted = answers(Composition(problem_of(models, scores, frames.symbols, beam)))
    random = np.random.default_rng(0)
    chunkings = [[0], [length], [1], list(range(length)), [0, 0, 1, 1, length - 1, length, length]]
    chunkings.append(sorted(random.integers(0, length + 1, 12)))
    for cuts, peeks in [*zip(chunkings, cycle([False, True])), (chunkings[-1], False)]:
        first, *rest = np.split(scores, cuts)
        stream = StreamingSearch(problem_of(models, first, frames.symbols, beam))
        for chunk in rest:
            if peeks:
                stream.partial()
            stream.advance(chunk)
        if peeks:
            stream.partial()
        assert len(stream) == length
        assert answers(stream.finish()) == wanted


def bigram():
    """State q has just read q. Only "b" can stop."""
    weights = {(0, "a"): 0.6, (0, "b"): 0.4, ("a", "a"): 0.3, ("a", "b"): 0.2, ("b", "a"): 0.7}
    return weights, ps.PFSA({0: 1}, [(state, unit, unit, w) for (state, unit), w in weights.items()], {"b": 0.3})


def best_labelling(scores, weights, merges):
    """The best column for each frame, with its log weight and its units, by trying them all."""
    found = []
    for columns in product(range(len(UNITS)), repeat=len(scores)):
        names = [UNITS[column] for column in columns]
        units = [name for name, _ in groupby(names) if name != "<pad>"] if merges else names
        weight = math.prod(weights.get(pair, 0) for pair in zip([0, *units], units))
        if weight:
            found.append((math.log(weight) + sum(scores[range(len(scores)), columns]), list(columns), units))
    return max(found)


@pytest.mark.parametrize("blank", ["<pad>", None])
@pytest.mark.parametrize("beam", [None, Beam(nats=50)], ids=str)
def test_the_partial_path_is_the_best_of_all_prefixes(beam, blank, either_way):
    weights, model = bigram()
    scores = random_scores(6)
    stream = StreamingSearch(problem_of([model], scores[:0], beam=beam, blank=blank))
    for length in range(len(scores) + 1):
        stream.advance(scores[len(stream) : length])
        log_weight, columns, units = best_labelling(scores[:length], weights, merges=blank is not None)
        path = stream.partial()
        assert path.log_weight == pytest.approx(log_weight, abs=1e-12)
        assert [arc % len(UNITS) for arc in path.input_arc if arc >= 0] == columns
        assert [model.symbols[symbol] for symbol in path.written if symbol >= 0] == units


def test_no_frames_and_no_path():
    model = ps.PFSA({0: 1}, [(0, "a", 1, 0.5)], {0: 0.25, 1: 1})
    assert StreamingSearch(problem_of([model], np.empty((0, 3)))).finish().total(LOG) == pytest.approx(math.log(0.25))
    stream = StreamingSearch(problem_of([model], np.empty((0, 3))))
    stream.advance([[-math.inf, -math.inf, 0]] * 2)
    assert stream.partial() is None
    assert stream.finish().total(LOG) == -math.inf


def test_the_caller_may_reuse_its_buffer():
    model = bigram()[1]
    scores = random_scores(4)
    buffer = np.empty((2, 3))
    stream = StreamingSearch(problem_of([model], scores[:0]))
    for chunk in scores[:2], scores[2:]:
        buffer[:] = chunk
        stream.advance(buffer)
    buffer[:] = 0
    assert answers(stream.finish()) == answers(Composition(problem_of([model], scores)))


def test_each_row_is_made_once_and_the_input_is_laid_out_seldom(monkeypatch):
    made, layouts = [], []
    pass_tokens, read = search.pass_tokens, search.Search.read

    def counting(*arguments):
        status, rank = pass_tokens(*arguments)
        made.extend(range(arguments[-2], rank))
        return status, rank

    monkeypatch.setattr(search, "pass_tokens", counting)
    monkeypatch.setattr(search.Search, "read", lambda *arguments: layouts.append(read(*arguments)))
    stream = StreamingSearch(problem_of([bigram()[1]], np.empty((0, 3))))
    for row in random_scores(500):
        stream.advance(row[np.newaxis])
    assert stream.finish().best()().log_weight > -math.inf
    assert made == list(range(501)) and len(layouts) < 15


def test_mistakes_and_limits():
    model = bigram()[1]
    stream = StreamingSearch(problem_of([model], random_scores(2)))
    with pytest.raises(ps.PathsumError, match="shape"):
        stream.advance(np.zeros((1, 4)))
    with pytest.raises(ps.PathsumError, match="'b' at frame 2 is nan"):
        stream.advance([[0, 0, math.nan]])
    assert stream.finish().total(LOG) == ps.infer(model, ps.Frames(random_scores(2), UNITS)).log_total
    for call in stream.partial, stream.finish, lambda: stream.advance(random_scores(1)):
        with pytest.raises(ps.PathsumError, match="finished"):
            call()
    with pytest.raises(ps.PathsumError, match="Frames"):
        StreamingSearch(Problem([model], Input(["a"], None), Limits()))

    stream = StreamingSearch(problem_of([model], random_scores(1), limits=Limits(max_arcs=20)))
    with pytest.raises(ps.LimitError, match="max_arcs"):
        for _ in range(100):
            stream.advance(random_scores(1))


def test_a_cycle_that_gains_weight_has_no_partial_path():
    model = ps.PFSA({0: 1}, [(0, "a", 1, 1), (1, None, 1, 2)], {1: 1})
    with pytest.raises(ps.DivergenceError):
        StreamingSearch(problem_of([model], random_scores(1))).partial()


def test_the_search_takes_the_rule_of_ctc_from_its_one_definition(monkeypatch, uncompiled):
    """Under a rule by which repeats do not merge, two frames of "a" say only "a a"."""
    frames = ps.Frames([[0, 1, 0], [0, 1, 0]], UNITS)
    model = ps.PFSA({0: 1}, [(0, "a", 1, 1), (1, "a", 2, 1)], {1: 0.5, 2: 0.25})
    assert ps.infer(model, frames).total == pytest.approx(0.5)
    monkeypatch.setattr(expansion, "begins_unit", lambda previous, column, blank: column != blank)
    assert ps.infer(model, frames).total == pytest.approx(0.25)
