"""Batches of strings under a model whose states emit, with no Python object for an input until it is asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fst import JoinedTokens, NotAString, PackedStrings, StringBatch
from grammars.chain import Chains
from grammars.limits import Limits, limits_of
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pathsum.batches.local import Batch
from pathsum.batches.packed import Packed
from pathsum.evidence import tokens_of
from pathsum.parallel.threads import mapped
from pathsum.structures import Path, tagged_fields
from pathsum.table import Axis, Table


class TaggingBatch(Batch[Path]):
    """The inputs are packed, or lists of tokens. If one has a skip or a gap, they are all taken one at a time."""

    def __init__(self, model: Any, inputs: Sequence[Any], threads: int, options: dict[str, Any]) -> None:
        super().__init__(model, inputs, threads, options)
        tagger, strings = self._model_and_strings()
        self.names = tagger.reported_states
        self._engine = StringBatch(tagger, strings, mapped, threads, _limits_in(options))

    def _model_and_strings(self) -> tuple[Model, PackedStrings | Sequence[Any]]:
        if isinstance(self._inputs, Packed):
            return self.model, PackedStrings(self._inputs.ids, self._inputs.bounds)
        return self.model, self._inputs

    @property
    def bounds(self) -> Array:
        """Input n has the tokens bounds[n] to bounds[n + 1]."""
        return self._engine.bounds

    def tokens(self, index: int) -> Any:
        return self._inputs[index]

    @cached_property
    def log_totals(self) -> Array:
        try:
            return _read_only(self._engine.log_totals())
        except NotAString:
            return self._one_at_a_time().log_totals

    def marginals(self) -> Any:
        try:
            log_totals, table = self._engine.posteriors()
        except NotAString:
            return self._one_at_a_time().marginals()
        self.log_totals = _read_only(log_totals)
        return Table([Axis("row", range(len(table))), Axis("state", self.names)], table)

    def best(self) -> Sequence[Path | None]:
        try:
            log_weights, tags = self._engine.best_paths()
        except NotAString:
            return self._one_at_a_time().best()
        return BestPaths(self, tags, log_weights)

    def _one_at_a_time(self) -> Batch[Path]:
        return Batch(self.model, self._inputs, self._threads, self._options)


class ChainBatch(TaggingBatch):
    """The chains of `Chain.batch`, which are stretches of one long chain's positions."""

    def __init__(self, chains: Chains, threads: int, options: dict[str, Any]) -> None:
        self._chains = chains
        super().__init__(None, chains, threads, options)

    def _model_and_strings(self) -> tuple[Model, PackedStrings]:
        return self._chains.joined, positions_of(self._chains)

    def tokens(self, index: int) -> Any:
        return range(self.bounds[index + 1] - self.bounds[index])


def positions_of(chains: Chains) -> PackedStrings:
    """The chains, as strings under their `joined` chain."""
    return PackedStrings(np.arange(len(chains.joined)), chains.bounds)


def as_strings(inputs: Sequence[Any]) -> Sequence[Any] | None:
    """Each input as a list of tokens, or all as ids; None unless every input is a string."""
    if isinstance(inputs, Packed | JoinedTokens):
        return inputs
    kinds = set(map(type, inputs))
    if kinds <= {list, tuple}:
        return inputs
    if not all(issubclass(kind, str | list | tuple | np.ndarray) for kind in kinds):
        return None
    return [tokens.tolist() if isinstance(tokens, np.ndarray) else tokens for tokens in map(tokens_of, inputs)]


def _limits_in(options: dict[str, Any]) -> Limits:
    return limits_of(*(options.get(name, getattr(Limits, name)) for name in ("max_arcs", "max_length", "max_states")))


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


class BestPaths(Sequence[Any]):
    """A list of Paths, made as they are read. `state_ids` has all their states end to end, as indices."""

    def __init__(self, batch: TaggingBatch, state_ids: Array, log_weights: Array) -> None:
        self._batch, self.state_ids, self.log_weights = batch, state_ids, log_weights

    def __len__(self) -> int:
        return len(self.log_weights)

    @cached_property
    def _as_python(self) -> tuple[tuple[Any, ...], list[int], list[float]]:
        """The states' names, the bounds and the log weights, which are quicker to index so than as arrays."""
        names = np.fromiter(self._batch.names, object, len(self._batch.names))
        states = tuple(names[self.state_ids].tolist())
        return states, self._batch.bounds.tolist(), self.log_weights.tolist()

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]
        if isinstance(index, range):
            return [self[number] for number in index]
        all_states, bounds, log_weights = self._as_python
        if log_weights[index] == -math.inf:
            return None
        batch = self._batch
        states = all_states[bounds[index] : bounds[index + 1]]
        path = Path(
            lambda: tagged_fields(batch.tokens(index), states, log_weights[index]),
            lambda: float(batch.log_totals[index]),
        )
        vars(path)["states"] = states  # which is all that most callers read
        return path

    def __repr__(self) -> str:
        return f"<{len(self):,} best paths>"
