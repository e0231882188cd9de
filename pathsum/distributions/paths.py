"""The distribution over the paths of a finite-state model, a cascade, or a lattice on its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

import fst
from fst import ArcPath, Cells, Composition, Kind, LazyPath, Problem, Trellis
from grammars.algebra.derivations import counted
from grammars.algebra.path_sums import PathSums
from grammars.algebra.semiring import LOG, MAX
from grammars.errors import DivergenceError
from grammars.limits import Beam, Limits
from grammars.model import Value
from grammars.support.lazy import cached_property
from grammars.vocabulary import ANY
from grammars.weights import Array
from pathsum.distributions.base import Distribution
from pathsum.distributions.diagnosis import why_no_path
from pathsum.distributions.free_frames import are_free_frames, string_log_weight
from pathsum.distributions.path_arcs import arc_counts
from pathsum.distributions.path_fields import path_fields
from pathsum.events import language as ev
from pathsum.events.conditions import PathCondition
from pathsum.events.path_channels import PathChannels, has_states_at_words
from pathsum.evidence import Evidence, tags_each_word, tokens_of
from pathsum.structures import Arc, Path, path_along
from pathsum.table import Axis, Table

LEAST_EXACT_MARGINAL = 1e-80  # a smaller one may have lost digits to scaling


class PathDistribution(Distribution[Path]):
    """With no input, tables have no position axis. A lattice on its own has its nodes as states, and none either."""

    def __init__(
        self, model: Any, evidence: Evidence, limits: Limits, beam: Beam | None = None, engine: str = "auto"
    ) -> None:
        super().__init__(model, evidence, limits, beam)
        self.composition = Composition(Problem(self.models, evidence, limits, beam, uses_openfst=engine == "openfst"))
        self._unnarrowed = self.composition  # which knows whether the beam dropped anything
        self._remembered: dict[Hashable, Any] = {}

    @cached_property
    def channels(self) -> PathChannels:
        return PathChannels(self.models, self.evidence)

    @property
    def is_exact(self) -> bool:
        return self._unnarrowed.is_exact

    @property
    def trellis(self) -> Trellis:
        """With all of its arcs, for the few questions that need them at once."""
        return self.composition.graph()

    def remembered(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """For what is worked out from these paths, and wanted again."""
        if key not in self._remembered:
            self._remembered[key] = build()
        return self._remembered[key]

    def over(self, trellis: Trellis) -> PathDistribution:
        """Only the paths of this part of its graph."""
        return self._with(Composition(self.composition.problem, trellis))

    def _with(self, composition: Composition) -> PathDistribution:
        return self.changed(composition=composition, _remembered={})

    def with_channel(self, on: str | None) -> PathDistribution:
        """The same distribution, in a form whose paths show that channel."""
        return self

    # Totals and tables.

    def total(self, semiring: int) -> float:
        try:
            return self.composition.total(semiring)
        except DivergenceError as error:
            if self.evidence.is_absent and not self.models[0].has_stop_weights:
                raise DivergenceError(f"{error}. A model without stop weights needs an input, or length=") from None
            raise

    def marginals(self, semiring: int) -> Table:
        self.require_mass(semiring)
        cells = self.composition.posteriors(Kind.STATES, semiring)
        if not self.models:  # no arc leads into the lattice's start, but every path visits it
            (_, node), values = cells.listed()
            everything = self.total(MAX) if semiring == MAX else 1.0
            cells = Cells(np.append(values, everything), (np.append(node, self.evidence.start_node),))
        return self.table(cells, "max" if semiring == MAX else "sum")

    def table(self, cells: Cells, add: str, state_axes: Sequence[str] = ("state",), spare: int = 0) -> Table:
        """Cells [position, state, ...] under the user's names. `add` is as in `Table.of_entries`.

        The table leaves out a string's last cut where no state stands there, and `spare` more.
        """
        models = self.models
        axes = list(map(self._state_axis, state_axes))
        if models and not self.evidence.is_absent:
            axes.insert(0, self.evidence.positions(spare=spare + has_states_at_words(models)))
        if cells.indices is None:
            return Table(axes, cells.values[: len(axes[0].labels)], logs=add != "sum")
        return Table.of_entries(axes, cells.indices[-len(axes) :], cells.values, add)

    def _state_axis(self, name: str) -> Axis:
        """A model keeps its axes, so that their names are indexed once."""
        if not self.models:
            return Axis(name, self.evidence.lattice.nodes)
        model = self.models[-1]
        return model.cached(("axis", name), lambda: Axis(name, model.reported_states))

    def entropy(self) -> float:
        return float(self.composition.posteriors(Kind.ENTROPY).values)

    def why_impossible(self) -> str:
        if not self.is_exact:
            return "the beam lost every path, if the input has one; widen it with beam= or width= (--beam, --width)"
        return why_no_path(self.models, self.evidence, self.composition.reached)

    # Paths.

    def best(self) -> Path:
        self.require_mass(MAX)
        return self._lazy_path(self.composition.best())

    def ranked(self, most: int | None) -> Iterator[Path]:
        self.require_mass(MAX)
        return map(self._lazy_path, self.composition.ranked(most))

    def samples(self, count: int, generator: np.random.Generator) -> list[Path]:
        return list(map(self._lazy_path, self.composition.samples(count, generator)))

    def count(self) -> int | float:
        paths = PathSums(self.trellis.graph.unweighted())
        return counted(paths.forest(MAX), self.limits) if paths.total(MAX) == 0 else 0

    def path(self, arcs: ArcPath) -> Path:
        """One of the composition's paths, under the user's names."""
        return self._lazy_path(lambda: arcs)

    def _lazy_path(self, arcs: LazyPath) -> Path:
        return path_along(arcs, self._fields_of, lambda: self.log_total)

    def _fields_of(self, arcs: ArcPath) -> dict[str, Any]:
        return path_fields(self.channels, arcs)

    # Counts.

    def input_counts(self) -> tuple[Array, Array]:
        return self.own_input_counts(), self.composition.posteriors(Kind.INPUT_STOPS).values

    def own_input_counts(self) -> Array:
        return self.composition.posteriors(Kind.INPUT_ARCS).values

    def parameter_counts(self, semiring: int = LOG) -> list[Array]:
        if not self.models:
            return []
        counts = self.composition.posteriors(Kind.PARAMETERS, semiring).values
        sizes = [len(model.parameters().log_weights) for model in self.models[:-1]]
        return np.split(counts, np.cumsum(sizes, dtype=np.int64))

    def word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        (arc, state), posterior = self.composition.posteriors(Kind.WORD_STATES).listed()
        return self.channels.states, arc, state, posterior

    def parts(self) -> Iterable[tuple[Arc, float]]:
        return arc_counts(self.composition, self.channels)

    # Events.

    def restricted(self, event: ev.Event) -> PathDistribution:
        return self._with(self.composition.restricted(PathCondition(self.channels, self.limits, event)))

    def log_prob(self, event: ev.Event) -> float:
        if isinstance(event, ev.State) and self._has_one_state_at(event.at):
            self.require_mass()
            marginal = self.expected_count((event,))
            if marginal > LEAST_EXACT_MARGINAL:
                return min(0.0, math.log(marginal))
        if isinstance(event, ev.String) and event.on != "states" and self._is_of_free_frames:
            self.require_mass()
            tokens = tokens_of(event.text, self.evidence.token_type)
            if not any(token is ANY for token in tokens):
                return min(0.0, string_log_weight(self.channels, tokens, self.limits) - self.log_total)
        return super().log_prob(event)

    @property
    def _is_of_free_frames(self) -> bool:
        return self.whole is None and self.beam is None and are_free_frames(self.channels)

    def _has_one_state_at(self, position: object) -> bool:
        """Whether every path has just one state there."""
        is_tagging = self.evidence.is_string and tags_each_word(self.model)
        return is_tagging and type(position) is int and 0 <= position < len(self.evidence.tokens)

    def expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        # Over a string, one model's states and transitions are read from its tables, with no automaton.
        atom = atoms[0]
        if len(atoms) == 1 and len(self.models) == 1 and self.evidence.is_string:
            if isinstance(atom, ev.State):
                return self._state_count(atom)
            if isinstance(atom, ev.Transition) and atom.at is None:
                return self._transition_count(atom)
        return fst.expected_count(self.composition, PathCondition(self.channels, self.limits, counted_atoms=atoms))

    def _state_count(self, atom: ev.State) -> float:
        marginals = self.marginals(LOG)
        if self._has_one_state_at(atom.at):
            return float(marginals[atom.at, atom.name])
        by_position = marginals[:, atom.name]
        return float(np.sum(by_position) if atom.at is None else by_position[atom.at])

    def _transition_count(self, atom: ev.Transition) -> float:
        states = self._state_axis("state")
        pair = states.index(atom.name), states.index(atom.next_name)
        return self.composition.posteriors(Kind.TRANSITIONS).count_at(*pair)
