"""Each function against gradcheck, and against a peer, enumeration or `infer`."""

import itertools
import math

import numpy as np
import pytest

import pathsum as ps
from grammars.ngram import NgramModel

torch = pytest.importorskip("torch", reason="PyTorch is absent; it comes with the extra 'torch'")
nn = pytest.importorskip("pathsum.nn")
gradcheck = torch.autograd.gradcheck


def drawn(*shape, scale=1.0, seed=0):
    return torch.tensor(scale * np.random.default_rng(seed).normal(size=shape), requires_grad=True)


def assert_same(ours, theirs, *leaves):
    """In value, and in the gradient of a sum with weights of both signs."""
    torch.testing.assert_close(ours, theirs, rtol=1e-9, atol=1e-9)
    weights = torch.linspace(-1, 2, len(ours), dtype=ours.dtype)
    gradients = (torch.autograd.grad(totals @ weights, leaves, retain_graph=True) for totals in (ours, theirs))
    torch.testing.assert_close(*gradients, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("scale", [1, 40, 900])
def test_chains_against_enumeration(scale):
    leaves = [drawn(*shape, scale=scale, seed=n) for n, shape in enumerate([(3, 4, 3), (3, 3), (3,), (3,)])]
    (scores, moves, start, stop), lengths = leaves, [4, 1, 3]

    def weight(row, tags):
        return (
            start[tags[0]]
            + scores[row, range(len(tags)), tags].sum()
            + moves[tags[:-1], tags[1:]].sum()
            + stop[tags[-1]]
        )

    paths = (
        [weight(row, list(tags)) for tags in itertools.product(range(3), repeat=n)] for row, n in enumerate(lengths)
    )
    expected = torch.stack([torch.stack(own).logsumexp(0) for own in paths])
    assert_same(nn.chain_log_total(*leaves, lengths), expected, *leaves)
    assert scale > 1 or gradcheck(lambda *given: nn.chain_log_total(*given, lengths), leaves)


@pytest.mark.parametrize("scale", [1, 30, 2000])
def test_ctc_against_pytorch(scale):
    logits = drawn(4, 40, 5, scale=scale)
    targets = [[1, 1, 2, 4, 4, 3], [], [2], [3, 1] * 6]
    lengths = [40, 7, 1, 33]
    scores, flat = logits.log_softmax(2), torch.tensor(sum(targets, []))
    loss = torch.nn.functional.ctc_loss(scores.transpose(0, 1), flat, lengths, [*map(len, targets)], reduction="none")
    assert_same(nn.frames_log_total(targets, scores, lengths, blank=0), -loss, logits)


LOOPS = [(0, "a", 0, 0.5), (0, "a", 1, 0.3), (0, None, 1, 0.2), (1, "b", 0, 0.7), (1, "a", 1, 0.1), (1, None, 2, 2)]
LM = NgramModel(
    {("<s>",): (-99, -0.3), ("a",): (-1, -0.5), ("b",): (-1.5, 0), ("</s>",): (-1, 0), ("a", "b"): (-0.2, 0)}
)
CHANNEL = ps.Transducer(
    {0: 1}, [(0, "a", "b", 0, 0.5), (0, "b", None, 0, 0.4), (0, None, "a", 1, 0.3), (1, "a", "a", 0, 1)], {0: 1}
)
MACHINES = {
    "cycles": ps.PFSA({0: 1}, LOOPS, {0: 0.1, 2: 0.5}),
    "silent cycle": ps.PFSA({0: 1}, [*LOOPS, (2, None, 0, 0.4)], {2: 0.5}),
    "hmm": ps.HMM.from_arrays([0.4, 0.6], [[0.7, 0.3], [0.2, 0.8]], [[0.9, 0.1], [0.3, 0.7]], symbols="ab"),
    "back-off": LM,
    "cascade": (CHANNEL, LM),
}


@pytest.mark.parametrize("blank", [None, "-"])
@pytest.mark.parametrize("name", MACHINES)
def test_any_machine_against_enumeration(name, blank):
    model = MACHINES[name]
    scores = drawn(2, 3, 3, scale=2)
    symbols = ["a", "-", "b"]

    def weight(row, columns):
        said = [symbols[column] for column in columns]
        words = said if blank is None else [word for word, _ in itertools.groupby(said) if word != blank]
        return scores[row, range(len(columns)), columns].sum() + ps.infer(model, words).log_total

    def ours(given):
        return nn.frames_log_total(model, given, [3, 2], symbols=symbols, blank=blank)

    paths = ([weight(row, list(c)) for c in itertools.product(range(3), repeat=3 - row)] for row in range(2))
    assert_same(ours(scores), torch.stack([torch.stack(own).logsumexp(0) for own in paths]), scores)
    assert gradcheck(ours, [scores])


def test_a_list_is_never_read_by_the_size_of_the_batch():
    scores, options = drawn(3, 3, 2), {"symbols": ["a", "b"]}
    shared = nn.frames_log_total([CHANNEL, LM], scores, **options)
    mixed = nn.frames_log_total([[CHANNEL, LM], "a b a", LM], scores, **options)
    assert mixed[0] == shared[0] and mixed[2] == nn.frames_log_total(LM, scores, **options)[2]
    assert mixed[1].item() == pytest.approx(scores[1, range(3), [0, 1, 0]].sum().item())
    with pytest.raises(ps.PathsumError, match="may be one cascade"):
        nn.frames_log_total([CHANNEL, LM], scores[:2], **options)
    with pytest.raises(ps.PathsumError, match="2 entries.*3 rows"):
        nn.frames_log_total([LM, LM], scores, **options)
    with pytest.raises(ps.PathsumError, match="include the blank"):
        nn.frames_log_total([[1], [1, 0], [1]], scores, blank=0)
    with pytest.raises(ps.PathsumError, match="row 1.*7"):
        nn.frames_log_total([[1], [7], [1]], scores)


@pytest.mark.parametrize("projective, single_root", list(itertools.product([False, True], repeat=2)))
def test_dependencies(projective, single_root):
    scores = drawn(2, 4, 4)
    assert gradcheck(lambda given: nn.dependency_log_total(given, [3, 2], projective, single_root), [scores])
    two = scores[1]
    trees = [two[0, 1] + two[1, 2], two[0, 2] + two[2, 1], *[two[0, 1] + two[0, 2]] * (not single_root)]
    totals = nn.dependency_log_total(scores, [3, 2], projective, single_root)
    assert_same(totals[1:], torch.stack(trees).logsumexp(0)[None], scores)


GRAMMAR = ps.PCFG([("S", "S S", 1), ("S", "A", 0), ("A", "S", 1), ("A", "a", 1), ("A", "", 1), ("S", "a S b", 1)])


def test_a_grammar_with_empty_rules_and_unary_cycles():
    weights, inputs = drawn(6, scale=0.2) - 1.8, ["a a b", "", ps.Lattice.from_slots([{"a": 1, None: 2}, {"a": 3}])]
    expected = ps.infer_many(GRAMMAR.with_weights(weights.exp().detach().numpy()), inputs).log_totals
    np.testing.assert_allclose(nn.grammar_log_total(GRAMMAR, weights, inputs).detach(), expected, rtol=1e-9)
    for given in weights, drawn(3, 6, scale=0.2) - 1.8:
        assert gradcheck(lambda own: nn.grammar_log_total(GRAMMAR, own, inputs), [given])
    with pytest.raises(ps.DivergenceError):
        nn.grammar_log_total(GRAMMAR, weights + 5, inputs)


@pytest.mark.parametrize("weights", [[-3000, 2000, -1], [900, -900, -math.inf], [0, -800, 0], [-800, 0, 0]])
def test_rule_weights_beyond_the_range_of_a_float(weights):
    grammar = ps.PCFG([("S", "S S"), ("S", "a"), ("S", "b")])
    weights = torch.tensor(weights, dtype=torch.float64, requires_grad=True)
    totals = nn.grammar_log_total(grammar, weights, ["a a a", "c"])
    assert totals[1] == -math.inf
    assert_same(totals[:1], (math.log(2) + 2 * weights[0] + 3 * weights[1])[None], weights)


@pytest.mark.filterwarnings("ignore:.*arg_constraints")
def test_a_dense_grammar_against_torch_struct():
    structures = pytest.importorskip("torch_struct", reason="torch-struct is absent")
    root = drawn(8)
    binary = drawn(8, 17, 17)
    emit = drawn(9, 3)
    leaves = root, binary, emit
    rules = [("ROOT", [f"N{head}"]) for head in range(8)]
    rules += [(f"N{head}", [f"N{left}", f"N{right}"]) for head, left, right in np.ndindex(8, 17, 17)]
    rules += [(f"N{8 + tag}", [word]) for tag, word in np.ndindex(9, 3)]
    words = [0, 2, 1, 1, 0]
    ours = nn.grammar_log_total(ps.PCFG(rules), torch.cat([part.flatten() for part in leaves]), [words])
    assert_same(ours, structures.CKY().sum((emit.T[words][None].contiguous(), binary[None], root[None])), *leaves)


PADDED = {
    "chain": lambda scores, lengths: nn.chain_log_total(scores, torch.eye(4), lengths=lengths),
    "string": lambda scores, lengths: nn.frames_log_total([[1]] * len(scores), scores, lengths, blank=0),
    "general": lambda scores, lengths: nn.frames_log_total(MACHINES["silent cycle"], scores, lengths, symbols="abcd"),
    "dependency": nn.dependency_log_total,
}
each_function = pytest.mark.parametrize("function", PADDED.values(), ids=PADDED)


@each_function
def test_padding_and_an_impossible_row_touch_nothing(function):
    clean = drawn(3, 4, 4)
    scores = clean.detach().clone()
    scores[0, 3], scores[1] = math.nan, -math.inf
    totals, expected = function(scores.requires_grad_(), [2, 3, 3]), function(clean, [2, 3, 3])
    totals.backward(torch.tensor([1, math.nan, 1]))
    expected[::2].sum().backward()
    assert totals[1] == -math.inf
    torch.testing.assert_close((totals[::2], scores.grad), (expected[::2], clean.grad))
    with pytest.raises(ps.PathsumError, match="nan"):
        function(torch.full((1, 4, 4), math.nan), [2])


@each_function
def test_empty_rows_and_batches(function):
    for scores, lengths in (drawn(2, 4, 4), [0, 2]), (drawn(1, 4, 4), [0]), (drawn(0, 4, 4), []):
        totals = function(scores, lengths)
        totals.sum().backward()
        assert totals.shape == (len(lengths),) and not totals.isnan().any() and not scores.grad[:1].any()


@each_function
@pytest.mark.parametrize("kind", [torch.float32, torch.bfloat16])
def test_the_type_is_kept_and_sums_are_in_float64(function, kind):
    scores = drawn(2, 4, 4).detach().to(kind).requires_grad_()
    totals = function(scores, [3, 2])
    totals.sum().backward()
    assert totals.dtype == scores.grad.dtype == kind and torch.equal(totals, function(scores.double(), [3, 2]).to(kind))


@each_function
def test_a_second_derivative_is_an_error(function):
    scores = drawn(1, 4, 4)
    (gradient,) = torch.autograd.grad(function(scores, [3]).sum(), scores, create_graph=True)
    with pytest.raises(ps.PathsumError, match="second derivative"):
        (gradient.square().sum() + scores.sum()).backward()


@pytest.mark.parametrize("scale, holes", [(1, 0), (1, 0.7), (8, 0.3), (80, 0.3)])
def test_a_dense_grammar_with_words_under_any_symbol_against_the_chart(scale, holes):
    names = [f"N{number}" for number in range(16)]
    rules = [(head, pair) for head in names[:9] for pair in itertools.product(names, repeat=2)]
    grammar = ps.PCFG([*rules, *((head, [word]) for head in names for word in range(3)), rules[0]])
    size, strings = len(grammar.rules), [[0], [1, 2], [2, 0, 0, 1, 2]]
    weights = drawn(size, scale=scale) - 4 * scale
    weights = weights.masked_fill(torch.tensor(np.random.default_rng(1).random(size) < holes), -math.inf)
    lattices = [ps.Lattice.from_tokens(string) for string in strings]  # which never take the dense way
    assert_same(*(nn.grammar_log_total(grammar, weights, inputs) for inputs in (strings, lattices)), weights)


def test_slices_and_threads_change_nothing(monkeypatch):
    scores, moves = drawn(5, 4, 4), drawn(4, 4, seed=1)

    def totals():
        lengths = [4, 2, 3, 1, 4]
        return torch.cat([PADDED["string"](scores, lengths), nn.chain_log_total(scores, moves, lengths=lengths)])

    whole = totals()
    monkeypatch.setattr("fst.frames.sums.STEPS_IN_A_SLICE", 1)
    monkeypatch.setattr("fst.batch.string_batch.LEAST_PRODUCTS", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    assert_same(totals(), whole, scores, moves)


@each_function
@pytest.mark.parametrize("low", [-1e9, torch.finfo(torch.float32).min])
def test_a_very_low_score_masks_like_minus_infinity(function, low):
    scores, hidden = drawn(2, 4, 4), torch.arange(16).reshape(4, 4) % 5 == 2
    assert_same(*(function(scores.masked_fill(hidden, value), [3, 2]) for value in (low, -math.inf)), scores)


def _by_crf(scores, _):
    crf = nn.CRF(4, batch_first=True)
    crf.load_state_dict({name: torch.zeros_like(value) for name, value in crf.state_dict().items()})
    return crf(scores, torch.ones(scores.shape[:2], dtype=torch.long), reduction="none")


def _by_grammar(scores, _):
    grammar = ps.PCFG([("S", "S S"), ("S", "a"), ("S", "b"), ("S", "a a")])
    return nn.grammar_log_total(grammar, scores[:, 1], ["a a"] * len(scores))


@pytest.mark.parametrize("function", [*PADDED.values(), _by_crf, _by_grammar], ids=[*PADDED, "crf", "grammar"])
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64], ids=str)
def test_a_row_that_is_all_masked_is_impossible_and_has_no_gradient(function, dtype):
    for mask in {torch.finfo(dtype).min, max(-1e30, torch.finfo(dtype).min)}:
        scores = drawn(2, 4, 4).detach().to(dtype)
        scores[0] = mask
        totals = function(scores.requires_grad_(), [3, 3])
        (gradient,) = torch.autograd.grad(totals, scores, torch.ones_like(totals))
        assert totals[0] == -math.inf and not gradient[0].any()
        assert totals[1].isfinite() and gradient[1].isfinite().all() and gradient[1].any()


@pytest.mark.parametrize("half", [torch.float16, torch.bfloat16])
def test_a_difference_of_two_large_totals_keeps_its_digits_under_autocast(half):
    anything, logits = ps.PFSA({0: 1}, [(0, 1, 0, 1), (0, 2, 0, 1)], {0: 1}), torch.zeros(1, 400, 3)
    logits[0, :, 0], logits[0, 10, 1] = 8, 16
    log_probs = logits.double().log_softmax(2).transpose(0, 1)
    expected = torch.nn.functional.ctc_loss(log_probs, torch.tensor([[1]]), [400], [1])
    with torch.autocast("cpu", dtype=half):
        whole, own = (nn.frames_log_total(model, logits.to(half), blank=0) for model in (anything, [[1]]))
    assert (whole - own).item() == pytest.approx(expected.item(), abs=1e-3)
