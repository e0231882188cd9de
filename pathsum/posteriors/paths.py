"""The posterior over the paths of a finite-state model, a cascade, or a lattice on its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NoReturn

import numpy as np

from fst.dense import tables_of
from fst.paths import Paths
from fst.trellis import OWN_ENGINE, Trellis
from grammars.algebra.forest import Forest
from grammars.algebra.semiring import LOG, MAX
from grammars.automata import Transducer, decoded
from grammars.chain import Chain
from grammars.errors import DivergenceError, PathsumError
from grammars.hmm import HMM
from grammars.limits import Limits
from grammars.weights import Array
from pathsum.derivations import Derivation, edges_of
from pathsum.events import language as ev
from pathsum.events.detectors import Channel
from pathsum.events.on_paths import PathEvents
from pathsum.evidence import Evidence
from pathsum.posteriors.base import Posterior
from pathsum.posteriors.cross_entropy import weighted_sum
from pathsum.posteriors.diagnosis import why_no_path
from pathsum.posteriors.pruning import pruned_paths
from pathsum.posteriors.routes import Dense, Explicit, Steps, Swept
from pathsum.structures import Arc, Path, Reading, tagged_fields
from pathsum.table import Axis, Table, entropies


class PathPosterior(Posterior):
    """With no input, tables have no position axis. A lattice on its own has its nodes as states, and none either."""

    _structure_type = Path

    def __init__(self, model: Any, evidence: Evidence, limits: Limits, engine: str = "auto") -> None:
        super().__init__(model, evidence, limits)
        self._route: Explicit
        if engine == "openfst":
            from fst.openfst_engine import OPENFST_ENGINE

            self._route = Explicit(self._models, evidence, limits, OPENFST_ENGINE)
        elif isinstance(model, HMM) and evidence.is_string and (tables := tables_of(model)):
            self._route = Dense(model, tables, evidence, limits)
        else:
            route = Swept if len(self._models) == 1 and not evidence.is_absent else Explicit
            self._route = route(self._models, evidence, limits, OWN_ENGINE)

    @property
    def _trellis(self) -> Trellis:
        return self._route.trellis

    def _over(self, trellis: Trellis) -> PathPosterior:
        other = copy(self)
        other.__dict__.pop("log_total", None)
        other._route = Explicit(self._models, self._evidence, self._limits, trellis.engine, trellis)
        return other

    # Names.

    @property
    def _emits(self) -> bool:
        return bool(self._models) and isinstance(self._models[-1], HMM | Chain)

    @property
    def _spare(self) -> bool:
        """Whether no state stands at a string's last cut."""
        return self._emits and (len(self._models) == 1 or not any(m.inserts for m in self._route.machines[:-1]))

    @property
    def _states(self) -> Sequence[Hashable]:
        if not self._models:
            return self._evidence.lattice.nodes
        return self._models[-1].tags if isinstance(self._models[-1], HMM) else self._models[-1].states

    @property
    def _symbols(self) -> Sequence[Hashable]:
        return self._models[0].symbols if self._evidence.is_absent else self._evidence.lattice.symbols

    @property
    def _written(self) -> Sequence[Hashable]:
        if self._emits or not self._models:
            return self._states if self._emits else self._symbols
        return getattr(self._models[-1], "output_symbols", self._models[-1].symbols)

    @property
    def _writes_own_words(self) -> bool:
        """Whether the output is something other than the words read, or their tags."""
        return len(self._models) > 1 or isinstance(self.model, Transducer)

    def _channels(self) -> dict[str, Channel]:
        vocabulary, token_type = getattr(next(iter(self._models), None), "vocabulary", None), self._evidence.token_type
        words = Channel("word", self._symbols, vocabulary, token_type)
        output = Channel("output symbol", self._written, None, None if self._emits else token_type)
        return {"symbols": words, "output": output} | (
            {"states": Channel("state", self._states)} if self._models else {}
        )

    def _events(self) -> PathEvents:
        default = "output" if self._writes_own_words else "symbols"
        return PathEvents(self._trellis, self._evidence, self._channels(), default, self._limits)

    # Totals and tables.

    def _total(self, mode: int) -> float:
        try:
            return self._route.total(mode)
        except DivergenceError as error:
            if self._evidence.is_absent and (self._route.machines[0].stop_parameter < 0).all():
                raise DivergenceError(f"{error}. A model without stop weights needs an input, or length=") from None
            raise

    def _table(self, entries: Any, add: str, spare: int = 0, states: Sequence[str] = ("state",)) -> Table:
        axes = [Axis(name, self._states) for name in states]
        if self._models and not self._evidence.is_absent:
            axes.insert(0, self._evidence.positions(spare=self._spare + spare))
        if isinstance(entries, np.ndarray):
            return Table(axes, entries[: len(axes[0].labels)], logs=add != "sum")
        return Table.of_entries(axes, entries[-1 - len(axes) : -1], entries[-1], add)

    def _visits(self, mode: int) -> Table:
        self._require_mass(mode)
        entries = self._route.visits(mode)
        if not self._models:  # no arc leads into the lattice's start, but every path visits it
            start, everything = self._evidence.lattice.start_node, self._total(MAX) if mode == MAX else 1.0
            entries = np.append(entries[1], start), np.append(entries[2], everything)  # type: ignore[assignment]
        return self._table(entries, "max" if mode == MAX else "sum")

    def marginals(self) -> Table:
        return self._visits(LOG)

    def max_marginals(self) -> Table:
        return self._visits(MAX)

    def _edges(self, mode: int) -> Table:
        self._require_mass(mode)
        trellis = self._trellis
        arcs, following, values = trellis.edges(mode)
        position = trellis.edge_position[arcs]
        ends_early = self._spare or not (self._evidence.is_string and (position == len(self._evidence.tokens)).any())
        entries = position, trellis.edge_state[arcs], following, values
        return self._table(entries, "max" if mode == MAX else "sum", ends_early, ("state", "next_state"))

    def edge_marginals(self) -> Table:
        """[position, state, next_state]."""
        return self._edges(LOG)

    def max_edge_marginals(self) -> Table:
        return self._edges(MAX)

    def _forward_backward(self, which: int) -> Table:
        self._total(LOG)
        if tables := self._route.forward_backward():
            return self._table(tables[which], "log")
        if not self._models:
            paths = self._trellis.paths
            return self._table((self._trellis.position, (paths.forward, paths.backward)[which](LOG)), "log")
        position, state, *values = self._trellis.forward_backward()
        return self._table((position, state, values[which]), "log")

    def log_forward(self) -> Table:
        """The weight of all ways to the state. In an HMM it includes the state's own emission."""
        return self._forward_backward(0)

    def log_backward(self) -> Table:
        """The weight of all ways on from the state. Forward plus backward, less log_total, is the log marginal."""
        return self._forward_backward(1)

    def position_entropy(self) -> Table:
        """[position]: the entropy of the state there, given that the path has a state there."""
        self._require_input("position_entropy")
        if not self._models:
            raise PathsumError("a lattice on its own has no states at its positions; see confusion_network")
        table = self.marginals()
        return entropies(table._axes[:1], *table.entries())

    def _why_impossible(self) -> str:
        return why_no_path(self)

    # Paths.

    def _forest(self, mode: int) -> Forest:
        return self._trellis.paths.forest(mode)

    def _possible_forest(self) -> Forest | None:
        graph = self._trellis.graph
        arcs, stops = (np.where(weights > -np.inf, 0, -np.inf) for weights in (graph.log_weight, graph.log_stop))
        paths = Paths(graph._replace(log_weight=arcs, log_stop=stops))
        return paths.forest(MAX) if paths.total(MAX) == 0 else None

    def _reader(self, mode: int) -> Callable[[Derivation], Path]:
        return lambda derivation: self._structure(lambda: self._fields(self._route.steps(edges_of(derivation))))

    def _fields(self, steps: Steps) -> dict[str, Any]:
        input_arc, state, word, written, log_weight = steps
        read, moved, names = word >= 0, state >= 0, self._states
        states, symbols = decoded(names, state[moved]), tuple(decoded(self._symbols, word[read]))
        if not self._models:
            states.insert(0, self._evidence.lattice.start)
        consumed = decoded(self._symbols, word[moved])[bool(self._models) :]
        output = tuple(decoded(self._written, written[written >= 0]))
        return {
            "states": tuple(states),
            "symbols": symbols,
            "output": output if self._emits or self._writes_own_words else symbols,
            "arcs": () if self._emits else tuple(zip(states, consumed, states[1:])),
            "word_states": tuple(decoded(names, state[read])) if self._tags_words else (None,) * len(symbols),
            "word_arcs": None if self._evidence.is_absent else tuple(input_arc[read].tolist()),
            "token_type": None if self._emits else self._evidence.token_type,
            "log_weight": log_weight,
        }

    def _path(self, steps: Steps) -> Path:
        return self._structure(lambda: self._fields(steps))

    def best(self) -> Path:
        self._require_mass(MAX)
        if isinstance(self._route, Dense):
            log_weight, tags = self._route.viterbi
            return self._structure(
                lambda: tagged_fields(self._evidence.tokens, tuple(decoded(self._states, tags)), log_weight)
            )
        return self._path(self._route.best())

    def _decoded(self, method: str, **options: Any) -> Path:
        from pathsum.decoding.paths import decoded_path

        return decoded_path(self, method, **options)

    def _best_strings(self, on: str | None) -> Iterator[Reading]:
        from pathsum.decoding.strings import best_strings_of_paths

        trellis, on = self._trellis, on or ("output" if self._writes_own_words else "symbols")
        _, state, word, written = self._route.columns
        if on == "states" and not self._models:
            raise PathsumError("a lattice on its own has only its words; use on='symbols'")
        labels, channel = {"states": state, "symbols": word, "output": written}[on], self._channels()[on]
        return best_strings_of_paths(trellis.paths.pushed._replace(label=labels), channel, self._limits)

    def to_transducer(self) -> Transducer:
        """The whole composition, words in and output out, pushed so that its paths sum to 1."""
        self._require_mass()
        trimmed = self._over(self._trellis.trimmed())
        graph, (_, _, word, written) = trimmed._trellis.paths.pushed, trimmed._route.columns
        return Transducer.from_arrays(
            source=graph.source,
            label=word,
            output=written,
            target=graph.target,
            log_weight=graph.log_weight,
            log_start=np.where(np.arange(graph.size) == graph.start, 0, -np.inf),
            log_stop=graph.log_stop,
            symbols=self._symbols,
            output_symbols=self._written,
            token_type=self._evidence.token_type,
        )

    # Counts and events.

    def _input_counts(self) -> tuple[Array, Array]:
        return self._route.input_counts()

    def _parameter_counts(self) -> list[Array]:
        return self._route.parameter_counts()

    def _word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        return self._states, *self._route.word_states()

    def _restricted(self, event: ev.Event) -> PathPosterior:
        return self._over(self._events().restricted(event))

    def _expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        if len(atoms) == 1 and isinstance(atoms[0], ev.State) and self._evidence.is_string and len(self._models) == 1:
            by_position = self.marginals()[:, atoms[0].name]
            return float(np.sum(by_position) if atoms[0].at is None else by_position[atoms[0].at])
        trellis, on_arcs, on_stops = self._events().counted(atoms)
        return float(trellis.paths.arc_counts @ on_arcs + trellis.paths.stop_counts @ on_stops)

    def _parts(self) -> Iterable[tuple[Arc, float]]:
        trellis, (_, state, word, written) = self._trellis, self._route.columns
        counts = trellis.paths.arc_counts
        if self._emits:
            arcs, following, values = trellis.edges(LOG, word)
            words = np.flatnonzero((state >= 0) & (counts > 0))
            arcs, following = np.append(arcs, words), np.append(following, np.full(len(words), -1))
            values = np.append(values, counts[words] * self._ending()[trellis.graph.target[words]])
        else:
            arcs = np.flatnonzero((trellis.step >= 0) & (counts > 0))
            following, values = trellis.step[arcs], counts[arcs]
        unseen = np.flatnonzero((word >= 0) & (state < 0) & (counts > 0))  # words that a cascade drops on the way
        arcs, following = np.append(arcs, unseen), np.append(following, np.full(len(unseen), -1))
        values = np.append(values, counts[unseen])
        places = [None] if self._evidence.is_absent else self._evidence.positions().labels
        columns = (self._states, trellis.edge_state[arcs]), (self._symbols, word[arcs]), (self._states, following)
        named = (
            decoded(*column)
            for column in (*columns, (places, trellis.edge_position[arcs]), (self._written, written[arcs]))
        )
        totals: dict[tuple[Hashable, ...], float] = defaultdict(float)
        for arc, value in zip(zip(*named), values.tolist()):
            totals[arc] += value
        return [(Arc(*arc), count) for arc, count in totals.items() if count]

    def _ending(self) -> Array:
        """The probability, at each node, that the model makes no further move."""
        trellis = self._trellis
        pushed = trellis.paths.pushed
        return np.exp(
            Paths(pushed._replace(log_weight=np.where(trellis.moves, -np.inf, pushed.log_weight))).backward(LOG)
        )

    def entropy(self) -> float:
        self._require_mass()
        if isinstance(self._route, Swept) and self._route.is_fused:
            return super().entropy()
        paths = self._trellis.paths
        return max(
            0.0,
            -weighted_sum(paths.arc_counts, paths.pushed.log_weight)
            - weighted_sum(paths.stop_counts, paths.pushed.log_stop),
        )

    def _pruned(
        self, threshold: float | None, beam: float | None, coarse: Mapping[Any, Hashable] | None
    ) -> PathPosterior:
        return pruned_paths(self, threshold, beam, coarse)

    def _only_for_grammars(self, *_: Any) -> NoReturn:
        raise PathsumError(
            "a finite-state model has no spans or rules; see log_forward, log_backward and edge_marginals"
        )

    log_inside = log_outside = rule_marginals = max_rule_marginals = rule_counts = _only_for_grammars
