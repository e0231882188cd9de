"""Every finite-state model as one kind of machine, with a way back to the user's states and weights."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fst.core.matcher import Matcher, matcher_of
from grammars.algebra.components import components
from grammars.algebra.distance import Distances
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import spread
from grammars.automata import Automaton, Transducer
from grammars.chain import Chain
from grammars.hmm import HMM
from grammars.model import Model
from grammars.ngram import BackoffModel
from grammars.support.lazy import cached_property
from grammars.vocabulary import EPSILON, Vocabulary
from grammars.weights import Array, Parameters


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
    cascades: list[Any] = field(default_factory=list, init=False, compare=False)  # laid out, that begin with it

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
        """Whether it writes a word after reading it, and not before: whether more is read on the way from a place where
        it could stop to an output than on the way from there to the next such place.
        """
        graph, writing = self.graph, self.written >= 0
        reads, can_stop = -1.0 * (graph.label >= 0), np.where(graph.log_stop > -np.inf, 0, -np.inf)
        seeds = np.where(np.arange(graph.size) == graph.start, 0, can_stop)
        before = Distances(graph.size, graph.source, graph.target).maxima(reads, seeds)[0][graph.source[writing]]
        after = Distances(graph.size, graph.target, graph.source).maxima(reads, can_stop)[0][graph.target[writing]]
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
        return self.names if self.emits else self.vocabulary.symbols if self.output is None else self.output_symbols

    def parameter_counts(self, arc_counts: Array, stop_counts: Array) -> Array:
        used = np.concatenate([self.uses.ravel(), self.stop_parameter])
        counts = np.concatenate([np.tile(arc_counts, len(self.uses)), stop_counts])
        return np.bincount(used + 1, counts, self.parameter_count + 1)[1:]


def machine_of(model: Model) -> Machine:
    build: Any = _of_hmm if isinstance(model, HMM) else _of_chain if isinstance(model, Chain) else _of_automaton
    return model.cached("machine", lambda: build(model))


def model_has_epsilon_cycle(model: Model) -> bool:
    """A model whose states emit reads a word in each, so its machine need not be built to tell."""
    return not model.emits and machine_of(model).has_epsilon_cycle


def _assembled(parameters: Parameters, size: int, stops: Array, arcs: list[tuple[Any, ...]], **fields: Any) -> Machine:
    """Each of `arcs` is (source, label, target, parameter, ...), broadcast. The last state is the start."""
    width = max(map(len, arcs))
    blocks = [np.broadcast_arrays(*block, *[-1] * (width - len(block))) for block in arcs]
    source, label, target, *uses = (
        np.concatenate([np.ravel(block[column]) for block in blocks]).astype(np.int64) for column in range(width)
    )
    log_weights = np.append(parameters.log_weights, 0.0)
    stop_parameter, log_stop = np.full(size, -1), np.full(size, -np.inf)
    if len(own := _ids(parameters, "stop")):
        stop_parameter[stops] = own
    log_stop[stops] = log_weights[stop_parameter[stops]]
    graph = Graph(size - 1, source, label, target, log_weights[np.array(uses)].sum(axis=0), log_stop)
    return Machine(
        graph, uses=np.array(uses), stop_parameter=stop_parameter, parameter_count=len(log_weights) - 1, **fields
    )


def _ids(parameters: Parameters, group: str) -> Array:
    return np.arange(parameters.groups[group].start, parameters.groups[group].stop)


def _factored(parameters: Parameters, tag_of: Array, moves: Any, emits: Any, **fields: Any) -> Machine:
    """State q is about to emit and size + q has emitted, so arcs number transitions plus emissions."""
    size, states, none = len(tag_of), np.arange(len(tag_of)), np.full(len(tag_of), -1)
    emitter, word, emission = emits
    arcs = [
        (2 * size, EPSILON, states, _ids(parameters, "start")),
        (size + moves[0], EPSILON, moves[1], _ids(parameters, "transitions")),
        (emitter, word, size + emitter, emission),
    ]
    tag, leads_to = np.concatenate([none, tag_of, [-1]]), np.concatenate([tag_of, none, [-1]])
    return _assembled(parameters, 2 * size + 1, size + states, arcs, tag=tag, leads_to=leads_to, emits=True, **fields)


def _of_hmm(hmm: HMM) -> Machine:
    parameters, moves, emits = hmm.parameters(), hmm.sparse_transitions, hmm.sparse_emissions
    state, entry = spread(np.searchsorted(emits.row, np.arange(len(hmm.tags) + 1)), hmm.tag_of)
    emissions = state, emits.column[entry], _ids(parameters, "emissions")[entry]
    return _factored(
        parameters, hmm.tag_of, (moves.row, moves.column), emissions, vocabulary=hmm.vocabulary, names=hmm.tags
    )


def _of_chain(chain: Chain) -> Machine:
    """Its symbols are the positions 0, 1, ..."""
    parameters, (length, size) = chain.parameters(), chain.scores.shape
    states, steps = np.arange(size), np.arange(length)
    scores = _ids(parameters, "scores").reshape(length, size)
    fields = {"vocabulary": chain.vocabulary, "names": chain.states}
    if chain.transitions.ndim == 2:
        moves = np.divmod(np.arange(size * size), size)
        return _factored(parameters, states, moves, (states, steps[:, None], scores), **fields)
    transitions = _ids(parameters, "transitions").reshape(chain.transitions.shape)
    arcs = [
        (size, 0, states, _ids(parameters, "start"), scores[:1]),
        (states[:, None], steps[1:, None, None], states, transitions, scores[1:, None, :]),
    ]
    return _assembled(parameters, size + 1, states, arcs, tag=np.append(states, -1), emits=True, **fields)


def _of_automaton(model: Automaton) -> Machine:
    """The model's own arcs come first, in their order."""
    parameters, size = model.parameters(), len(model.states)
    starts = np.flatnonzero(model.log_start > -np.inf)
    arcs = [
        (model.source, model.label, model.target, _ids(parameters, "arcs")),
        (size, EPSILON, starts, _ids(parameters, "start")[starts]),
    ]
    fields: dict[str, Any] = {"vocabulary": model.vocabulary, "names": model.states, "emits": False}
    if isinstance(model, Transducer):
        fields |= {"output": np.append(model.output, np.full(len(starts), -1)), "output_symbols": model.output_symbols}
    if isinstance(model, BackoffModel):
        fields["backoff"] = np.append(model.backoff, -1), np.append(model.log_backoff, 0.0)
    states = np.arange(size)
    return _assembled(parameters, size + 1, states, arcs, tag=np.append(states, -1), **fields)
