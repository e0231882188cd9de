"""The words that a lexicon writes, through a language model or a grammar, against enumeration."""

import math
import re
from itertools import product

import numpy as np
import pytest
from crossed_cases import LISTED_CASCADES, LM, STAGES, UNITS, crossed_job, grammar, spoken_input
from oracle_cases import IS_HUNT, SEEDS
from oracle_enumeration import expected, total
from oracle_speech import heard
from size_thresholds import SETTINGS, turn_down
from spoken import random_frames
from tolerances import close

import pathsum as ps
from grammars.transforms.lexicons import SPELLED

# The settings other than "pieces" run uncompiled, which is slow, so only a hunt runs them on letters too.
CASES = [
    *product(LISTED_CASCADES, ["frames"], SEEDS, ["compiled", *SETTINGS]),
    *product(LISTED_CASCADES, ["letters"], SEEDS, ["compiled", *(SETTINGS if IS_HUNT else ["pieces"])]),
]


@pytest.fixture(params=CASES, ids=lambda key: "/".join(map(str, key)))
def case(request):
    cascade, given, seed, way = request.param
    if way in SETTINGS:
        turn_down(way, request)
    models, spoken = crossed_job(cascade, given, seed)
    return ps.infer(models, spoken), heard(cascade, spoken)


def assert_structures(post, found):
    whole = total(found)
    assert post.total == close(whole) and post.count() == len(found)
    assert post.entropy() == close(-sum(one.weight / whole * math.log(one.weight / whole) for one in found))
    ranked = [(getattr(one, "output", one.symbols), one.log_weight) for one in post.ranked()]
    wanted = [
        (one.words, close(math.log(one.weight))) for one in sorted(found, key=lambda one: (one.words, one.weight))
    ]
    assert sorted(ranked) == wanted
    strings = {one.symbols: one.prob for one in post.nbest_strings(len(found))}
    assert strings == close(expected(found, lambda one: [one.words]))


def pattern(post, text):
    return ps.pattern(text, on="output" if isinstance(post.best(), ps.Path) else "symbols")


def test_structures_and_strings(case):
    assert_structures(*case)


def test_events_on_words(case):
    post, found = case
    words = sorted({word for one in found for word in one.words})
    first = words[0]
    middle = words[len(words) // 2]
    last = words[-1]
    patterns = {
        middle: f" {middle} ",
        f"^ [{first} {last}] .? $": f"^ ({first}|{last}) (\\w+ )?$",
        f"[^{last}] {first} | {last} $": f" (?!{last} )\\w+ {first} | {last} $",
    }
    for ours, theirs in patterns.items():
        kept = [one for one in found if re.search(theirs, " ".join(["", *one.words, ""]))]
        assert post.prob(pattern(post, ours)) == close(total(kept) / total(found)), ours
    for word, count in expected(found, lambda one: one.words).items():
        assert post.expect(pattern(post, word)) == close(count), word
    assert_structures(post.given(~pattern(post, middle)), [one for one in found if middle not in one.words])


@pytest.mark.parametrize("cascade", LISTED_CASCADES)
def test_frame_marginals_before_and_after_a_condition(cascade):
    models, frames = crossed_job(cascade, "frames", 0)
    post, found = ps.infer(models, frames), heard(cascade, frames)
    assert dict(post.frame_marginals().items()) == close(by_frame(found))
    word = "ab" if "edits" in cascade else "a"
    kept = [one for one in found if word in one.words]
    assert dict(post.given(pattern(post, word)).frame_marginals().items()) == close(by_frame(kept))


def by_frame(found):
    return expected(found, lambda one: [(frame, UNITS[column]) for frame, column in enumerate(one.columns)])


def test_samples_of_a_grammar_at_the_end_fit_its_ranking():
    post = ps.infer(*crossed_job("lexicon+ambiguous", "frames", 0))
    drawn = post.sample(4000, seed=0)
    assert post.sample(5, seed=0) == drawn[:5]
    ranked = post.nbest(10)
    assert len(set(ranked)) == 10
    for parse in ranked:
        assert abs(drawn.count(parse) - 4000 * parse.prob) < 4.5 * math.sqrt(4000 * parse.prob)


@pytest.mark.parametrize("given", ["frames", "letters"])
def test_divergence_where_a_grammar_ends_the_cascade(given):
    mine, theirs = (spoken_input("", given, seed) for seed in (0, 1))
    pairs = list(zip(*(heard("lexicon+regular", spoken) for spoken in (mine, theirs)), strict=True))
    totals = [total(found) for found in zip(*pairs)]
    wanted = sum(p.weight / totals[0] * math.log(p.weight / totals[0] / (q.weight / totals[1])) for p, q in pairs)
    cascade = [STAGES["lexicon"](), grammar("regular")]
    assert ps.infer(cascade, mine).kl(ps.infer(cascade, theirs)) == close(wanted)


@pytest.mark.parametrize("search", [{}, {"beam": 500}], ids=str)
def test_a_stand_in_names_every_word_that_it_stands_for(search):
    models, frames = crossed_job("speller+lm", "frames", 0)
    post, found = ps.infer(models, frames, **search), heard("speller+lm", frames)
    counts = expected(found, lambda one: one.words)
    unknown = sum(count for word, count in counts.items() if word not in ("a", "ab"))
    assert post.expect(pattern(post, "<unk>")) == close(unknown)
    assert post.expect(pattern(post, "<unk:spelled>")) == close(unknown - counts["bb"])
    assert post.expect(lambda arc: arc.output == "bb") == close(counts["bb"])
    kept = [one for one in found if one.words[1:] == ("b",) and one.words[0] not in ("a", "ab")]
    assert post.prob(ps.string("<unk> b")) == close(total(kept) / total(found))


def test_a_word_that_cannot_be_written_is_impossible_or_else_a_mistake():
    post = ps.infer(*crossed_job("lexicon+lm", "frames", 0))
    assert post.prob(ps.string("ba")) == 0  # the language model knows it
    for cascade in "lexicon+lm", "speller+lm":
        with pytest.raises(ps.PathsumError, match="no output symbol 'abc'"):
            ps.infer(*crossed_job(cascade, "frames", 0)).prob(ps.string("abc"))


def test_a_word_is_spelled_as_the_lexicon_reads_it():
    post = ps.infer([STAGES["swaps"](), STAGES["letters"]()], ["a", "b"])
    wanted = {("ab",): 0.8 * 0.7, ("a",): 0.8 * 0.3, ("bb",): 0.2 * 0.7, ("b",): 0.2 * 0.3}
    assert {path.output: path.prob for path in post.ranked()} == close(wanted)


@pytest.mark.parametrize(("units", "read"), [("ab|", "a | b a | a"), (["▁a", "▁b", "a", "b"], "▁a ▁b a ▁a")])
def test_a_dropped_word_is_no_part_of_the_next_ones_spelling(units, read):
    drops = ps.Transducer({0: 1}, [(0, "a", None, 0, 1), (0, SPELLED, SPELLED, 0, 1)], {0: 1})
    post = ps.infer([ps.lexicon(["a"], list(units), unknown=1), drops], read.split())
    assert post.best().output == post.nbest_strings(1)[0].symbols == ("ba",)
    assert (post.prob(ps.string("ba")), post.prob(ps.string("aba"))) == close((1, 0))


def test_a_spelled_word_cannot_be_moved_past_another():
    arcs = [(0, SPELLED, None, 1, 1), (1, "a", "a", 2, 1), (2, None, SPELLED, 0, 1)]
    post = ps.infer([STAGES["speller"](), ps.Transducer({0: 1}, arcs, {0: 1})], list("b|a"))
    for question in lambda: post.best().output, lambda: post.prob(ps.string("a b")):
        with pytest.raises(ps.PathsumError, match="spelling is lost"):
            question()


def test_a_word_that_is_known_and_can_be_spelled_too_is_one_word(monkeypatch):
    monkeypatch.setattr("grammars.transforms.lexicons.MOST_EXITS", 0)
    post = ps.infer(ps.lexicon(["ab"], list("ab|"), unknown=0.5), ps.Lattice.from_slots([{"a": 1}, {"a": 1, "b": 1}]))
    assert post.prob(ps.string("ab")) == close(1.5 / 2) == post.nbest_strings(1)[0].prob


def test_the_best_strings_are_exact_where_the_lattice_of_words_leaves_some_out():
    frames = random_frames(0, 14, UNITS)
    post = ps.infer([STAGES["speller"](), LM], frames, beam=12)
    readings, in_lattice = post.nbest_strings(3), ps.infer(post.to_lattice()).nbest_strings(3)
    assert [post.prob(ps.string(one.symbols)) for one in readings] == close([one.prob for one in readings])
    assert 1e-8 < np.abs(np.log([one.prob / other.prob for one, other in zip(readings, in_lattice)])).max() < 1e-2
