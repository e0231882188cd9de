"""Checking and holding the numbers that users give."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grammars.errors import PathsumError

Array = NDArray[Any]

# People write log zero as -1e30, or as the lowest float. Such a *mask* would round away whatever is added to it, so a
# log weight from here down becomes -inf as it comes in. No real weight is lost: here a float has no decimals left.
LEAST_MASK = -1e15
LOWEST_HALF = -65504.0


class Sparse(NamedTuple):
    """The nonzero entries of a matrix, by row and then column."""

    shape: tuple[int, int]
    row: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, shape: tuple[int, int], row: Any, column: Any, value: Any) -> Sparse:
        row = np.asarray(row, np.int64)
        column = np.asarray(column, np.int64)
        value = np.asarray(value, float)
        order = np.argsort(row * shape[1] + column, kind="stable")
        order = order[value[order] != 0]
        return cls(shape, row[order], column[order], value[order])

    def dense(self) -> Array:
        matrix = np.zeros(self.shape)
        matrix[self.row, self.column] = self.value
        return matrix


class Parameters(NamedTuple):
    """A model's weights end to end, as training and `normalized` see them.

    Weights with the same `row` form one distribution. `groups` names the stretches that can be frozen.
    """

    log_weights: Array
    row: Array
    groups: dict[str, slice]

    @classmethod
    def join(cls, **groups: tuple[Array, Array]) -> Parameters:
        ends = np.cumsum([len(row) for _, row in groups.values()]).tolist()
        return cls(
            np.concatenate([log_weights for log_weights, _ in groups.values()]),
            np.concatenate([row for _, row in groups.values()]).astype(np.int64),
            {name: slice(begin, end) for name, begin, end in zip(groups, [0, *ends], ends)},
        )

    def normalized(self) -> Array:
        """Weights whose rows sum to 1; a row of zeros stays one."""
        totals = log_sum_by(self.row, self.log_weights, int(self.row.max(initial=0)) + 1)
        return np.exp(self.log_weights - np.where(totals > -np.inf, totals, 0)[self.row])


def log(weights: Any) -> Array:
    """The natural log, with -inf for zero and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(weights)


def masks_as_zeros(log_weights: Array) -> Array:
    """With -inf for each mask. It is a new array only if it has one, and NaN stays."""
    if np.fmin.reduce(log_weights, axis=None, initial=0) > LEAST_MASK:
        return log_weights
    return np.where(log_weights <= LEAST_MASK, -np.inf, log_weights)


def exp(log_weight: float) -> float:
    """The weight itself, with inf past the range of a float."""
    return math.exp(log_weight) if log_weight < 709.78 else math.inf


def scaled_logs(log_weights: Array, scale: float, added: float | Array = 0.0) -> Array:
    """`log_weights` times `scale`, plus `added`. A weight of zero stays zero, even at scale 0."""
    if not (isinstance(scale, Real) and 0 <= scale < math.inf):
        raise PathsumError(f"scale must be a finite number from 0 up, not {scale!r}")
    if np.asarray(added).dtype.kind not in "fiu" or not np.isfinite(added).all():
        raise PathsumError(f"per_word must be a finite number, not {added!r:.60}")
    return affine_logs(log_weights, float(scale), added)


def affine_logs(log_weights: Array, scale: float, added: float | Array = 0.0) -> Array:
    """`scaled_logs` for numbers that the caller has checked. The scale may be negative, and NaN stays."""
    is_zero = np.asarray(log_weights) == -np.inf
    with np.errstate(over="ignore"):
        result = np.where(is_zero, 0.0, log_weights) * scale + added
    if (~is_zero & ((result <= LEAST_MASK) | (result == np.inf))).any():
        raise PathsumError(f"a log weight overflows at scale {scale:g}; use a smaller scale or per_word")
    return np.where(is_zero, -np.inf, result)


def max_by(group: Array, values: Array, size: int) -> Array:
    peak = np.full(size, -np.inf)
    np.maximum.at(peak, group, values)
    return peak


def log_sum_by(group: Array, log_values: Array, size: int) -> Array:
    """The log of the summed weight in each of `size` groups."""
    peak = max_by(group, log_values, size)
    shift = np.where(np.isfinite(peak), peak, 0)
    with np.errstate(over="ignore"):
        return shift + log(np.bincount(group, np.exp(log_values - shift[group]), size))


def log_sum(log_values: Array) -> float:
    return float(log_sum_by(np.zeros(len(log_values), np.int64), log_values, 1)[0])


def weighted_sum(counts: Array, values: Array) -> float:
    used = counts > 0
    return float(counts[used] @ values[used]) if (values[used] > -np.inf).all() else -math.inf


def checked(values: Any, describe: Callable[..., str], *, logs: bool = False) -> Array:
    """`values` as a new float array. `describe(*index)` names an entry for the error.

    A weight is finite and not negative; a log weight is finite or -inf, which a mask becomes.
    """
    try:
        array = np.array(as_floats(values, "weights") if _is_half(values) else values, dtype=float)
        if isinstance(values, list) and array.ndim != 1:
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        index = next((index for index, value in enumerate(values) if not _is_number(value)), 0)
        raise PathsumError(f"{describe(index)} must be a number, not {values[index]!r}") from None
    # A NaN shows in both, and fails each test.
    least = np.minimum.reduce(array, axis=None, initial=0)
    most = np.maximum.reduce(array, axis=None, initial=0)
    if not (most < np.inf and (logs or least >= 0)):
        good = array < np.inf if logs else (array >= 0) & (array < np.inf)
        place = np.unravel_index(np.argmin(good), array.shape)
        rule = "a log weight must be finite or -inf" if logs else "a weight must be finite and not negative"
        raise PathsumError(f"{describe(*map(int, place))} is {array[place]}; {rule}")
    return masks_as_zeros(array) if least <= LEAST_MASK else array


def _is_number(value: Any) -> bool:
    try:
        return np.ndim(value) == 0 and isinstance(float(value), float)
    except (TypeError, ValueError, OverflowError):
        return False


def as_floats(values: Any, what: str) -> Array:
    """In float64. A tensor may be of any float type, on any device, and may carry a gradient.

    The lowest float16 becomes -inf. It is that type's way to write log zero, and in float64 would pass for a weight.
    """
    was_half = _is_half(values)
    if hasattr(values, "detach"):
        values = values.detach().cpu().double()
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError, OverflowError):
        raise PathsumError(f"{what} must be a rectangular array of numbers") from None
    return np.where(array == LOWEST_HALF, -np.inf, array) if was_half else array


def _is_half(values: Any) -> bool:
    """Whether it is an array or a tensor of float16."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, np.dtype):
        return dtype.type is np.float16
    return str(dtype) == "torch.float16"


def shaped(values: Any, what: str, *shapes: tuple[int | None, ...]) -> Array:
    """`values` as a float array of one of `shapes`, where None stands for any size."""
    array = as_floats(values, what)
    for shape in shapes:
        if array.ndim == len(shape) and all(want in (None, have) for want, have in zip(shape, array.shape)):
            return array
    wanted = " or ".join(str(shape).replace("None", "any") for shape in shapes)
    raise PathsumError(f"{what} has shape {array.shape}; expected {wanted}")


def mapping(value: Any, what: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise PathsumError(f"{what} must be a dict from names to weights, not {type(value).__name__}")
    return value


def vector(weights: Any, index: Mapping[Hashable, int], what: str, *, logs: bool = False) -> Array:
    """A dict of weights as an array over `index`."""
    names = list(mapping(weights, what))
    result = np.full(len(index), -np.inf if logs else 0.0)
    result[[index[name] for name in names]] = checked(
        list(weights.values()), lambda entry: f"the {what} weight of {names[entry]!r}", logs=logs
    )
    return result


def numbered(names: Iterable[Hashable]) -> dict[Hashable, int]:
    """Each distinct name with its rank by first appearance."""
    try:
        return {name: rank for rank, name in enumerate(dict.fromkeys(names))}
    except TypeError as error:
        raise PathsumError(f"a state or symbol must be hashable, such as a str, an int or a tuple ({error})") from None


def in_id_order(names: Iterable[Hashable], columns_of: str | None = None) -> tuple[Hashable, ...]:
    """A dict between names and ids, either way round, means its ids. Anything else is in order already.

    `columns_of` names the dict, for an error, where its ids stand for columns and so may have no gaps.
    """
    if not isinstance(names, Mapping) or isinstance(names, Counter):
        return tuple(names.tolist() if isinstance(names, np.ndarray) else names)
    if all(isinstance(label, Integral) for label in names.values()):
        pairs = [(int(label), name) for name, label in names.items()]
    elif all(isinstance(label, Integral) and isinstance(name, str) for label, name in names.items()):
        pairs = [(int(label), name) for label, name in names.items()]
    else:
        return tuple(names)
    pairs.sort(key=lambda pair: pair[0])
    for (before, first), (after, second) in zip(pairs, pairs[1:]):
        if columns_of and after != before + 1:
            problem = f"gives {first!r} the id {before} and {second!r} the id {after}"
            raise PathsumError(f"{columns_of} {problem}; ids must run without gaps or repeats, one for each column")
    return tuple(name for _, name in pairs)


def named(names: Iterable[Hashable] | None, size: int, what: str) -> tuple[Hashable, ...]:
    """`size` distinct names; 0, 1, ... by default."""
    if names is None:
        return tuple(range(size))
    given = in_id_order(names, what)
    if len(given) != size:
        raise PathsumError(f"{what} has {len(given)} names for {size} {what}")
    if len(numbered(given)) != size:
        twice = next(name for name in given if given.count(name) > 1)
        raise PathsumError(f"{what} names {twice!r} twice")
    return given


def whole_number(value: Any, what: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise PathsumError(f"{what} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def checked_arcs(arcs: Iterable[Sequence[Any]], *fields: str) -> list[Sequence[Any]]:
    rows = list(arcs)
    for number, arc in enumerate(rows):
        if isinstance(arc, str) or not hasattr(arc, "__len__") or len(arc) != len(fields):
            raise PathsumError(f"arc {number} is {arc!r}; expected ({', '.join(fields)})")
    return rows


def check_not_negative(**options: object) -> None:
    """Each must be None, or a finite number from 0 up."""
    for name, value in options.items():
        if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise PathsumError(f"{name} must be a finite number from 0 up, not {value!r}")
