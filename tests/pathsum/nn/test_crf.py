import itertools
import math
import re

import pytest

import pathsum as ps

torch = pytest.importorskip("torch", reason="PyTorch is absent; it comes with the extra 'torch'")
nn = pytest.importorskip("pathsum.nn")


@pytest.mark.filterwarnings("ignore:where received a uint8")
@pytest.mark.parametrize("batch_first", [False, True])
@pytest.mark.parametrize("reduction", ["none", "sum", "mean", "token_mean"])
def test_it_replaces_pytorch_crf(batch_first, reduction):
    peer = pytest.importorskip("torchcrf", reason="pytorch-crf is absent").CRF
    layers = [(torch.manual_seed(0), kind(4, batch_first).double())[1] for kind in (nn.CRF, peer)]
    torch.testing.assert_close(*(layer.state_dict() for layer in layers))
    assert repr(layers[0]) == repr(layers[1])
    given = torch.randn(3, 5, 4).double(), torch.randint(4, (3, 5)), torch.arange(5) < torch.tensor([[5], [1], [3]])
    emissions, tags, mask = (part if batch_first else part.transpose(0, 1) for part in given)
    emissions.requires_grad_()
    answers = []
    for layer in layers:
        value = layer(emissions, tags, mask, reduction)
        answers.append((value, torch.autograd.grad(value.sum(), [emissions, *layer.parameters()])))
    torch.testing.assert_close(*answers)
    assert layers[0].decode(emissions, mask) == layers[1].decode(emissions, mask)
    wrong = [(emissions[0], tags), (emissions[..., :2], tags), (emissions, tags[:2])]
    for arguments in [*wrong, (emissions, tags, mask[:2]), (emissions, tags, mask, "max")]:
        with pytest.raises(ValueError) as theirs:
            layers[1](*arguments)
        with pytest.raises(ValueError, match=re.escape(str(theirs.value))):
            layers[0](*arguments)


@pytest.mark.filterwarnings("ignore:the tags of row")
@pytest.mark.parametrize("letters, legal", [("OBI", "(O|BI*)*"), ("OBIES", "(O|S|BI*E)*")])
def test_schemes_marginals_nbest_and_partial_labels_against_enumeration(letters, legal):
    torch.manual_seed(0)
    size = len(letters)
    crf = nn.CRF(size, True, labels=["O", *(f"{letter}-X" for letter in letters[1:])]).double()
    emissions = torch.randn(1, 3, size, dtype=torch.float64, requires_grad=True)
    paths = torch.tensor(list(itertools.product(range(size), repeat=3)))
    probs = crf(emissions.expand(len(paths), -1, -1), paths, reduction="none").exp().detach()
    assert (probs > 0).tolist() == [bool(re.fullmatch(legal, "".join(letters[n] for n in path))) for path in paths]
    assert probs.sum().item() == pytest.approx(1)
    one_hot = torch.eye(size).double()[paths]
    torch.testing.assert_close(crf.marginals(emissions)[0], torch.einsum("p,ptk->tk", probs, one_hot))
    best = probs.argsort(descending=True)[:3]
    assert crf.nbest(emissions, 3) == [[(paths[n].tolist(), pytest.approx(probs[n].log().item())) for n in best]]
    partial = torch.tensor([[-1, 1, -100]])
    assert crf(emissions, partial).exp().item() == pytest.approx(probs[paths[:, 1] == 1].sum().item())
    allowed = (torch.arange(size) != 1).expand(1, 3, size)
    assert crf(emissions, allowed).exp().item() == pytest.approx(probs[(paths != 1).all(1)].sum().item())
    assert torch.autograd.gradcheck(lambda given: crf(given, partial), [emissions])
    assert ps.infer(crf.chains(emissions)[0]).best().states == tuple(crf.labels[n] for n in crf.decode(emissions)[0])
    gradients = torch.autograd.grad(crf(emissions, torch.tensor([[0, 2, 0]])), [emissions, *crf.parameters()])
    assert not any(gradient.any() for gradient in gradients)


def test_masked_positions_are_passed_over():
    crf = nn.CRF(3)
    emissions = torch.randn(4, 1, 3)
    tags = torch.tensor([[0], [99], [2], [1]])
    emissions[1], mask, kept = math.nan, tags < 3, [0, 2, 3]
    value = crf(emissions.requires_grad_(), tags, mask)
    torch.testing.assert_close(value, crf(emissions[kept], tags[kept]))
    assert torch.autograd.grad(value, emissions)[0].isfinite().all()
    torch.testing.assert_close(crf.marginals(emissions, mask)[kept], crf.marginals(emissions[kept]))
    with pytest.raises(ValueError, match="no tag 99"):
        crf(torch.zeros(4, 1, 3), tags)


EVERY_MASK = torch.tensor(list(itertools.product([False, True], repeat=4)))


@pytest.mark.parametrize("kind", [torch.bool, torch.uint8, torch.long, torch.float32, torch.bfloat16], ids=str)
@pytest.mark.parametrize("batch_first", [False, True])
def test_every_mask_gives_what_pytorch_crf_gives_for_the_kept_positions(kind, batch_first):
    torch.manual_seed(0)
    crf = nn.CRF(3, batch_first).double()
    peer = pytest.importorskip("torchcrf", reason="pytorch-crf is absent").CRF(3, batch_first=True).double()
    peer.load_state_dict(crf.state_dict())
    emissions = torch.randn(16, 4, 3).double().masked_fill(~EVERY_MASK[..., None], math.nan).requires_grad_()
    tags = torch.randint(3, (16, 4)).masked_fill(~EVERY_MASK, -100)

    likelihoods, paths = [torch.zeros(1).double()], [[]]  # the first row has nothing unmasked
    for row, kept in list(enumerate(EVERY_MASK))[1:]:
        scores, whole = emissions[None, row, kept], kept[None, kept]
        likelihoods.append(peer(scores, tags[None, row, kept], whole, "none"))
        paths += peer.decode(scores, whole)
    expected = torch.cat(likelihoods)

    def arranged(tensor):
        return tensor if batch_first else tensor.transpose(0, 1)

    scores, target, mask = map(arranged, (emissions, tags, EVERY_MASK.to(kind)))
    weights = torch.linspace(-1, 2, 16).double()
    gradients = torch.autograd.grad(expected @ weights, [emissions, *peer.parameters()], retain_graph=True)
    for given in target, target[..., None] == torch.arange(3):
        found = crf(scores, given, mask, "none")
        torch.testing.assert_close(found, expected)
        torch.testing.assert_close(torch.autograd.grad(found @ weights, [emissions, *crf.parameters()]), gradients)
    torch.testing.assert_close(crf(scores, target, mask, "mean"), expected.mean())
    torch.testing.assert_close(crf(scores, target, mask, "token_mean"), expected.sum() / 32)
    assert crf.decode(scores, mask) == paths == [best[0][0] for best in crf.nbest(scores, 2, mask)]
    assert [len(chain) for chain in crf.chains(scores, mask)] == EVERY_MASK.sum(1).tolist()
    marginals = (tags[..., None] == torch.arange(3)).double() - torch.autograd.grad(expected.sum(), emissions)[0]
    torch.testing.assert_close(crf.marginals(scores, mask), arranged(marginals))


@pytest.mark.parametrize("rows, length", [(2, 3), (2, 0), (0, 3)])
@pytest.mark.parametrize("reduction", ["sum", "mean", "token_mean"])
def test_a_batch_with_nothing_to_tag(rows, length, reduction):
    crf, emissions = nn.CRF(3, batch_first=True), torch.randn(rows, length, 3, requires_grad=True)
    mask = torch.zeros(rows, length, dtype=torch.long)
    value = crf(emissions, mask - 100, mask, reduction)
    assert value == 0 and not any(part.any() for part in torch.autograd.grad(value, [emissions, *crf.parameters()]))
    assert crf.decode(emissions, mask) == [[]] * rows
    assert crf.nbest(emissions, 2, mask) == [[([], 0)]] * rows
    assert torch.equal(crf.marginals(emissions, mask), torch.zeros(rows, length, 3))


def test_an_additive_mask_is_refused():
    with pytest.raises(ps.PathsumError, match="mask holds -inf"):
        nn.CRF(3).decode(torch.zeros(2, 1, 3), torch.tensor([[0], [-math.inf]]))
