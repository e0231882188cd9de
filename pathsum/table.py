"""Numbers indexed by the user's own names."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from grammars.errors import LimitError, PathsumError, unknown_name
from grammars.support.display import Displayed
from grammars.support.lazy import cached_property
from grammars.weights import Array, log, log_sum_by, max_by, whole_number

MOST_CELLS = 500_000_000
SHOWN_ROWS, SHOWN_COLUMNS = 30, 10


class Axis:
    """What a table is indexed by along one dimension."""

    def __init__(self, name: str, labels: Sequence[Hashable]) -> None:
        self.name, self.labels = name, labels

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return {str(label): n for n, label in enumerate(self.labels)} | {
            label: n for n, label in enumerate(self.labels)
        }

    def find(self, label: Any) -> int | None:
        if isinstance(self.labels, range) and isinstance(label, (int, np.integer)):
            return int(label) if 0 <= label < len(self.labels) else None
        try:
            return self._index.get(label)
        except TypeError:
            return None

    def index(self, label: Any) -> int:
        found = self.find(label)
        if found is not None:
            return found
        if isinstance(self.labels, range):
            extent = f"they run from 0 to {len(self.labels) - 1}" if self.labels else "there are none"
            raise PathsumError(f"no {self.name} {label!r}; {extent}")
        raise unknown_name(self.name, label, self.labels)


class Table(Displayed):
    """table[1, "ADJ"] is a number; fewer keys, or `:`, give a smaller table. np.asarray(table) has every cell, while
    `items`, `keys` and `values` pass over those that are zero (in a table of logs, -inf).
    """

    def __init__(self, axes: Sequence[Axis], values: Array, *, logs: bool = False, cells: Array | None = None) -> None:
        """With `cells`, `values` has only the entries at those flat indices, which are in order."""
        self.dimensions, self._values, self._cells, self.logs = tuple(axes), values, cells, logs
        self._zero = -np.inf if logs else 0.0

    @classmethod
    def of_entries(cls, axes: Sequence[Axis], indices: Sequence[Array], values: Array, add: str = "sum") -> Table:
        """Repeated entries are added as "sum", "log" or "max"; the last two make a table of logs."""
        flat = np.zeros(len(values), np.int64)
        for axis, index in zip(axes, indices):
            flat = flat * len(axis.labels) + index
        cells, group = np.unique(flat, return_inverse=True)
        adder: Any = {"sum": np.bincount, "log": log_sum_by, "max": max_by}[add]
        return cls(axes, adder(group, values, len(cells)).astype(float), logs=add != "sum", cells=cells)

    @property
    def axes(self) -> dict[str, Sequence[Hashable]]:
        """Each dimension's name and labels, in order."""
        return {axis.name: axis.labels for axis in self.dimensions}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.dimensions)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.dimensions[0].labels)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if self._cells is None:
            if copy:
                return np.array(self._values, dtype)
            view = self._values.view()
            view.flags.writeable = False  # the posterior keeps these for its next answer
            return np.asarray(view, dtype)
        if math.prod(self.shape) > MOST_CELLS:
            raise LimitError(f"an array of shape {self.shape} is too large; .items() has the entries that are not zero")
        dense = np.full(math.prod(self.shape), self._zero, dtype)
        dense[self._cells] = self._values
        return dense.reshape(self.shape)

    def entries(self) -> tuple[tuple[Array, ...], Array]:
        """The entries that are not zero: an array of indices for each axis, and the values."""
        live = np.flatnonzero(self._values.ravel() != self._zero)
        cells = live if self._cells is None else self._cells[live]
        indices = np.unravel_index(cells, self.shape) if len(cells) else (cells,) * len(self.shape)
        return indices, self._values.ravel()[live]

    def at(self, *indices: Array) -> Array:
        """The values at arrays of indices, not names."""
        if self._cells is None:
            return self._values[indices]
        flat = np.ravel_multi_index(indices, self.shape)
        slot = np.searchsorted(self._cells, flat)
        return np.where(np.append(self._cells, -1)[slot] == flat, np.append(self._values, 0)[slot], self._zero)

    def __getitem__(self, key: Any) -> Any:
        if self._cells is None and type(key) is tuple and len(key) == len(self.dimensions) > 1:
            found: Any = tuple(map(Axis.find, self.dimensions, key))
            if None not in found:  # one cell, which is the commonest question
                return float(self._values[found])
        is_one_name = not isinstance(key, tuple) or (
            len(self.dimensions) == 1 and self.dimensions[0].find(key) is not None
        )
        keys = (key,) if is_one_name else key
        if len(keys) > len(self.dimensions):
            raise PathsumError(f"this table is indexed by [{', '.join(self.axes)}], not by {len(keys)} keys")
        if any(isinstance(part, slice) and part != slice(None) for part in keys):
            raise PathsumError("a table takes names and a bare `:`; for other slices use np.asarray(table)")
        chosen = {n: self.dimensions[n].index(part) for n, part in enumerate(keys) if not isinstance(part, slice)}
        rest = [n for n in range(len(self.dimensions)) if n not in chosen]
        axes = [self.dimensions[n] for n in rest]
        if self._cells is None:
            values = self._values[tuple(chosen.get(n, slice(None)) for n in range(len(self.dimensions)))]
            return Table(axes, values, logs=self.logs) if rest else float(values)
        if not rest:
            cell = np.ravel_multi_index(tuple(chosen.values()), self.shape)
            slot = self._cells.searchsorted(cell)
            return float(self._values[slot]) if slot < len(self._cells) and self._cells[slot] == cell else self._zero
        indices, values = self.entries()
        keep = np.all([np.ones(len(values), bool), *(indices[n] == index for n, index in chosen.items())], axis=0)
        return Table.of_entries(axes, [indices[n][keep] for n in rest], values[keep], "max" if self.logs else "sum")

    def keys(self) -> list[Any]:
        columns = [[axis.labels[n] for n in index.tolist()] for axis, index in zip(self.dimensions, self.entries()[0])]
        return columns[0] if len(columns) == 1 else list(zip(*columns))

    def values(self) -> list[float]:
        return self.entries()[1].tolist()

    def items(self) -> list[tuple[Any, float]]:
        return list(zip(self.keys(), self.values()))

    def top(self, k: int = 10) -> list[tuple[Any, float]]:
        """The k largest entries, as (key, value)."""
        indices, values = self.entries()
        best = np.argsort(-values, kind="stable")[: whole_number(k, "k")].tolist()
        keys = [tuple(axis.labels[index[n]] for axis, index in zip(self.dimensions, indices)) for n in best]
        return [(key if len(key) > 1 else key[0], float(values[n])) for key, n in zip(keys, best)]

    def to_pandas(self) -> Any:
        """A Series for one axis, else a DataFrame with the last axis as columns. Past two axes, rows of zeros go."""
        try:
            import pandas as pd
        except ImportError:
            raise PathsumError("to_pandas needs pandas: pip install pandas") from None
        *rows, columns = (pd.Index(list(axis.labels), name=axis.name, tupleize_cols=False) for axis in self.dimensions)
        if len(rows) < 2:
            return pd.DataFrame(np.array(self), rows[0], columns) if rows else pd.Series(np.array(self), columns)
        indices, values = self.entries()
        used, row = np.unique(np.ravel_multi_index(indices[:-1], self.shape[:-1]), return_inverse=True)
        cells = np.full((len(used), len(columns)), self._zero)
        cells[row, indices[-1]] = values
        levels = [labels[index] for labels, index in zip(rows, np.unravel_index(used, self.shape[:-1]))]
        return pd.DataFrame(cells, pd.MultiIndex.from_arrays(levels), columns)

    def summary(self) -> tuple[list[str], list[list[Any]], str]:
        """(header, rows, what was left out) for display: a grid if it is narrow, else the largest entries."""
        if len(self.shape) == 2 and self.shape[1] <= SHOWN_COLUMNS:
            shown = min(self.shape[0], SHOWN_ROWS)
            grid = self.at(*np.indices((shown, self.shape[1]))).tolist()
            rows = [[str(label), *cells] for label, cells in zip(self.dimensions[0].labels, grid)]
            note = f"the first {shown} of {self.shape[0]:,} rows" if shown < self.shape[0] else ""
            return [self.dimensions[0].name, *map(str, self.dimensions[1].labels)], rows, note
        indices, values = self.entries()
        best = np.sort(np.argsort(-values, kind="stable")[:SHOWN_ROWS]).tolist()
        rows = [
            [*(str(axis.labels[index[n]]) for axis, index in zip(self.dimensions, indices)), float(values[n])]
            for n in best
        ]
        note = f"the largest {len(best)} of {len(values):,} entries" if len(best) < len(values) else ""
        return [*self.axes, "log weight" if self.logs else "value"], rows, note

    def __repr__(self) -> str:
        header, rows, note = self.summary()
        cells = [
            header,
            *([cell if isinstance(cell, str) else number_text(cell, self.logs) for cell in row] for row in rows),
        ]
        numeric = [not isinstance(cell, str) for cell in (rows[0] if rows else header)]
        widths = [max(map(len, column)) for column in zip(*cells)]
        lines = ["  ".join((c.rjust if n else c.ljust)(w) for c, w, n in zip(row, widths, numeric)) for row in cells]
        return "\n".join([*lines, f"({note})"] if note else lines)


def number_text(value: float, logs: bool = False) -> str:
    """Four decimals, without showing a small probability as zero."""
    if value == 0 and not logs:
        return "0"
    return f"{value:.4f}" if logs or value >= 1e-4 else f"{value:.1e}"


def entropies(axes: Sequence[Axis], indices: tuple[Array, ...], values: Array) -> Table:
    """Of the values that share a first index, once they are normalised."""
    size = len(axes[0].labels)
    row = indices[0]
    probs = values / np.bincount(row, values, size)[row]
    terms = -probs * np.where(probs > 0, log(probs), 0)
    return Table(axes, np.bincount(row, terms, size) + 0.0)  # adding 0 turns -0.0 into 0.0
