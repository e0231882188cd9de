"""A cascade as one model, whose weights are those of the machines that are not frozen."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np

from grammars.automata import Transducer
from grammars.errors import PathsumError, unknown_name
from grammars.model import Model, replaced
from grammars.vocabulary import EPSILON
from grammars.weights import Array, Parameters
from pathsum.distributions.base import Distribution
from pathsum.learning.updates import Update, as_list


class Cascade(Model):
    """It reads as its first machine does, and answers as its last. `trained` has the places of those that learn."""

    stages: tuple[Model, ...]
    trained: tuple[int, ...]

    def __init__(self, stages: tuple[Model, ...], trained: Iterable[int]) -> None:
        first, last = stages[0], stages[-1]
        self._set(stages=stages, trained=tuple(trained), vocabulary=first.vocabulary, token_type=first.token_type)
        self._set(structure=last.structure, emits=last.emits, rewrites=last.structure == "paths")

    @property
    def reported_states(self) -> Sequence[Hashable]:
        return self.stages[-1].reported_states

    @property
    def written_symbols(self) -> Sequence[Hashable]:
        return self.stages[-1].written_symbols

    def without_marks(self, tokens: Any) -> Any:
        return self.stages[0].without_marks(tokens)

    def stored_weights(self) -> Array:
        return self.joined({place: self.stages[place].stored_weights() for place in self.trained})

    def with_stored_weights(self, values: Array) -> Self:
        """The frozen machines stay the same objects, with all that was compiled from them."""
        stages = list(self.stages)
        for place, own in self.parted(values).items():
            stages[place] = stages[place].with_stored_weights(own)
        return replaced(self, stages=tuple(stages))

    def joined(self, by_place: Mapping[int, Array]) -> Array:
        return np.concatenate([by_place[place] for place in self.trained])

    def parted(self, values: Array) -> dict[int, Array]:
        sizes = [len(self.stages[place].parameters().row) for place in self.trained]
        return dict(zip(self.trained, np.split(values, np.cumsum(sizes)[:-1])))


def runnable(model: Any) -> Any:
    """What `infer` takes."""
    return model.stages if isinstance(model, Cascade) else model


def trained_counts(model: Model, dist: Distribution[Any], semiring: int) -> Array:
    """Laid out as the model's stored weights."""
    if not isinstance(model, Cascade):
        return dist.model_counts(semiring)[0]
    if model.structure == "trees":  # only the grammar learns
        return dist.parameter_counts(semiring)[-1]
    return model.joined(dict(enumerate(dist.model_counts(semiring))))


class CascadeUpdate:
    """Each machine's own M-step. `given` are the machines as the user gave them, by which `frozen` may name them."""

    def __init__(self, stages: tuple[Model, ...], given: Sequence[object], pseudocount: Any, frozen: Any) -> None:
        groups = {place: stage.parameters().groups for place, stage in enumerate(stages) if stage.trainable}
        fixed = {pair for entry in as_list(frozen) for pair in _named_by(entry, given, groups)}
        trained = [place for place in groups if any((place, name) not in fixed for name in groups[place])]
        if not trained:
            raise PathsumError(
                "every machine of the cascade is frozen, as an n-gram model always is; nothing can learn"
            )
        if stages[-1].structure == "trees" and trained != [len(stages) - 1]:
            raise PathsumError("where a grammar ends a cascade, only the grammar can learn; freeze the other machines")
        known = dict.fromkeys(name for place in trained for name in groups[place])
        for name in pseudocount if isinstance(pseudocount, Mapping) else ():
            if name not in known:
                raise unknown_name("group of parameters", name, known)
        self.topology, self._updates = Cascade(stages, trained), {}
        for place in trained:
            stage, added = stages[place], pseudocount
            if isinstance(pseudocount, Mapping):
                added = {name: amount for name, amount in pseudocount.items() if name in groups[place]}
            own = [name for name in groups[place] if (place, name) in fixed]
            channel = _as_channel(stage) if place < len(stages) - 1 else None
            self._updates[place] = Update(stage, added, own, *channel or ())
        self.frozen = sorted(f"{place}:{name}" for place, name in fixed)
        self.pseudocounts = {name: n for update in self._updates.values() for name, n in update.pseudocounts.items()}
        self.free_parameters = sum(update.free_parameters for update in self._updates.values())

    def __call__(self, values: Array, counts: Array) -> Array:
        weights, uses = self.topology.parted(values), self.topology.parted(counts)
        return self.topology.joined({at: update(weights[at], uses[at]) for at, update in self._updates.items()})

    def random(self, values: Array, generator: np.random.Generator) -> Array:
        weights = self.topology.parted(values)
        return self.topology.joined({at: update.random(weights[at], generator) for at, update in self._updates.items()})


def _named_by(entry: object, given: Sequence[object], groups: Mapping[int, Iterable[str]]) -> list[tuple[int, str]]:
    """The (place, group) pairs that an entry of `frozen` stands for."""
    machine, name = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, None)
    if isinstance(entry, str):
        places, name = list(groups), entry
    elif isinstance(machine, Integral) and not isinstance(machine, bool) and -len(given) <= int(machine) < len(given):
        places = [int(machine) % len(given)]
    elif not (places := [place for place, stage in enumerate(given) if stage is machine]):
        raise PathsumError(
            f"frozen has {entry!r:.60}; give a machine of the cascade, its place from 0 to {len(given) - 1}, "
            "a group's name, or (machine, group)"
        )
    pairs = [(place, group) for place in places for group in groups.get(place, ())]
    if name is not None and pairs and name not in (known := dict.fromkeys(group for _, group in pairs)):
        raise unknown_name("group of parameters", name, known)
    return [pair for pair in pairs if name in (None, pair[1])]


def _as_channel(stage: Model) -> tuple[Parameters, Array] | None:
    """The rows of a transducer as P(input | output), and which of them keep their sums; None for any other machine.

    The machines after it choose what it writes, so a state's arcs for each output symbol sum to 1. Its stop, and its
    arcs that write nothing, have no such rivals: trained to sum to 1, they would cost nothing.
    """
    if not isinstance(stage, Transducer) or stage.conditional or stage.is_acceptor:
        return None
    parameters, width = stage.parameters(), len(stage.output_symbols) + 1
    keys, kind = np.unique(stage.source * width + stage.output - EPSILON, return_inverse=True)
    row, first = parameters.row.copy(), 1 + len(stage.states)
    row[parameters.groups["arcs"]] = first + kind
    return parameters._replace(row=row), np.append(
        row[parameters.groups["stop"]], first + np.flatnonzero(keys % width == 0)
    )
