"""The textbook tables, greedy search, word alignment, word classes and characters, each against its definition."""

import math
from itertools import product

import numpy as np
import pytest
from oracle_cases import case_of
from oracle_enumeration import Net, expected, parses, paths, total

import pathsum as ps


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-12)


def net_of(words):
    return Net(0, [(at, word, at + 1, 1) for at, word in enumerate(words)], {len(words): 1})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["hmm", "hmm-free", "pfsa"])
@pytest.mark.parametrize("engine", ["auto", "openfst"])
def test_forward_and_backward_are_sums_over_parts_of_paths(kind, engine, seed):
    if engine == "openfst":
        pytest.importorskip("pynini")
    case = case_of(kind, "string", seed)
    post, (model,), words = case.infer(engine=engine), case.plain, case.found[0].symbols
    forward, backward = post.log_forward(), post.log_backward()
    for place, state in product(*forward.axes.values()):
        cut = place + case.emits
        before = total(paths([model._replace(stop={state: 1})], net_of(words[:cut])))
        after = total(
            paths([model._replace(start=model.moves(0)[state] if case.emits else {state: 1})], net_of(words[cut:]))
        )
        after = model.stop.get(state, 0) if case.emits and cut == len(words) else after
        assert np.exp([forward[place, state], backward[place, state]]) == pytest.approx([before, after], rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["pcfg", "pcfg-unary"])
def test_inside_and_outside_are_sums_over_parts_of_parses(kind, seed):
    """What surrounds a span is the parses of the sentence with a new word in its place, which only the label gives."""
    case = case_of(kind, "string", seed)
    post, (grammar,), words = case.infer(), case.plain, case.found[0].symbols
    inside, outside = post.log_inside(), post.log_outside()
    for start, end, label in product(*inside.axes.values()):
        if start < end:
            holed = grammar._replace(rules=[*grammar.rules, (label, ("hole",), 1)])
            around = total(parses(holed, net_of([*words[:start], "hole", *words[end:]])))
            within = total(parses(grammar._replace(start=label), net_of(words[start:end])))
            assert np.exp([inside[start, end, label], outside[start, end, label]]) == close([within, around])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["hmm", "pcfg"])
def test_the_entropy_of_each_position(kind, seed):
    case = case_of(kind, "string", seed)
    shares = expected(case.found, lambda one: enumerate(one.tagged))
    wanted = np.bincount([at for at, _ in shares], [-share * math.log(share) for share in shares.values()])
    assert np.asarray(case.infer().position_entropy()) == close(wanted)


@pytest.mark.parametrize("seed", range(6))
def test_greedy_search_takes_the_best_step_each_time(seed):
    random = np.random.default_rng(seed)
    start = random.random(4)
    moves = random.random((4, 4))
    emits = random.random((4, 3))
    stop = random.random(4)
    ids = random.integers(0, 3, 9)
    post = ps.infer(ps.HMM.from_arrays(start, moves, emits, stop), ids)
    for reverse, first, steps in (False, start, moves), (True, stop, moves.T):
        states, order = [], slice(None, None, -1 if reverse else 1)
        for word in ids[order]:
            states.append(int(np.argmax((steps[states[-1]] if states else first) * emits[:, word])))
        assert post.decode("greedy", reverse=reverse).states == tuple(states[order])


def test_the_best_states_need_not_form_a_path():
    moves = {"A": {"A": 0.4}, "B": {"B": 0.3}, "C": {"B": 0.3}}
    hmm = ps.HMM(dict.fromkeys("ABC", 1), moves, {state: {"a": 1} for state in "ABC"})
    for model in hmm, hmm.to_pfsa():
        with pytest.warns(ps.PathsumWarning, match="possible path"):
            path = ps.infer(model, "a a").decode("marginal")
        assert (path.states[-2:], path.prob) == (("A", "B"), 0)


def test_words_on_separate_paths_share_a_slot():
    readings = {"a b c": 0.4, "x b d": 0.35, "x y d": 0.15, "x d": 0.1}
    arcs = [
        ((text, at) if at else 0, word, (text, at + 1), 1 if at else weight)
        for text, weight in readings.items()
        for at, word in enumerate(text.split())
    ]
    post = ps.infer(ps.Lattice(0, arcs, {(text, len(text.split())): 1 for text in readings}))
    wanted = [{"x": 0.6, "a": 0.4}, {"b": 0.75, "y": 0.15, None: 0.1}, {"d": 0.6, "c": 0.4}]
    assert post.confusion_network().slots() == list(map(close, wanted))
    assert (post.decode("consensus").text, post.best().text) == ("x b d", "a b c")
    assert [word.confidence for word in post.words()] == close([0.4, 0.75, 0.4])


@pytest.mark.parametrize("family", ["paths", "trees"])
def test_unknown_words_that_share_a_class_stay_apart(family):
    hmm = ps.HMM({"N": 1}, {"N": {"N": 0.5}}, {"N": {"a": 0.8, "<unk>": 0.2}}, {"N": 0.5}, unknown="<unk>")
    post = ps.infer(hmm if family == "paths" else hmm.to_pcfg(), ps.Lattice.from_slots([{"x": 3, "y": 1, "a": 1}] * 2))
    anything = ps.state("N") if family == "paths" else ps.constituent("N")
    assert (post.prob(ps.symbol("x", 0)), post.prob(ps.symbol("y") | ~anything)) == close((0.375, 1 - 0.875**2))
    assert post.prob(ps.symbol("z")) == 0 and post.given(~ps.symbol("a")).best().symbols == ("x", "x")
    assert post.expect(ps.symbol("x") | ps.symbol("y")) == close(1)
    assert post.prob(ps.count(ps.symbol("x") | ps.symbol("y")) == 1) == close(0.5)


@pytest.mark.parametrize("kind", ["hmm", "pfsa", "pcfg-empty"])
def test_a_length_stands_for_every_string_of_it(kind):
    case = case_of(kind, "none", 0)
    for length in range(3):
        wanted = total(one for one in case.found if len(one.symbols) == length)
        assert ps.infer(case.arguments[0], length=length).total == close(wanted)


def test_a_tagger_can_feed_a_model_of_tags():
    tags = ps.PFSA({0: 1}, [(0, "NN", 0, 1), (0, "V", 0, 0.5)])
    post = ps.infer([ps.example("tagger"), tags], "John might watch")
    assert post.total == close(9.6e-6 / 2 + 7.2e-6 / 4) and post.best().output == ("NN", "V", "NN")


@pytest.mark.parametrize("token_type", ["byte", "utf8"])
def test_machines_over_characters(token_type):
    pynini = pytest.importorskip("pynini")

    def rewrite(output, cost):
        return pynini.cross(
            pynini.accep("né", cost, token_type=token_type), pynini.accep(output, token_type=token_type)
        )

    machine = pynini.union(rewrite("née", 1), rewrite("née", 1.5), rewrite("ni", 0.75))
    whole = sum(map(math.exp, (-1, -1.5, -0.75)))
    for given in "né", pynini.accep("né", token_type=token_type):
        post = ps.infer(machine, given, token_type=token_type)
        assert (post.total, post.best().text) == (close(whole), "ni")
        assert [reading.text for reading in post.nbest_strings(3)] == ["née", "ni"]
        assert post.prob(ps.string("ni")) == close(math.exp(-0.75) / whole)


def test_a_grammar_that_derives_nothing_has_empty_tables():
    post = ps.infer(ps.PCFG([("S", "S", 0.5)]))
    assert post.total == 0 and post.log_inside().items() == post.log_outside().items() == []


def test_the_best_strings_of_a_grammar_with_no_input_obey_its_conditions():
    post = ps.infer(ps.PCFG([("S", ("a", "S"), 0.5), ("S", ("b", "S"), 0.2), ("S", ("c",), 0.3)]))
    has_b = 1 - 0.3 / (1 - 0.5)
    found = {one.text: one.prob for one in post.given(ps.symbol("b")).nbest_strings(3)}
    assert found == close({"b c": 0.06 / has_b, "a b c": 0.03 / has_b, "b a c": 0.03 / has_b})
    short = post.given(ps.count(ps.symbol(ps.ANY)) <= 2).nbest_strings(10)
    assert {one.text: one.prob for one in short} == close({"c": 0.3 / 0.51, "a c": 0.15 / 0.51, "b c": 0.06 / 0.51})


def test_a_long_search_of_a_conditioned_grammar_is_refused(monkeypatch):
    monkeypatch.setattr("pathsum.decoding.tree_strings.MOST_CONDITIONED_PREFIXES", 6)
    post = ps.infer(ps.PCFG([("S", ("a", "S"), 0.5), ("S", ("b",), 0.5)])).given(ps.symbol("a"))
    assert post.nbest_strings(1)[0].text == "a b"
    with pytest.raises(ps.PathsumError, match="give length="):
        post.nbest_strings(10)


def test_a_long_ranking_lists_every_parse_once_and_in_order():
    draw, words = np.random.default_rng(0).random, ["a", "b", "a", "a", "b", "b"]
    binary = {(head, left, right): draw() for head in "ST" for left, right in ("SS", "ST", "TS")}
    lexicon = {(head, word): draw() for head in "ST" for word in "ab"}

    def weights(label, span):
        if len(span) == 1:
            return [lexicon[label, span[0]]]
        return [
            weight * one * other
            for (head, left, right), weight in binary.items()
            for cut in range(1, len(span) * (head == label))
            for one, other in product(weights(left, span[:cut]), weights(right, span[cut:]))
        ]

    grammar = ps.PCFG([(head, rest, weight) for (head, *rest), weight in (binary | lexicon).items()])
    post, wanted = ps.infer(grammar, words), sorted(weights("S", words), reverse=True)
    lazily = list(post.ranked())
    assert [math.exp(parse.log_weight) for parse in lazily] == pytest.approx(wanted, rel=1e-9, abs=0)
    assert len({str(parse) for parse in lazily}) == len(wanted) == 42 * 3**5
    assert post.nbest(700) == lazily[:700] and post.best() == lazily[0] and post.nbest(0) == []


def test_ranking_goes_deeper_than_python_could_recurse():
    slots = [{"a": 1, "b": 0.5 - place / 1e5} for place in range(20_000)]
    paths = ps.infer(ps.Lattice.from_slots(slots)).nbest(4)
    assert [path.symbols.index("b") for path in paths[1:]] == [0, 1, 2]
