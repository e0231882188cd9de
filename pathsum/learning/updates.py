"""The M-step, written once over any model's parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from grammars.errors import PathsumError, unknown_name
from grammars.model import Model
from grammars.weights import Array, Parameters, log, log_sum_by
from pathsum.learning.training_inputs import MOST_COUNT

ROUNDING = 1e-9  # a row this near to its sum is left as it is


def as_list(frozen: Any) -> list[Any]:
    """What `frozen` names, which is one thing or several."""
    if isinstance(frozen, str) or not isinstance(frozen, Iterable):
        return [frozen]
    return list(frozen)


class Update:
    """Turns expected counts into weights, by normalising each row of parameters.

    A weight is *free* unless it is frozen, or zero at the start. A row's free weights sum to what its frozen ones leave
    of 1. If those leave nothing, the free ones keep the sum that they had.

    `parameters` may group the weights into other rows than the model's. The `kept_rows` keep their sums, up to 1.
    """

    def __init__(
        self,
        model: Model,
        pseudocount: Any,
        frozen: Any,
        parameters: Parameters | None = None,
        kept_rows: Array | None = None,
    ) -> None:
        log_weights, self._row, groups = parameters or model.parameters()
        self._groups = groups
        self._rows = int(self._row.max()) + 1
        self._in_logs = model.stores_logs

        frozen = as_list(frozen)
        added = dict(pseudocount) if isinstance(pseudocount, Mapping) else dict.fromkeys(groups, pseudocount)
        for name in [*frozen, *added]:
            if not isinstance(name, str) or name not in groups:
                raise unknown_name("group of parameters", name, groups)
        for value in added.values():
            if not isinstance(value, Real) or not 0 <= float(value) <= MOST_COUNT:
                raise PathsumError(f"a pseudocount must be a number from 0 to {MOST_COUNT:g}, not {value!r}")
        self.frozen = sorted(set(frozen))
        self.pseudocounts = {name: float(added[name]) for name in groups if added.get(name)}

        self._is_free = log_weights > -np.inf
        for name in frozen:
            self._is_free[groups[name]] = False
        self._targets = self._target_sums(log_weights, kept_rows)
        self._all_sum_to_one = bool((self._targets == 1).all())
        free_rows = np.count_nonzero(np.bincount(self._row[self._is_free]))
        self.free_parameters = int(self._is_free.sum() - free_rows)  # each row's sum fixes one of its weights

    def __call__(self, values: Array, counts: Array) -> Array:
        """The stored weights that follow `values`, given their expected counts."""
        counts = counts * self._is_free
        for name, amount in self.pseudocounts.items():
            group = self._groups[name]
            counts[group] += amount * self._is_free[group]
        return self._normalized(values, counts)

    def random(self, values: Array, generator: np.random.Generator) -> Array:
        """The stored weights, with the free ones drawn at random."""
        counts = 1 - generator.random(len(values))  # never zero
        return self._normalized(values, counts * self._is_free)

    def _target_sums(self, log_weights: Array, kept_rows: Array | None) -> Array:
        """What each row's free weights must sum to."""

        def log_sums(which: Array) -> Array:
            return log_sum_by(self._row[which], log_weights[which], self._rows)

        targets = np.ones(self._rows)
        if self.frozen:
            with np.errstate(over="ignore"):
                frozen_sums = np.exp(log_sums(~self._is_free))
                free_sums = np.exp(log_sums(self._is_free))
            targets = np.where(frozen_sums < 1 - ROUNDING, 1 - frozen_sums, np.clip(free_sums, 1e-300, 1e300))
        if kept_rows is not None:
            kept_sums = np.exp(np.minimum(log_sums(self._is_free)[kept_rows], 0))
            targets[kept_rows] = np.maximum(kept_sums, 1e-300)
        return targets

    def _normalized(self, values: Array, counts: Array) -> Array:
        """New stored weights: the free ones in proportion to `counts`, which is overwritten, and the rest as before."""
        totals = np.bincount(self._row, counts, self._rows)
        is_unused = totals == 0
        counts /= np.where(is_unused, 1, totals)[self._row]
        if not self._all_sum_to_one:
            counts *= self._targets[self._row]
        updated = log(counts) if self._in_logs else counts
        np.copyto(updated, values, where=~self._is_free)
        if is_unused.any():  # a row that nothing used keeps its proportions
            unused = np.flatnonzero(is_unused[self._row] & self._is_free)
            updated[unused] = self._rescaled(values[unused], self._row[unused])
        return updated

    def _rescaled(self, values: Array, row: Array) -> Array:
        """These stored weights, scaled so that each of their rows has its target sum."""
        logs = values if self._in_logs else log(values)
        excess = (log_sum_by(row, logs, self._rows) - log(self._targets))[row]
        scaled = logs - excess if self._in_logs else np.exp(logs - excess)
        return np.where(abs(excess) > ROUNDING, scaled, values)
