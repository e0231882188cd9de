"""A batch of any inputs, worked out one at a time, on threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar, overload

import numpy as np

from grammars.errors import LimitError, NoPathError, PathsumError
from grammars.support.lazy import cached_property
from grammars.support.progress import INPUTS, report_progress
from grammars.weights import Array
from pathsum.distributions.base import Hidden
from pathsum.distributions.paths import PathDistribution
from pathsum.events.path_channels import has_states_at_words
from pathsum.evidence import first_stage
from pathsum.inference import infer
from pathsum.parallel.threads import mapped
from pathsum.posteriors.base import Posterior, distribution_of
from pathsum.structures import fields_of
from pathsum.table import Axis, Table

Answer = TypeVar("Answer")


class Batch(Sequence[Posterior[Hidden]], Generic[Hidden]):
    """batch[i] is the posterior of input i. Nothing is kept of it, so a batch takes the memory of its answers."""

    def __init__(self, model: Any, inputs: Sequence[Any], threads: int, options: dict[str, Any]) -> None:
        self.model, self._inputs, self._threads, self._options = model, inputs, threads, options

    def __len__(self) -> int:
        return len(self._inputs)

    @overload
    def __getitem__(self, index: int) -> Posterior[Hidden]: ...
    @overload
    def __getitem__(self, index: slice) -> list[Posterior[Hidden]]: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        given = self._inputs[index]
        if given is None:
            raise PathsumError(f"input {index} is None")
        return infer(given, **self._options) if self.model is None else infer(self.model, given, **self._options)

    def __iter__(self) -> Iterator[Posterior[Hidden]]:
        return map(self.__getitem__, range(len(self)))

    def map(self, question: Callable[[Any], Answer]) -> list[Answer | None]:
        """Ask each posterior, on threads. Where the input is impossible and the question raises, the answer is None."""

        def ask(index: int) -> Any:
            try:
                report_progress(INPUTS, index + 1, len(self))
                return question(self[index])
            except NoPathError:
                return None
            except LimitError as error:
                raise LimitError(f"input {index}: {error}") from None

        return mapped(ask, range(len(self)), self._threads)

    @cached_property
    def log_totals(self) -> Array:
        """-inf for an impossible input."""
        return np.array(self.map(_log_total), float)

    def marginals(self) -> Any:
        """For strings under a finite-state model, one table [row, state] with the inputs' rows end to end, and zeros
        for an impossible input. Otherwise a list of tables, with None for an impossible input.
        """
        tables = self.map(_marginals)
        is_over_paths = self.model is None or first_stage(self.model).structure == "paths"
        if not is_over_paths:
            return tables
        distributions: list[Any] = list(map(distribution_of, self))
        if not _have_rows_alike(distributions):
            return tables
        states = distributions[0].channels.states
        blocks = []
        for table, distribution in zip(tables, distributions):
            blocks.append(np.zeros((_row_count(distribution), len(states))) if table is None else table)
        rows = np.concatenate(blocks)
        return Table([Axis("row", range(len(rows))), Axis("state", states)], rows)

    def best(self) -> Sequence[Hidden | None]:
        """Each input's best Path or Parse, or None for an impossible one."""
        found = self.map(_best_fields)
        return [None if best is None else self._structure(index, *best) for index, best in enumerate(found)]

    def _structure(self, index: int, kind: Any, fields: dict[str, Any]) -> Any:
        def log_total() -> float:
            return float(self.log_totals[index]) if "log_totals" in vars(self) else self[index].log_total

        return kind(lambda: fields, log_total)

    def __repr__(self) -> str:
        return f"<Batch of {len(self):,} inputs>"


def _have_rows_alike(distributions: list[Any]) -> bool:
    """Whether there are some, and all are over the paths of strings through the same states."""
    if not distributions:
        return False
    if not all(isinstance(one, PathDistribution) and one.evidence.is_string for one in distributions):
        return False
    states = distributions[0].channels.states
    return all(one.channels.states is states or one.channels.states == states for one in distributions)


def _row_count(distribution: PathDistribution) -> int:
    """An automaton has a state before its first word, too."""
    tokens = len(distribution.evidence.tokens)
    return tokens if has_states_at_words(distribution.models) else tokens + 1


# Questions for `map`. They are functions of the module, so that they can be sent to a cluster.


def _log_total(post: Posterior[Any]) -> float:
    return post.log_total


def _marginals(post: Posterior[Any]) -> Table:
    return post.marginals()


def _best_fields(post: Posterior[Any]) -> tuple[type, dict[str, Any]]:
    best = post.best()
    return type(best), fields_of(best)
