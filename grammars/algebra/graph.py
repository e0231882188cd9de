"""A weighted acceptor as bare arrays: the form in which kernels take inputs, models and automata of events."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.vocabulary import EPSILON, GAP
from grammars.weights import Array

_NONE = np.array([-1])


class Graph(NamedTuple):
    """`source`, `label`, `target` and `log_weight` have a value for each arc, and `log_stop` one for each node."""

    start: int
    source: Array
    label: Array
    target: Array
    log_weight: Array
    log_stop: Array

    @property
    def size(self) -> int:
        return len(self.log_stop)

    @classmethod
    def of_string(cls, labels: Array) -> Graph:
        """A line of nodes that accepts this string alone."""
        steps = np.arange(len(labels))
        log_stop = np.full(len(labels) + 1, -np.inf)
        log_stop[-1] = 0
        return cls(0, steps, labels, steps + 1, np.zeros(len(labels)), log_stop)

    @classmethod
    def of_anything(cls, labels: Array | None = None) -> Graph:
        """One node that accepts every string, of these labels or of any."""
        labels = np.array([GAP]) if labels is None else labels
        loops = np.zeros(len(labels), np.int64)
        return cls(0, loops, labels, loops, np.zeros(len(labels)), np.zeros(1))

    def unweighted(self) -> Graph:
        """The same graph, with weight 1 for every arc and stop that is possible."""
        return self._replace(
            log_weight=np.where(self.log_weight > -np.inf, 0, -np.inf),
            log_stop=np.where(self.log_stop > -np.inf, 0, -np.inf),
        )

    def reversed(self) -> Graph:
        """The same paths backwards, from a new last node."""
        ends = np.flatnonzero(self.log_stop > -np.inf)
        log_stop = np.full(self.size + 1, -np.inf)
        log_stop[self.start] = 0
        return Graph(
            start=self.size,
            source=np.append(self.target, np.full(len(ends), self.size)),
            label=np.append(self.label, np.full(len(ends), EPSILON)),
            target=np.append(self.source, ends),
            log_weight=np.append(self.log_weight, self.log_stop[ends]),
            log_stop=log_stop,
        )


def relabeled(labels: Array, ids: Array) -> Array:
    """ids[labels], where -1 (epsilon, or none) stays -1."""
    return np.concatenate((ids, _NONE), dtype=np.int64, casting="unsafe")[labels]
