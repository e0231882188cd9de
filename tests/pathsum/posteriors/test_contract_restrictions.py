"""Events, conditions, beams and pruning, on every kind of model and input, against enumeration."""

import math
from functools import cache

import pytest
from contract import (
    LEAST_SHARE,
    assert_distribution,
    cells,
    cross_entropy,
    for_cases,
    has_rows,
    key_of,
)
from oracle_cases import KINDS, SEEDS, case_of
from oracle_enumeration import expected, heaviest, total
from oracle_events import Events
from tolerances import close

import pathsum as ps

pytestmark = pytest.mark.filterwarnings("ignore:this looks like an n-gram model")


@cache
def conditions_of(key):
    """Up to two events in turn, each of which holds of a fair share of what is left, with the structures left."""
    case, steps = case_of(*key), []
    events, found = Events(case, 2), case.found
    for _ in range(100):
        event, holds = events.formula(1)
        kept = list(filter(holds, found))
        if LEAST_SHARE * total(case.found) < total(kept) < (1 - LEAST_SHARE) * total(found):
            steps.append((event, found := kept))
        if len(steps) == 2 or len(found) == 1:
            break
    return steps


@for_cases()
def test_a_condition_that_always_holds_changes_nothing(case):
    event = ps.string(())
    assert_distribution(case.infer().given(event | ~event), case, case.found)


@for_cases()
def test_events(case):
    post, events, answered = case.infer(), Events(case, case.way), 0
    while answered < 5:
        event, holds = events.formula()
        try:
            found = post.prob(event)
        except ps.LimitError:
            assert case.is_grammar and "pattern" in repr(event)
            continue
        assert found == close(total(filter(holds, case.found)) / total(case.found)), event
        answered += 1


@for_cases()
def test_given(case):
    if not conditions_of(case.key):
        pytest.skip("no event tells its structures apart")
    post, earlier = case.infer(), case.found
    for event, found in conditions_of(case.key):
        before, post = post, post.given(event)
        assert_distribution(post, case, found)
        assert post.kept_mass == close(total(found) / total(earlier))
        assert post.entropy() == close(cross_entropy(found, found))
        assert post.count() == len(found) if case.is_finite else post.count() >= len(found)
        assert (post.kl(before), before.kl(post)) == (close(-math.log(post.kept_mass)), math.inf)
        earlier = found
    nothing = post.given(~event)
    assert nothing.log_total == -math.inf
    with pytest.raises(ps.NoPathError, match="conditions"):
        nothing.best()


NARROW = [{"beam": 0.6}, {"width": 2}]


@pytest.mark.parametrize("search", NARROW, ids=str)
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if has_rows(*kind)], ids="/".join)
def test_what_a_narrow_beam_keeps_is_a_whole_posterior(kind, seed, search):
    def is_telling(case):
        """Its structures can be listed and told apart, and the beam keeps some."""
        are_unlike = len({(one.key, round(one.weight, 12)) for one in case.found}) == len(case.found)
        return case.is_finite and are_unlike and case.infer(**search).log_total > -math.inf

    case = next(filter(is_telling, (case_of(*kind, 100 * seed + attempt) for attempt in range(20))), None)
    if case is None:
        pytest.skip("its structures are infinitely many, or cannot be told apart; the laws cover it")
    post = case.infer(**search)
    kept = [
        next(one for one in case.found if (one.key, math.log(one.weight)) == (key_of(found), close(found.log_weight)))
        for found in post.nbest(len(case.found) + 1)
    ]
    assert post.count() == len(kept) == len({one.number for one in kept})
    assert not (post.is_exact and len(kept) < len(case.found))
    assert post.entropy() == close(cross_entropy(kept, kept))
    assert_distribution(post, case, kept)
    event, holds = Events(case, 5).formula(0)
    assert post.prob(event) == close(total(filter(holds, kept)) / total(kept))


def test_a_beam_that_loses_everything_says_so():
    posts = [case_of(*kind, 0).infer(**search) for kind in KINDS if has_rows(*kind) for search in NARROW]
    lost = [post for post in posts if post.log_total == -math.inf]
    assert {hasattr(post, "phrases") for post in lost} == {False, True}  # among paths, and among parses
    for post in lost:
        with pytest.raises(ps.NoPathError, match="beam"):
            post.best()


@for_cases()
@pytest.mark.parametrize("by", ["threshold", "beam"])
def test_prune(case, by):
    post, found = case.infer(), case.found

    def parts(one):
        keys = cells(case)(one)[not case.plain :]
        return [*keys, *(("arc", arc) for arc in one.arcs if case.has_input)]

    values, floor = (
        (expected(found, parts), 0.1501)
        if by == "threshold"
        else (heaviest(found, parts), found[0].weight * math.exp(-0.7))
    )
    kept = [one for one in found if all(values[key] >= floor for key in parts(one))]
    if not kept:
        with pytest.raises(ps.NoPathError, match="threshold"):
            post.prune(floor)
    elif total(kept) < LEAST_SHARE * total(found) and not case.is_finite:
        pytest.skip("so little is left that the structures which enumeration leaves out would show")
    else:
        pruned = post.prune(floor) if by == "threshold" else post.prune(beam=0.7)
        assert_distribution(pruned, case, kept)
        assert pruned.kept_mass == close(total(kept) / total(found))
        assert pruned.kl(post) == close(-math.log(pruned.kept_mass))
        assert len(kept) == len(found) or post.kl(pruned) == math.inf


@for_cases()
def test_pruning_by_bounds_keeps_the_best(case):
    post = case.infer()
    coarse = dict.fromkeys(list(post.marginals().axes.values())[-1][-2:], "merged")
    if not case.is_grammar and (len(case.plain) != 1 or case.kind == "ngram" or not case.has_input):
        with pytest.raises(ps.PathsumError, match="one model"):
            post.prune(coarse=coarse)
    else:
        assert post.prune(coarse=coarse).best().log_weight == close(math.log(case.found[0].weight))
