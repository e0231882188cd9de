"""A loss and its backward pass against pytorch-crf, PyTorch's CTC and torch-struct; and a tagger trained that way."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Row, agree, calibration_rows, ewt, peer, raced, versus, without_denormals
from benchmarks.parsing import dense_pcfg


def _libraries() -> tuple[Any, Any]:
    torch = peer("torch")
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32)
    torch.manual_seed(0)
    return torch, peer("pathsum.nn")


def _race(ours: Callable[[], Any], theirs: Callable[[], Any], leaves: Sequence[Any], tolerance: float) -> list[float]:
    """The two times, once the losses and the gradients are seen to agree."""

    def step(loss: Callable[[], Any]) -> Callable[[], Any]:
        return lambda: (value := loss(), *peer("torch").autograd.grad(value, leaves))

    results = raced(step(ours), step(theirs))
    for mine, other in zip(results[0][1], results[1][1]):
        agree(mine.detach().numpy(), other.detach().numpy(), tolerance)
    return [seconds for seconds, _ in results]


def crf() -> Iterator[Row]:
    torch, nn = _libraries()
    layer, other = nn.CRF(17, batch_first=True), peer("torchcrf").CRF(17, batch_first=True)
    for name, parameter in layer.named_parameters():
        setattr(other, name, parameter)
    scores, tags = torch.randn(64, 40, 17, requires_grad=True), torch.randint(17, (64, 40))
    mask, leaves = torch.ones(64, 40, dtype=torch.bool), [scores, *layer.parameters()]
    for name, loss, target in ("pytorch-crf", other, 5), ("pytorch-crf, compiled", torch.compile(other), None):
        ours, theirs = _race(partial(layer, scores, tags, mask), partial(loss, scores, tags, mask), leaves, 1e-3)
        yield versus("CRF, 64 × 40 × 17", ours, name, theirs, target)


def ctc() -> Iterator[Row]:
    torch, nn = _libraries()
    targets, flat = torch.randint(1, 32, (16, 100)), torch.randn(16, 500, 32)
    aligned = torch.zeros(16, 500, dtype=torch.long)
    aligned[:, ::5] = targets

    def row(job: str, logits: Any) -> Row:
        def loss() -> Any:
            scores = logits.log_softmax(2).transpose(0, 1)
            return torch.nn.functional.ctc_loss(scores, targets, [500] * 16, [100] * 16, reduction="sum")

        def total() -> Any:
            return -nn.frames_log_total(targets, logits.log_softmax(2), blank=0).sum()

        with without_denormals():
            ours, theirs = _race(total, loss, [logits.requires_grad_()], 1e-2)  # the peer sums in float32
        return versus(f"CTC, 16 × 500 frames × 32, 100 labels, {job}", ours, "ctc_loss", theirs, 2)

    yield row("flat scores", flat.clone())
    yield row("peaked scores", 3 * flat + 30 * torch.nn.functional.one_hot(aligned, 32))


def grammar_gradient() -> Iterator[Row]:
    (torch, nn), structures = _libraries(), peer("torch_struct")
    grammar, *weights = dense_pcfg(30, 60, 100)
    leaves = [torch.tensor(np.log(part)).float().requires_grad_() for part in weights]
    for count in 1, 4:
        yield _grammar_row(torch, nn, structures, grammar, leaves, count)


def _grammar_row(torch: Any, nn: Any, structures: Any, grammar: Any, leaves: list[Any], count: int) -> Row:
    (root, binary, emit), ids = leaves, torch.randint(100, (count, 20))
    inputs = [[f"w{word}" for word in row] for row in ids.tolist()]

    def total() -> Any:
        return nn.grammar_log_total(grammar, torch.cat([part.flatten() for part in leaves]), inputs).sum()

    def loss() -> Any:
        with warnings.catch_warnings(action="ignore"):
            return (
                structures.CKY()
                .sum((emit.T[ids].contiguous(), binary.repeat(count, 1, 1, 1), root.expand(count, -1)))
                .sum()
            )

    with without_denormals():
        ours, theirs = _race(total, loss, leaves, 1e-3)
    return versus(f"Dense PCFG, 30 + 60 symbols, {count} × 20 words", ours, "torch-struct", theirs, 30)


def _features(words: list[str]) -> list[list[str]]:
    """Each word's form, affixes and shape, and its neighbours' forms, endings and shapes."""
    lower = ["<s>", *(word.lower() for word in words), "</s>"]
    shapes = ["<s>", *map(_shape, words), "</s>"]
    return [
        [
            f"form {words[at - 1]}",
            *(f"prefix{size} {lower[at][:size]}" for size in (1, 2, 3, 4)),
            *(f"suffix{size} {lower[at][-size:]}" for size in (1, 2, 3, 4)),
            *(f"word{side} {lower[at + side]}" for side in (-1, 0, 1)),
            *(f"shape{side} {shapes[at + side]}" for side in (-1, 0, 1)),
            *(f"ending{side} {lower[at + side][-3:]}" for side in (-1, 1)),
        ]
        for at in range(1, len(words) + 1)
    ]


def _character_class(character: str) -> str:
    if character.isupper():
        return "X"
    if character.isalpha():
        return "x"
    return "d" if character.isdigit() else character


def _shape(word: str) -> str:
    classes = "".join(map(_character_class, word))
    return re.sub(r"(.)\1+", r"\1\1", classes)


def crf_tagger(epochs: int = 8, batch_size: int = 32, dropout: float = 0.25) -> Iterator[Row]:
    """A linear layer under `nn.CRF`, by Adagrad, with features dropped at random."""
    torch, nn = _libraries()
    features = {part: [_features([word for word, _ in s]) for s in ewt(part)] for part in ("train", "test")}
    seen = Counter(feature for sentence in features["train"] for word in sentence for feature in word)
    index = {feature: number for number, feature in enumerate(seen, 1)}
    names = sorted({tag for sentence in ewt("train") for _, tag in sentence})
    train, test = (
        [
            (
                torch.tensor([[index.get(f, 0) for f in word] for word in own]),
                torch.tensor([names.index(t) for _, t in s]),
            )
            for own, s in zip(features[part], ewt(part))
        ]
        for part in ("train", "test")
    )
    linear = torch.nn.Embedding(len(index) + 1, len(names), padding_idx=0, sparse=True)
    torch.nn.init.zeros_(linear.weight)
    layer = nn.CRF(len(names), batch_first=True)
    optimizer = torch.optim.Adagrad([*linear.parameters(), *layer.parameters()], lr=0.1)

    def scored(batch: list[Any], dropped: float) -> tuple[Any, Any, Any]:
        ids, tags = torch.cat([ids for ids, _ in batch]), [tags for _, tags in batch]
        scores = linear(ids * (torch.rand(ids.shape) >= dropped)).sum(1) / (1 - dropped)
        padded = torch.nn.utils.rnn.pad_sequence(tags, True, -1)
        return torch.nn.utils.rnn.pad_sequence(scores.split([*map(len, tags)]), True), padded, padded >= 0

    with torch.sparse.check_sparse_tensor_invariants(False):
        for _ in range(epochs):
            for numbers in torch.randperm(len(train)).split(batch_size):
                optimizer.zero_grad()
                (-layer(*scored([train[number] for number in numbers], dropout))).backward()
                optimizer.step()
    with torch.no_grad():
        scores, tags, mask = scored(test, 0)
    table, wanted = layer.marginals(scores, mask)[mask].numpy(), tags[mask].numpy()
    right, hard = table.argmax(axis=1) == wanted, np.concatenate(layer.decode(scores, mask)) == wanted
    goal = "94%" + ", **missed**" * bool(right.mean() < 0.94)
    yield Row("EWT test, UPOS accuracy, CRF", f"marginal: {right.mean():.2%}", f"Viterbi: {hard.mean():.2%}", "", goal)
    yield from calibration_rows(table.max(axis=1), right)
