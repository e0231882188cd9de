"""The one bridge to autograd. A solver takes float64 arrays, and returns each row's log total and a pullback."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from grammars.errors import PathsumError
from grammars.weights import Array, as_floats
from pathsum.nn.transforms import one_at_a_time, refuse_tracing, uncompiled

# A vector-Jacobian product: from a weight for each row to the gradient of each array.
Pullback = Callable[[Array], Sequence[Array]]
# It is called with the arrays, whether a gradient will be wanted, and then each of the fixed values.
Solver = Callable[..., tuple[Array, Pullback]]


def log_totals(solve: Solver, tensors: Sequence[Tensor], fixed: Sequence[object]) -> Tensor:
    """The solver's totals, in float64 on the CPU, with a gradient for each of `tensors`.

    `fixed` has whatever else the solver reads that may be a tensor or hold some, such as lengths and targets.
    """
    refuse_tracing()
    wants_gradient = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)
    fixed = [list(value) if isinstance(value, Iterator) else value for value in fixed]  # each may be read again
    totals, _ = _LogTotals.apply(_Call(solve, wants_gradient), fixed, *tensors)
    return totals


def as_tensor(value: object, name: str) -> Tensor:
    """The argument called `name`, as a tensor of floats."""
    if not isinstance(value, Tensor):
        return torch.from_numpy(as_floats(value, name).copy())
    if not value.is_floating_point():
        raise PathsumError(f"{name} must be a tensor of floats, not of {value.dtype}")
    return value


def by_row(gradients: Array) -> Pullback:
    """The pullback for one array whose first axis is the batch's, given each row's own gradient."""
    shape = (-1,) + (1,) * (gradients.ndim - 1)
    return lambda weights: [gradients * weights.reshape(shape)]


def threads() -> int:
    """How many threads a solver may use: as many as PyTorch does."""
    return torch.get_num_threads()


def check_overflow(totals: Array) -> None:
    wrong = np.flatnonzero(~(totals < np.inf))
    if len(wrong):
        raise PathsumError(f"the log total of row {wrong[0]} overflows; its scores are too large")


class SecondDerivativeError(PathsumError, RuntimeError):
    """It is a RuntimeError too, which is what PyTorch's own functions raise for this."""


class _Call:
    """One call's solver, and the pullback from each run of it.

    Under vmap there is a run for each sample. A run's number travels as a tensor, so that vmap itself pairs each
    sample's gradient with the right run, however the transforms are nested.
    """

    def __init__(self, solve: Solver, wants_gradient: bool) -> None:
        self._solve = solve
        self._wants_gradient = wants_gradient
        self._runs: list[tuple[Array, Pullback]] = []  # which rows are possible, and the pullback

    def run(self, tensors: Sequence[Tensor], fixed: Sequence[object]) -> tuple[Array, int]:
        """Runs the solver. Returns the totals, and the run's number."""

        def solved(wants_gradient: bool) -> tuple[Array, Pullback]:
            arrays = [as_floats(tensor, "a tensor") for tensor in tensors]
            return self._solve(arrays, wants_gradient, *fixed)

        totals, pullback = solved(self._wants_gradient)
        check_overflow(totals)
        if not self._wants_gradient:
            # Forward mode, and vmap inside a gradient, ask for a gradient with no sign of it beforehand.
            pullback = _deferred(lambda: solved(True)[1])
        self._runs.append((totals > -np.inf, pullback))
        return totals, len(self._runs) - 1

    def gradients(self, run: int, weights: Array) -> Sequence[Array]:
        """The gradients of a run's weighted totals. An impossible row adds nothing, whatever its weight."""
        is_possible, pullback = self._runs[run]
        with np.errstate(invalid="ignore", over="ignore"):  # loss scaling sends infinities on purpose
            return pullback(np.where(is_possible, weights, 0.0))


def _deferred(make: Callable[[], Pullback]) -> Pullback:
    """A pullback that is made when it is first called."""
    made = functools.cache(make)
    return lambda weights: made()(weights)


def _with_signature(forward: Callable[..., Any]) -> Callable[..., Any]:
    """PyTorch inspects a `forward` at every call, which is quick only if it carries its signature."""
    vars(forward)["__signature__"] = inspect.signature(forward)
    return forward


class _LogTotals(torch.autograd.Function):
    """Its outputs are the totals and the number of the run."""

    @staticmethod
    @_with_signature
    def forward(call: _Call, fixed: Sequence[object], *tensors: Tensor) -> tuple[Tensor, Tensor]:
        totals, run = call.run(tensors, fixed)
        return torch.tensor(totals, device="cpu"), torch.tensor(run, device="cpu")

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.call, _, *tensors = inputs
        totals, run = output
        ctx.rows = len(totals)
        ctx.save_for_backward(run, *tensors)
        ctx.save_for_forward(run, *tensors)

    @staticmethod
    @uncompiled  # a compiled training step may call backward itself
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        weights = upstream[0]
        run, *tensors = ctx.saved_tensors
        if not _is_grads_batched(weights):
            return None, None, *_Gradients.apply(ctx.call, weights, run, *tensors)
        # These weights cannot become an array, so PyTorch multiplies them by the Jacobian.
        sums = [torch.zeros_like(tensor) for tensor in tensors]
        for row, gradients in enumerate(_gradients_of_rows(ctx, run, tensors)):
            sums = [total + weights[row] * gradient for total, gradient in zip(sums, gradients)]
        return None, None, *sums

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> tuple[Tensor, None]:
        """Forward mode: a row's derivative is the inner product of its gradients with the tangents."""
        run, *tensors = ctx.saved_tensors
        _, _, *of_tensors = tangents
        derivatives = [torch.zeros(0, dtype=torch.float64, device="cpu")]  # so that a batch may have no rows
        for gradients in _gradients_of_rows(ctx, run, tensors):
            products = list(map(_inner_product, gradients, of_tensors))
            derivatives.append(torch.stack(products).sum(0, keepdim=True))
        return torch.cat(derivatives), None

    @staticmethod
    def vmap(info: Any, axes: Any, *arguments: Any) -> tuple[Any, int]:
        return one_at_a_time(_LogTotals.apply, info.batch_size, axes, arguments)


def _is_grads_batched(weights: Tensor) -> bool:
    """Whether the weights come from autograd.grad(is_grads_batched=True) or a vectorized jacobian.

    Those use an older vmap, whose tensors cannot be unwrapped.
    """
    try:
        weights.detach()
    except RuntimeError:
        return True
    return False


def _gradients_of_rows(ctx: Any, run: Tensor, tensors: Sequence[Tensor]) -> Iterator[tuple[Tensor, ...]]:
    """The Jacobian, a row at a time, at the cost of a pullback for each."""
    for only_this_row in torch.eye(ctx.rows, dtype=torch.float64, device="cpu"):
        yield _Gradients.apply(ctx.call, only_this_row, run, *tensors)


def _inner_product(gradient: Tensor, tangent: Tensor) -> Tensor:
    tangent = torch.where(gradient == 0, 0, tangent)  # padding may hold NaN
    return (gradient.cpu().double() * tangent.cpu().double()).sum()


class _Gradients(torch.autograd.Function):
    """The pullback, as a function of its own.

    It takes the tensors that a gradient depends on, so that its derivative is an error and not a silent zero.
    """

    @staticmethod
    @_with_signature
    def forward(call: _Call, weights: Tensor, run: Tensor, *tensors: Tensor) -> tuple[Tensor, ...]:
        gradients = call.gradients(int(run), weights.detach().cpu().double().numpy())
        return tuple(torch.from_numpy(gradient).to(tensor) for gradient, tensor in zip(gradients, tensors))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """torch.func demands this method, though there is no gradient to prepare for."""

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> NoReturn:
        raise SecondDerivativeError("pathsum.nn gives first derivatives only, and this asks for a second derivative")

    jvp = backward

    @staticmethod
    def vmap(info: Any, axes: Any, *arguments: Any) -> tuple[Any, int]:
        return one_at_a_time(_Gradients.apply, info.batch_size, axes, arguments)
