"""A linear-chain CRF layer with the calls, parameters and saved state of pytorch-crf's."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from grammars.chain import Chains
from grammars.errors import NoPathError, PathsumError, PathsumWarning
from grammars.support.options import checks_options
from grammars.weights import Array, as_floats, named, whole_number
from pathsum.batches.tagging import ChainBatch
from pathsum.nn.autograd import Pullback, as_tensor, log_totals, threads
from pathsum.nn.likelihood import allowed_tags, check_range, kept_chains, log_likelihoods
from pathsum.nn.precision import rounded
from pathsum.nn.transforms import on_values, uncompiled
from pathsum.questions.tag_schemes import Forbidden, TagSet

REDUCTIONS = ("none", "sum", "mean", "token_mean")

Answer = TypeVar("Answer")


class CRF(torch.nn.Module):
    """A linear-chain CRF, which can take the place of pytorch-crf's.

    Emissions are (T, B, K), or (B, T, K) with `batch_first`; tags and masks lack the last axis. A mask may be off
    anywhere. The positions where it is off are passed over, so that their neighbours become adjacent.

    Parameters
    ----------
    num_tags : int
        The number of tags, K.
    batch_first : bool, default False
        Whether the batch is the first axis.
    labels : sequence of str, optional
        The tags' names, such as O, B-PER and I-PER. Sequences that break their scheme are then impossible.
    scheme : str, optional
        "IO", "IOB1", "BIO" (or "IOB2"), "IOE1", "IOE2" or "BIOES" (or "IOBES", "BILOU", "BMES", "BMEWO"). By default
        it is told from the labels. IOB1 and IOE1 must be named, since they have the labels of BIO and IOE2.

    Attributes
    ----------
    start_transitions, transitions, end_transitions : torch.nn.Parameter
        Log scores, shaped (K,), (K, K) as [from, to], and (K,). They are all of the saved state.
    forbidden_starts, forbidden_transitions, forbidden_ends : Tensor
        What the scheme rules out, as booleans of the same shapes. They stay on the CPU.

    Raises
    ------
    PathsumError
        If the labels are not `num_tags` distinct entity tags, or do not fit the scheme.

    Examples
    --------
    >>> crf = CRF(3, batch_first=True, labels=["O", "B-PER", "I-PER"], scheme="IOB1")
    >>> crf.decode(torch.tensor([[[0.0, 0, 9], [0, 9, 0], [9, 0, 0]]]))
    [[2, 1, 0]]
    """

    @checks_options
    def __init__(
        self,
        num_tags: int,
        batch_first: bool = False,
        *,
        labels: Sequence[str] | None = None,
        scheme: str | None = None,
    ) -> None:
        if num_tags <= 0:
            raise PathsumError(f"invalid number of tags: {num_tags}")
        if labels is None and scheme is not None:
            raise PathsumError("a scheme needs the tags' names; give labels= too")
        super().__init__()
        self.num_tags, self.batch_first, self.scheme = num_tags, batch_first, scheme
        self.labels = None if labels is None else named(labels, num_tags, "labels")
        self.start_transitions = torch.nn.Parameter(torch.empty(num_tags))
        self.end_transitions = torch.nn.Parameter(torch.empty(num_tags))
        self.transitions = torch.nn.Parameter(torch.empty(num_tags, num_tags))
        self._forbid()
        self.reset_parameters()

    def _forbid(self) -> None:
        """These are not buffers, which loaders leave as uninitialised memory and averagers try to average."""
        size = self.num_tags
        if self.labels is None:
            forbidden = Forbidden(np.zeros(size, bool), np.zeros((size, size), bool), np.zeros(size, bool))
        else:
            forbidden = TagSet(self.labels, self.scheme).forbidden()
        # from_numpy gives real values even while a model is being built on the meta device.
        self.forbidden_starts = torch.from_numpy(forbidden.starts)
        self.forbidden_transitions = torch.from_numpy(forbidden.transitions)
        self.forbidden_ends = torch.from_numpy(forbidden.ends)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "scheme" not in state:  # pickled by version 0.1.0, in which what is forbidden lay in buffers
            del self.forbidden_starts, self.forbidden_transitions, self.forbidden_ends
            self.scheme = None
            self._forbid()

    def reset_parameters(self) -> None:
        """Uniform between -0.1 and 0.1."""
        for parameter in self.start_transitions, self.end_transitions, self.transitions:
            torch.nn.init.uniform_(parameter, -0.1, 0.1)

    def extra_repr(self) -> str:
        return f"num_tags={self.num_tags}"

    @uncompiled
    def forward(self, emissions: Tensor, tags: Tensor, mask: Tensor | None = None, reduction: str = "sum") -> Tensor:
        """The log likelihood of the tags.

        Parameters
        ----------
        emissions : Tensor
            Each tag's log score at each position.
        tags : Tensor
            Whole numbers, of which a negative one is unknown and is summed over. Or booleans shaped like the
            emissions, which say what is allowed at each position.
        mask : Tensor, optional
            Nonzero at the positions that count; of any type. By default, all count.
        reduction : {"sum", "none", "mean", "token_mean"}, default "sum"
            "mean" divides by the number of rows, and "token_mean" by the number of positions that count.

        Returns
        -------
        Tensor
            In the wider type of the emissions and the parameters, and in float32 at least under autocast. A row whose
            tags are impossible gives -inf, and one with every position masked gives 0. Neither has a gradient.

        Warns
        -----
        PathsumWarning
            If a row's tags break the scheme.
        """
        scores, mask = self._checked(emissions, mask)
        if reduction not in REDUCTIONS:
            raise PathsumError(f"invalid reduction: {reduction}")
        tags = self._checked_tags(emissions, tags)
        likelihoods = log_totals(self._solve, [scores, *self._weights()], [tags, mask])
        if reduction == "sum":
            likelihoods = likelihoods.sum()
        elif reduction == "mean":
            likelihoods = likelihoods.sum() / max(len(likelihoods), 1)
        elif reduction == "token_mean":
            likelihoods = likelihoods.sum() / mask.bool().sum().clamp(min=1).cpu()
        return rounded(likelihoods, scores, self.transitions)

    @uncompiled
    def decode(self, emissions: Tensor, mask: Tensor | None = None) -> list[list[int]]:
        """Each row's best tags, one for each position that is not masked."""

        def best(chains: Chains, kept: Array) -> list[list[int]]:
            paths = _batch(chains).best()
            found = [[] if path is None else cast(list[int], list(path.states)) for path in paths]
            for row in np.flatnonzero(kept.any(axis=1)):
                if not found[row]:
                    raise NoPathError(f"row {row} has no possible sequence of tags")
            return found

        return self._ask(best, emissions, mask)

    @uncompiled
    def nbest(self, emissions: Tensor, k: int, mask: Tensor | None = None) -> list[list[tuple[list[int], float]]]:
        """For each row, its `k` best (tags, log probability), best first; fewer if there are no more."""
        k = whole_number(k, "k")

        def ranked(chains: Chains, kept: Array) -> list[list[tuple[list[int], float]]]:
            found = _batch(chains).map(
                lambda post: [(list(path.states), path.log_weight - post.log_total) for path in post.nbest(k)]
            )
            for row in np.flatnonzero(~kept.any(axis=1)):
                found[row] = [([], 0.0)][:k]
            return [paths or [] for paths in found]

        return self._ask(ranked, emissions, mask)

    @uncompiled
    def marginals(self, emissions: Tensor, mask: Tensor | None = None) -> Tensor:
        """Each tag's probability, shaped like the emissions, with zeros where masked. It carries no gradient."""

        def padded(chains: Chains, kept: Array) -> Tensor:
            table = np.zeros((*kept.shape, self.num_tags))
            table[kept] = np.asarray(_batch(chains).marginals())
            return torch.from_numpy(table)

        table = self._rows_first(self._ask(padded, emissions, mask))
        return rounded(table, as_tensor(emissions, "emissions"), self.transitions)

    @uncompiled
    def chains(self, emissions: Tensor, mask: Tensor | None = None) -> Chains:
        """The rows as Chains, with `labels` as their states, for any other question of `infer` or `infer_many`."""
        return self._ask(lambda chains, _: chains, emissions, mask, self.labels)

    def _ask(
        self,
        question: Callable[[Chains, Array], Answer],
        emissions: Tensor,
        mask: Tensor | None,
        states: Sequence[Any] | None = None,
    ) -> Answer:
        """A question with no gradient, of the rows' chains and the positions that they have kept."""

        def answer(mask: Tensor, *tensors: Tensor) -> Answer:
            kept = _kept(mask)
            arrays = [as_floats(tensor, "a tensor") for tensor in tensors]
            return question(kept_chains(arrays, kept, states), kept)

        scores, mask = self._checked(emissions, mask)
        return on_values(answer, mask, scores, *self._weights())

    def _solve(self, arrays: Sequence[Array], _: bool, tags: Tensor, mask: Tensor) -> tuple[Array, Pullback]:
        kept = _kept(mask)
        target = tags.cpu().numpy()[kept]
        check_range(target, self.num_tags)
        chains = kept_chains(arrays, kept)
        likelihoods, pullback = log_likelihoods(chains, kept, target)
        for row in np.flatnonzero(likelihoods == -np.inf):
            if breach := self._breach(target[chains.bounds[row] : chains.bounds[row + 1]]):
                warnings.warn(f"the tags of row {row} are impossible, so it gives -inf: {breach}", PathsumWarning, 2)
                break
        return likelihoods, pullback

    def _breach(self, tags: Array) -> str | None:
        """How one row's tags break the scheme, if they do."""
        if self.labels is None:
            return None
        return TagSet(self.labels, self.scheme).breach(allowed_tags(tags, self.num_tags))

    def _weights(self) -> list[Tensor]:
        parameters = self.transitions, self.start_transitions, self.end_transitions
        forbidden = self.forbidden_transitions, self.forbidden_starts, self.forbidden_ends
        return [scores.cpu().masked_fill(where.cpu(), -math.inf) for scores, where in zip(parameters, forbidden)]

    def _rows_first(self, tensor: Tensor) -> Tensor:
        return tensor if self.batch_first else tensor.transpose(0, 1)

    def _checked(self, emissions: Tensor, mask: Tensor | None) -> tuple[Tensor, Tensor]:
        """Both with rows first. Only shapes are checked here, since vmap hides values."""
        emissions = as_tensor(emissions, "emissions")
        if emissions.dim() != 3:
            raise PathsumError(f"emissions must have dimension of 3, got {emissions.dim()}")
        if emissions.size(2) != self.num_tags:
            raise PathsumError(f"expected last dimension of emissions is {self.num_tags}, got {emissions.size(2)}")
        if mask is None:
            mask = torch.ones(emissions.shape[:2], dtype=torch.bool, device="cpu")
        _check_shape(emissions, mask, "mask")
        return self._rows_first(emissions), self._rows_first(mask)

    def _checked_tags(self, emissions: Tensor, tags: Tensor) -> Tensor:
        if tags.dtype == torch.bool and tags.shape == emissions.shape:
            return self._rows_first(tags)
        _check_shape(emissions, tags, "tags")
        if tags.is_floating_point() or tags.dtype == torch.bool:
            raise PathsumError(f"tags must be whole numbers, or booleans shaped like the emissions, not {tags.dtype}")
        return self._rows_first(tags).long()


def _batch(chains: Chains) -> ChainBatch:
    return ChainBatch(chains, threads(), {})


def _kept(mask: Tensor) -> Array:
    values = as_floats(mask, "mask")
    if not (values >= 0).all():  # an additive attention mask, of 0 and -inf, would be read the wrong way round
        raise PathsumError(f"mask holds {values.min():g}; it must be 1 at the positions that count, and 0 elsewhere")
    return values > 0


def _check_shape(emissions: Tensor, other: Tensor, name: str) -> None:
    if emissions.shape[:2] != other.shape:
        shapes = f"{tuple(emissions.shape[:2])} and {tuple(other.shape)}"
        raise PathsumError(f"the first two dimensions of emissions and {name} must match, got {shapes}")
