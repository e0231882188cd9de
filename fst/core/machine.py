"""Every finite-state model as one kind of machine, with a way back to the user's states and weights."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fst.core.matcher import Matcher, matcher_of
from grammars.algebra.components import components
from grammars.algebra.distance import Distances
from grammars.algebra.graph import Graph
from grammars.automata import Automaton, Transducer
from grammars.emissions import EmissionScores, MarkovChain
from grammars.model import Model
from grammars.ngram import BackoffModel
from grammars.support.lazy import cached_property
from grammars.vocabulary import EPSILON, Vocabulary
from grammars.weights import Array


@dataclass(frozen=True)
class Machine:
    """A path visits the user's state `tag[q]` whenever it arrives at q (-1 for a state of our own).

    If the machine `emits`, that visit stands at the position that its word leaves; otherwise where it arrives.
    """

    graph: Graph
    vocabulary: Vocabulary
    names: Sequence[Hashable]
    tag: Array
    emits: bool
    uses: Array  # [k, arc]: the parameters whose product is the arc's weight, padded with -1
    stop_parameter: Array
    parameter_count: int
    leads_to: Array | None = None  # in an HMM, the tag that a state is about to visit
    output: Array | None = None
    output_symbols: Sequence[Hashable] = ()
    backoff: tuple[Array, Array] | None = None
    cascades: list[Any] = field(default_factory=list, init=False, compare=False)  # the prepared ones that begin with it

    @classmethod
    def of_graph(cls, graph: Graph, vocabulary: Vocabulary) -> Machine:
        """An acceptor that stands for no model, and so has no user's states and no parameters."""
        none = np.full(graph.size, -1)
        return cls(graph, vocabulary, (), none, False, np.empty((0, 0)), none, 0)

    @cached_property
    def matcher(self) -> Matcher:
        return matcher_of(self.graph, self.backoff)

    @property
    def writes(self) -> Array:
        """Each arc's output, unless the machine `emits`; an acceptor writes what it reads."""
        return self.graph.label if self.output is None else self.output

    @cached_property
    def written(self) -> Array:
        """Each arc's output, among `written_symbols`."""
        return np.where(self.graph.label >= 0, self.tag[self.graph.target], EPSILON) if self.emits else self.writes

    @cached_property
    def writes_last(self) -> bool:
        """Whether it writes a word after reading it, and not before.

        It does if it reads more between a place where it could stop and an output than between that output and the
        next such place.
        """
        graph = self.graph
        writing = self.written >= 0
        # Each symbol read costs 1, so the best path is the one that reads fewest.
        costs = np.where(graph.label >= 0, -1.0, 0.0)
        stops = np.where(graph.log_stop > -np.inf, 0, -np.inf)
        start_and_stops = np.where(np.arange(graph.size) == graph.start, 0, stops)
        since_stop = Distances(graph.size, graph.source, graph.target).maxima(costs, start_and_stops)[0]
        until_stop = Distances(graph.size, graph.target, graph.source).maxima(costs, stops)[0]
        before = since_stop[graph.source[writing]]
        after = until_stop[graph.target[writing]]
        useful = np.isfinite(before + after)
        return bool(before[useful].sum() <= after[useful].sum())

    @cached_property
    def has_epsilon_cycle(self) -> bool:
        graph = self.graph
        silent = (graph.label == EPSILON) & (graph.log_weight > -np.inf)
        return bool(components(graph.size, graph.source[silent], graph.target[silent]).cyclic.any())

    @property
    def written_symbols(self) -> Sequence[Hashable]:
        """What it writes: an HMM's tags, a transducer's outputs, an acceptor's symbols."""
        if self.emits:
            return self.names
        return self.vocabulary.symbols if self.output is None else self.output_symbols

    def parameter_counts(self, arc_counts: Array, stop_counts: Array) -> Array:
        """The count of each parameter, from those of the arcs and the stops."""
        used = np.concatenate([self.uses.ravel(), self.stop_parameter])
        counts = np.concatenate([np.tile(arc_counts, len(self.uses)), stop_counts])
        return np.bincount(used + 1, counts, self.parameter_count + 1)[1:]


def machine_of(model: Model) -> Machine:
    build: Any = _of_emitting_model if model.emits else _of_automaton
    return model.cached("machine", lambda: build(model))


def model_has_epsilon_cycle(model: Model) -> bool:
    """A model whose states emit reads a word in each, so its machine need not be built to tell."""
    return not model.emits and machine_of(model).has_epsilon_cycle


class _Builder:
    """Collects a machine's arcs. Its last state is its start, and a weight is given as the numbers of parameters."""

    def __init__(self, size: int, log_weights: Array) -> None:
        self.start = size - 1
        self._parameter_count = len(log_weights)
        self._log_weights = np.append(log_weights, 0.0)  # so that the parameter -1 weighs nothing
        self._stop_parameter = np.full(size, -1)
        self._log_stop = np.full(size, -np.inf)
        self._blocks: list[tuple[Any, ...]] = []

    def add_arcs(self, source: Any, label: Any, target: Any, *parameters: Array) -> None:
        """The arguments are broadcast together. An arc's weight is the product of its parameters."""
        self._blocks.append((source, label, target, *parameters))

    def add_stops(self, states: Array, parameters: Array) -> None:
        """A model without stop weights has no parameters for them, and stops in these states at no cost."""
        if len(parameters) == len(states):
            self._stop_parameter[states] = parameters
        self._log_stop[states] = self._log_weights[self._stop_parameter[states]]

    def machine(self, **fields: Any) -> Machine:
        source, label, target, *parameters = self._columns()
        uses = np.array(parameters)
        graph = Graph(self.start, source, label, target, self._log_weights[uses].sum(axis=0), self._log_stop)
        return Machine(
            graph, uses=uses, stop_parameter=self._stop_parameter, parameter_count=self._parameter_count, **fields
        )

    def _columns(self) -> list[Array]:
        """The blocks end to end, with -1 where one has fewer parameters than another."""
        width = max(map(len, self._blocks))
        blocks = []
        for block in self._blocks:
            padding = [-1] * (width - len(block))
            blocks.append([np.ravel(column) for column in np.broadcast_arrays(*block, *padding)])
        return [np.concatenate(parts).astype(np.int64) for parts in zip(*blocks)]


class _Numbers(NamedTuple):
    """The numbers of an emitting model's parameters, by group."""

    start: Array
    transitions: Array
    stop: Array
    emissions: Array


def _of_emitting_model(model: Model) -> Machine:
    chain = model.markov_chain()
    scores = model.emission_scores()
    stop = np.empty(0) if chain.stop is None else chain.stop
    groups = [*map(chain.as_logs, (chain.start, chain.transition_values, stop)), scores.log_entries()]
    ends = np.cumsum([len(group) for group in groups])
    numbers = _Numbers(*np.split(np.arange(ends[-1]), ends[:-1]))
    build = _with_an_arc_for_each_step if chain.varies_by_step else _factored
    fields = {"vocabulary": model.vocabulary, "names": model.reported_states, "emits": True}
    return build(chain, scores, np.concatenate(groups), numbers, fields)


def _factored(
    chain: MarkovChain, scores: EmissionScores, log_weights: Array, numbers: _Numbers, fields: dict[str, Any]
) -> Machine:
    """State q is about to emit and size + q has emitted, so there is one arc for each transition or emission."""
    size = chain.size
    states = np.arange(size)
    source, target = chain.transition_pairs()
    emitter, row, entry = scores.by_state(chain.tag_of)

    builder = _Builder(2 * size + 1, log_weights)
    builder.add_arcs(builder.start, EPSILON, states, numbers.start)
    builder.add_arcs(size + source, EPSILON, target, numbers.transitions)
    builder.add_arcs(emitter, row, size + emitter, numbers.emissions[entry])
    builder.add_stops(size + states, numbers.stop)

    none = np.full(size, -1)
    tag = np.concatenate([none, chain.tag_of, [-1]])
    leads_to = np.concatenate([chain.tag_of, none, [-1]])
    return builder.machine(tag=tag, leads_to=leads_to, **fields)


def _with_an_arc_for_each_step(
    chain: MarkovChain, scores: EmissionScores, log_weights: Array, numbers: _Numbers, fields: dict[str, Any]
) -> Machine:
    """Its transitions depend on the position, so each arc reads its position and emits there too."""
    states = np.arange(chain.size)
    later_positions = np.arange(1, scores.row_count)[:, None, None]
    transitions = numbers.transitions.reshape(chain.transitions.shape)
    emissions = numbers.emissions.reshape(scores.row_count, scores.tag_count)[:, chain.tag_of]

    builder = _Builder(chain.size + 1, log_weights)
    builder.add_arcs(builder.start, 0, states, numbers.start, emissions[:1])
    builder.add_arcs(states[:, None], later_positions, states, transitions, emissions[1:, None, :])
    builder.add_stops(states, numbers.stop)
    return builder.machine(tag=np.append(chain.tag_of, -1), **fields)


def _of_automaton(model: Automaton) -> Machine:
    """The model's own arcs come first, in their order."""
    parameters = model.parameters()
    numbers = {name: np.arange(group.start, group.stop) for name, group in parameters.groups.items()}
    states = np.arange(len(model.states))
    starts = np.flatnonzero(model.log_start > -np.inf)

    builder = _Builder(len(states) + 1, parameters.log_weights)
    builder.add_arcs(model.source, model.label, model.target, numbers["arcs"])
    builder.add_arcs(builder.start, EPSILON, starts, numbers["start"][starts])
    builder.add_stops(states, numbers["stop"])

    fields: dict[str, Any] = {"vocabulary": model.vocabulary, "names": model.states, "emits": False}
    if isinstance(model, Transducer):
        fields["output"] = np.append(model.output, np.full(len(starts), EPSILON))
        fields["output_symbols"] = model.output_symbols
    if isinstance(model, BackoffModel):
        fields["backoff"] = np.append(model.backoff, -1), np.append(model.log_backoff, 0.0)
    return builder.machine(tag=np.append(states, -1), **fields)
