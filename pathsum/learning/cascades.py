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
        first = stages[0]
        last = stages[-1]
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
        """One array from those of the machines that learn."""
        return np.concatenate([by_place[place] for place in self.trained])

    def parted(self, values: Array) -> dict[int, Array]:
        """The inverse of `joined`."""
        sizes = [len(self.stages[place].parameters().row) for place in self.trained]
        return dict(zip(self.trained, np.split(values, np.cumsum(sizes)[:-1])))


def runnable(model: Any) -> Any:
    """The model as `infer` takes it: a Cascade becomes its tuple of machines."""
    return model.stages if isinstance(model, Cascade) else model


def trained_counts(model: Model, dist: Distribution[Any], semiring: int) -> Array:
    """The expected counts of the weights that learn, laid out as the model's stored weights are."""
    if not isinstance(model, Cascade):
        return dist.own_parameter_counts(semiring)[0]
    if model.structure == "trees":  # only the grammar learns
        return dist.parameter_counts(semiring)[-1]
    return model.joined(dict(enumerate(dist.own_parameter_counts(semiring))))


class CascadeUpdate:
    """The M-step of a cascade: an `Update` for each machine that learns.

    `given` has the machines as the user gave them, since `frozen` may name them so.
    """

    def __init__(self, stages: tuple[Model, ...], given: Sequence[object], pseudocount: Any, frozen: Any) -> None:
        groups = {place: stage.parameters().groups for place, stage in enumerate(stages) if stage.trainable}
        fixed = {pair for item in as_list(frozen) for pair in _named_by(item, given, groups)}
        trained = [place for place in groups if any((place, name) not in fixed for name in groups[place])]
        last = len(stages) - 1
        if not trained:
            raise PathsumError(
                "every machine of the cascade is frozen, as an n-gram model always is; nothing can learn"
            )
        if stages[last].structure == "trees" and trained != [last]:
            raise PathsumError("where a grammar ends a cascade, only the grammar can learn; freeze the other machines")
        if isinstance(pseudocount, Mapping):
            known = dict.fromkeys(name for place in trained for name in groups[place])
            for name in pseudocount:
                if name not in known:
                    raise unknown_name("group of parameters", name, known)

        self.topology = Cascade(stages, trained)
        self._updates: dict[int, Update] = {}
        for place in trained:
            stage = stages[place]
            own_pseudocount = pseudocount
            if isinstance(pseudocount, Mapping):
                own_pseudocount = {name: amount for name, amount in pseudocount.items() if name in groups[place]}
            own_frozen = [name for name in groups[place] if (place, name) in fixed]
            if place < last and isinstance(stage, Transducer) and not (stage.conditional or stage.is_acceptor):
                self._updates[place] = Update(stage, own_pseudocount, own_frozen, *_channel_rows(stage))
            else:
                self._updates[place] = Update(stage, own_pseudocount, own_frozen)

        self.frozen = sorted(f"{place}:{name}" for place, name in fixed)
        self.pseudocounts = {name: n for update in self._updates.values() for name, n in update.pseudocounts.items()}
        self.free_parameters = sum(update.free_parameters for update in self._updates.values())

    def __call__(self, values: Array, counts: Array) -> Array:
        weights = self.topology.parted(values)
        own_counts = self.topology.parted(counts)
        updated = {place: update(weights[place], own_counts[place]) for place, update in self._updates.items()}
        return self.topology.joined(updated)

    def random(self, values: Array, generator: np.random.Generator) -> Array:
        weights = self.topology.parted(values)
        drawn = {place: update.random(weights[place], generator) for place, update in self._updates.items()}
        return self.topology.joined(drawn)


def _named_by(item: object, given: Sequence[object], groups: Mapping[int, Iterable[str]]) -> list[tuple[int, str]]:
    """The (place, group) pairs that an item of `frozen` stands for. It is a group's name, a machine, or both."""
    name = None
    if isinstance(item, str):
        places = list(groups)
        name = item
    elif isinstance(item, tuple) and len(item) == 2:
        machine, name = item
        places = _places_of(machine, given)
    else:
        places = _places_of(item, given)
    if not places and not isinstance(item, str):
        raise PathsumError(
            f"frozen has {item!r:.60}; give a machine of the cascade, its place from 0 to {len(given) - 1}, "
            "a group's name, or (machine, group)"
        )

    pairs = [(place, group) for place in places for group in groups.get(place, ())]
    if name is None:
        return pairs
    known = dict.fromkeys(group for _, group in pairs)
    if known and name not in known:
        raise unknown_name("group of parameters", name, known)
    return [(place, group) for place, group in pairs if group == name]


def _places_of(machine: object, given: Sequence[object]) -> list[int]:
    """Where a machine stands in the cascade. It is given as itself, or as an index that may be negative."""
    if isinstance(machine, Integral) and not isinstance(machine, bool) and -len(given) <= int(machine) < len(given):
        return [int(machine) % len(given)]
    return [place for place, stage in enumerate(given) if stage is machine]


def _channel_rows(transducer: Transducer) -> tuple[Parameters, Array]:
    """The transducer's parameters in the rows of P(input | output), and the rows that must keep their sums.

    The machines after it choose what it writes, so a state's arcs for each output symbol sum to 1. Its stop, and its
    arcs that write nothing, compete with nothing in that way: trained to sum to 1, they would cost nothing.
    """
    parameters = transducer.parameters()
    width = len(transducer.output_symbols) + 1
    keys, pair_of_arc = np.unique(transducer.source * width + transducer.output - EPSILON, return_inverse=True)
    first_new_row = 1 + len(transducer.states)  # after the start's row, and one for each state
    row = parameters.row.copy()
    row[parameters.groups["arcs"]] = first_new_row + pair_of_arc
    stop_rows = row[parameters.groups["stop"]]
    silent_rows = first_new_row + np.flatnonzero(keys % width == 0)
    return parameters._replace(row=row), np.append(stop_rows, silent_rows)
