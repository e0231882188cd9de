"""N-best lists, samples, decoders and words, on every kind of model and input, against enumeration."""

import math
import pickle
import warnings
from collections import Counter

import pytest
from contract import (
    assert_listed,
    cells,
    for_cases,
    is_grammar,
    is_machine,
    key_of,
)
from oracle_enumeration import expected, total
from oracle_events import Events
from scipy import stats
from tolerances import close

import pathsum as ps
from grammars.support.compiled import Kernel

pytestmark = pytest.mark.filterwarnings("ignore:this looks like an n-gram model")


@for_cases()
def test_count_and_nbest(case):
    post = case.infer()
    assert post.count() == len(case.found) if case.is_finite else post.count() >= len(case.found)
    common = [one for one in case.found[:40] if case.is_finite or one.weight > 1e-12]
    ranked = post.nbest(len(common) + (case.is_finite and len(common) < 40))
    assert [one.log_weight for one in ranked] == close([math.log(one.weight) for one in common])
    assert ranked[0].prob == close(common[0].weight / total(case.found))
    assert not Counter(map(key_of, ranked)) - Counter(one.key for one in case.found)
    for structure in ranked[:8]:
        assert_listed(structure, case.found)
    assert pickle.loads(pickle.dumps(ranked)) == ranked


@for_cases()
def test_best_strings(case):
    for on in Events(case, 0).channels:
        wanted = expected(case.found, lambda one, on=on: [getattr(one, on)])
        readings = case.infer().nbest_strings(4, on=on)
        best = sorted(wanted.values(), reverse=True)[:4]
        assert [reading.prob for reading in readings][: len(best) if not case.is_finite else 4] == close(best)
        assert [reading.prob for reading in readings] == close([wanted.get(one.symbols, 0) for one in readings])
        assert len({reading.symbols for reading in readings}) == len(readings)


@for_cases()
def test_samples_fit(case):
    post, size = case.infer(), 600 if Kernel.policy == "always" else 100  # plain Python draws slowly
    draws, wanted = post.sample(size, seed=1), expected(case.found, lambda one: [one.key])
    seen, common = Counter(map(key_of, draws)), [key for key, share in wanted.items() if share * size >= 5]
    assert seen.keys() <= wanted.keys() and post.sample(5, seed=1) == draws[:5]
    assert_listed(draws[0], case.found)
    counts, means = [seen[key] for key in common], [wanted[key] * size for key in common]
    bins = zip([*counts, size - sum(counts)], [*means, size - sum(means)])
    assert stats.chi2.sf(sum((count - mean) ** 2 / max(mean, 1) for count, mean in bins), len(common) + 1) > 1e-5


def is_searchable(model, given):
    return is_machine(model, given) and given not in ("cyclic", "none")


@for_cases(is_searchable)
@pytest.mark.parametrize("reverse", [False, True])
def test_searching_decoders(case, reverse):
    post = case.infer()
    assert post.decode("beam", width=99, reverse=reverse).log_weight == close(math.log(case.found[0].weight))
    try:
        greedy = post.decode("greedy", reverse=reverse)
    except ps.NoPathError as error:
        assert "widen" in str(error)
        pytest.skip("the greedy search runs into a dead end")
    assert_listed(greedy, case.found)


@for_cases(ways=["compiled"])
def test_a_decoder_refuses_what_it_cannot_decode(case):
    post, is_string = case.infer(), case.input_kind == "string"
    assert post.decode() == post.best()
    refusals = {
        "greedy": (not is_searchable(case.kind, case.input_kind), "position by position|without cycles"),
        "mbr": (not (case.is_grammar and is_string), "mbr"),
        "marginal": (case.is_grammar or not is_string, "position by position|needs a string"),
    }
    for method, (is_refused, message) in refusals.items():
        if is_refused:
            with pytest.raises(ps.PathsumError, match=message):
                post.decode(method)


@for_cases(is_machine)
def test_the_edge_decoder(case):
    assert_listed(path := case.infer().decode("edge"), case.found)
    if case.input_kind == "string" and case.emits and len(case.plain) == 1:
        edges = expected(case.found, cells(case, edges=True))
        score = {one.key: math.prod(edges[edge] for edge in one.edges) for one in case.found}
        assert score[key_of(path)] == close(max(score.values()))


@for_cases(lambda model, given: is_machine(model, given) and given == "string")
def test_the_marginal_decoder(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            path = case.infer().decode("marginal")
        except ps.PathsumError as error:
            assert "epsilon" in str(error) and any(None in arc[1:3] for arc in case.plain[0].arcs)
            pytest.skip("with epsilon arcs it is refused")
    visits = expected(case.found, cells(case))
    for place, state in enumerate(path.states):
        assert visits[place, state] == close(max(share for (at, _), share in visits.items() if at == place))
    assert path.prob == close(total(one for one in case.found if one.states == path.states) / total(case.found))
    assert bool(caught) == (path.prob == 0)


@for_cases(lambda model, given: is_grammar(model, given) and given == "string")
def test_most_correct_brackets(case):
    parse, shares = case.infer().decode("mbr", cost=0.4), expected(case.found, cells(case))
    assert parse.tree.leaves() == list(case.found[0].symbols) and parse.tree.label == "S"
    assert parse.prob == close(total(one for one in case.found if one.key == str(parse.tree)) / total(case.found))
    if case.kind == "pcfg":

        def gain(brackets):
            return sum(min(shares[key], 1) - 0.4 for key in set(brackets) if key[1] - key[0] > 1)

        ours = gain((start, end, node.label) for start, end, node in parse.tree.spans())
        assert ours >= max(gain(one.visits) for one in case.found) - 1e-9


@for_cases(lambda model, given: given == "cyclic", ["compiled"])
def test_words_are_aligned_only_if_no_cycle_can_be_taken(case):
    arcs = {arc for one in case.found for arc in one.arcs}
    nodes = [(case.net.start, *(step.target for step in one.track if step.arc is not None)) for one in case.found]
    if any(len(set(visited)) < len(visited) for visited in nodes):
        with pytest.raises(ps.PathsumError, match="cycles"):
            case.infer().confusion_network()
    else:
        words = {word for slot in case.infer().confusion_network().slots() for word in slot}
        assert words - {None} == {case.net.arcs[arc][1] for arc in arcs} - {None}


@for_cases(lambda model, given: given not in ("cyclic", "none"))
def test_words_and_confusion_networks(case):
    post, arcs = case.infer(), expected(case.found, lambda one: one.arcs)
    slots = post.confusion_network().slots()
    words = post.words()
    consensus = post.decode("consensus")
    assert [sum(slot.values()) for slot in slots] == close([1] * len(slots))
    for word, count in expected(case.found, lambda one: one.symbols).items():
        assert sum(slot.get(word, 0) for slot in slots) == close(count)
    assert list(consensus.symbols) == [word for slot in slots if (word := max(slot, key=slot.get)) is not None]
    assert consensus.prob == close(
        total(one for one in case.found if one.symbols == consensus.symbols) / total(case.found)
    )
    assert tuple(word.word for word in words) == post.best().symbols
    if case.input_kind in ("string", "slots"):
        joint = expected(case.found, lambda one: zip((step.arc for step in one.read), one.tagged))
        for arc, word in zip(post.best().word_arcs, words):
            assert word.confidence == close(arcs[arc]) == slots[case.net.arcs[arc][0]][word.word]
            is_tagged = case.plain and "ngram" not in case.kind
            assert word.state_confidence == (close(joint[arc, word.state] / arcs[arc]) if is_tagged else None)
