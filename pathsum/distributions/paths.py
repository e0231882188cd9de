"""The distribution over the paths of a finite-state model, a cascade, or a lattice on its own."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fst.composition import Composition, LazyPath
from fst.core.steps import ArcPath, Steps
from fst.explicit.path_sums import PathSums
from fst.explicit.route import Explicit
from fst.explicit.trellis import Trellis
from fst.routes import composed
from fst.sparse.unconstrained import Unconstrained
from grammars.algebra.derivations import counted
from grammars.algebra.semiring import LOG, MAX
from grammars.automata import Transducer
from grammars.errors import DivergenceError, LimitError, PathsumError
from grammars.limits import Beam, Limits
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.vocabulary import ANY, decoded
from grammars.weights import Array
from pathsum.distributions.base import Distribution
from pathsum.distributions.diagnosis import why_no_path
from pathsum.distributions.output_words import EXACT_FLOOR, Wording
from pathsum.events import language as ev
from pathsum.events.detectors import Channel
from pathsum.events.on_paths import PathEvents, words_on
from pathsum.events.on_rows import Setting, constraint_of
from pathsum.events.output import Output, OutputChannel
from pathsum.evidence import Evidence, tokens_of
from pathsum.structures import Arc, Path, path_along, tagged_fields
from pathsum.table import Axis, Table

LEAST_EXACT_MARGINAL = 1e-80


class PathDistribution(Distribution[Path]):
    """With no input, tables have no position axis. A lattice on its own has its nodes as states, and none either."""

    def __init__(
        self, model: Any, evidence: Evidence, limits: Limits, beam: Beam | None = None, engine: str = "auto"
    ) -> None:
        super().__init__(model, evidence, limits, beam)
        # `composition` is `_base` held to `_event`. Both change as the distribution narrows, and `_search` does not.
        self.composition = self._base = self._search = composed(self.models, evidence, limits, beam, engine)
        self._event: ev.Event | None = None

    @property
    def is_exact(self) -> bool:
        return self._search.is_exact

    @property
    def trellis(self) -> Trellis:
        """With all of its arcs, for the few questions that need them at once."""
        return self.composition.trellis

    @property
    def explicit(self) -> Explicit:
        return Explicit(self.models, self.evidence, self.limits, self.trellis.engine, self.trellis)

    def over(self, trellis: Trellis) -> PathDistribution:
        explicit = Explicit(self.models, self.evidence, self.limits, trellis.engine, trellis)
        return self.changed(composition=explicit, _base=explicit, _event=None)

    # Names.

    @property
    def spare(self) -> bool:
        """Whether no state stands at a string's last cut."""
        return self.emits and (len(self.models) == 1 or not any(m.inserts for m in self.composition.machines[:-1]))

    @property
    def states(self) -> Sequence[Hashable]:
        if not self.models:
            return self.evidence.lattice.nodes
        return self.models[-1].reported_states

    @property
    def symbols(self) -> Sequence[Hashable]:
        return self.models[0].symbols if self.evidence.is_absent else self.evidence.symbols

    @cached_property
    def output(self) -> Output:
        return Output(self.models, self.symbols)

    @property
    def _has_stand_ins(self) -> bool:
        """Whether the last machine's symbols may hide the words that are written."""
        return not self.emits and self.output.has_stand_ins

    @property
    def written(self) -> Sequence[Hashable]:
        if self._has_stand_ins:
            return self.output.names_on_arcs
        return self.models[-1].written_symbols if self.models else self.symbols

    @property
    def writes_own_words(self) -> bool:
        """Whether the output is something other than the words read, or their tags."""
        return len(self.models) > 1 or any(model.rewrites for model in self.models)

    @property
    def default_channel(self) -> str:
        return "output" if self.writes_own_words else "symbols"

    def channels(self, wanted: Collection[str]) -> dict[str, Channel]:
        """As rows see them, whose output is the last machine's own symbols."""
        channels, token_type = {}, self.evidence.token_type
        if "symbols" in wanted:
            channels["symbols"] = Channel(
                "word", self.symbols, self.models[0].vocabulary if self.models else None, token_type
            )
        if "output" in wanted:
            channels["output"] = Channel("output symbol", self.models[-1].written_symbols, None, self._output_type)
        if "states" in wanted and self.models:
            channels["states"] = Channel("state", self.states)
        return channels

    @property
    def _output_type(self) -> str | None:
        return None if self.emits else self.evidence.token_type

    def names_on(self, channel: str) -> tuple[Sequence[Hashable], str | None]:
        """What the ids of `labels_on` stand for, and their token type."""
        if channel == "states":
            return self.states, None
        return (self.written, self._output_type) if channel == "output" else (self.symbols, self.evidence.token_type)

    def with_channel(self, on: str | None) -> PathDistribution:
        """The same distribution, in a form whose paths show that channel."""
        return self

    def words_on(self, steps: Steps) -> Array:
        return words_on(steps, self.evidence)

    def labels_on(self, steps: Steps, channel: str) -> Array:
        """What each step adds to the states, symbols or output, or -1."""
        if channel == "states":
            return np.where(steps.takes_arc, steps.visit, -1)
        if channel == "symbols" or not self.models:
            return self.words_on(steps)
        return self.output.words_on(steps, self.words_on(steps)) if self._has_stand_ins else steps.written

    # Totals and tables.

    def total(self, semiring: int) -> float:
        try:
            return self.composition.total(semiring)
        except DivergenceError as error:
            if self.evidence.is_absent and not self.models[0].has_stop_weights:
                raise DivergenceError(f"{error}. A model without stop weights needs an input, or length=") from None
            raise

    def _table(self, entries: Any, add: str, spare: int = 0, states: Sequence[str] = ("state",)) -> Table:
        axes = [Axis(name, self.states) for name in states]
        if self.models and not self.evidence.is_absent:
            axes.insert(0, self.evidence.positions(spare=self.spare + spare))
        if isinstance(entries, np.ndarray):
            return Table(axes, entries[: len(axes[0].labels)], logs=add != "sum")
        return Table.of_entries(axes, entries[-1 - len(axes) : -1], entries[-1], add)

    def marginals(self, semiring: int) -> Table:
        self.require_mass(semiring)
        entries = self.composition.visits(semiring)
        if not self.models:  # no arc leads into the lattice's start, but every path visits it
            start, everything = self.evidence.lattice.start_node, self.total(MAX) if semiring == MAX else 1.0
            entries = np.append(entries[1], start), np.append(entries[2], everything)
        return self._table(entries, "max" if semiring == MAX else "sum")

    def edges(self, semiring: int) -> Table:
        self.require_mass(semiring)
        entries = self.composition.edges(semiring)
        moves_at_end = (
            self.evidence.is_line and isinstance(entries, tuple) and (entries[0] == self.evidence.node_count - 1).any()
        )
        return self._table(
            entries, "max" if semiring == MAX else "sum", self.spare or not moves_at_end, ("state", "next_state")
        )

    def forward_backward(self, which: int) -> Table:
        self.total(LOG)
        if tables := self.composition.forward_backward():
            return self._table(tables[which], "log")
        if not self.models:
            paths = self.trellis.paths
            return self._table((self.trellis.position, (paths.forward, paths.backward)[which](LOG)), "log")
        position, state, *values = self._untrimmed().forward_backward()
        return self._table((position, state, values[which]), "log")

    def _untrimmed(self) -> Trellis:
        """Forward values cover dead ends too, unless something has narrowed the distribution."""
        if (
            self.whole is None
            and self.is_exact
            and self.evidence.frames is None
            and not isinstance(self.composition, Explicit)
        ):
            return Explicit(self.models, self.evidence, self.limits).trellis
        return self.trellis

    def why_impossible(self) -> str:
        if not self.is_exact:
            return "the beam lost every path, if the input has one; widen it with beam= or width= (--beam, --width)"
        return why_no_path(self.models, self.evidence, self.composition.reached)

    # Paths.

    def ranked(self, most: int | None) -> Iterator[Path]:
        self.require_mass(MAX)
        return map(self._lazy_path, self.composition.ranked(most))

    def samples(self, count: int, generator: np.random.Generator) -> list[Path]:
        return list(map(self._lazy_path, self.composition.samples(count, generator)))

    def best(self) -> Path:
        self.require_mass(MAX)
        return self._lazy_path(self.composition.best())

    def count(self) -> int | float:
        paths = PathSums(self.trellis.graph.unweighted())
        return counted(paths.forest(MAX), self.limits) if paths.total(MAX) == 0 else 0

    def _lazy_path(self, walk: LazyPath) -> Path:
        return path_along(walk, self._fields, lambda: self.log_total)

    def path(self, walk: ArcPath) -> Path:
        return self._lazy_path(lambda: walk)

    def _fields(self, walk: ArcPath) -> dict[str, Any]:
        input_arc, read_arc, state, written, log_weight, steps = walk
        if self.evidence.is_string and len(self.models) == 1 and self.emits:
            return tagged_fields(self.evidence.tokens, state_names(self.model, state[state >= 0]), log_weight)
        word = self.composition.words_on(read_arc)
        written = word if written is None else written
        if steps is not None and self._has_stand_ins:
            written = self.output.words_on(steps, word)
        read, moved, names = word >= 0, state >= 0, self.states
        states, symbols = decoded(names, state[moved]), tuple(decoded(self.symbols, word[read]))
        if not self.models:
            states.insert(0, self.evidence.lattice.start)
        consumed = decoded(self.symbols, word[moved])[bool(self.models) :]
        if self.shows_wording:
            output = self.wording("output").along(walk)[0]
        elif self.emits or self.writes_own_words:
            output = tuple(decoded(self.written, written[written >= 0]))
        else:
            output = symbols
        fields = {
            "states": tuple(states),
            "symbols": symbols,
            "output": output,
            "arcs": () if self.emits else tuple(zip(states, consumed, states[1:])),
            "word_states": tuple(decoded(names, state[read])) if self.tags_words else (None,) * len(symbols),
            "word_arcs": None if self.evidence.is_absent else tuple(input_arc[read].tolist()),
            "token_type": self._output_type,
            "log_weight": log_weight,
        }
        if self.evidence.frames is not None:  # paths that differ only in how long a unit is held are not equal
            fields["alignment"] = tuple(input_arc[input_arc >= 0].tolist())
        return fields

    # Whole words.

    def wording(self, on: str) -> Wording:
        return Wording(self.composition.machines, self.evidence, self.output if on == "output" else None)

    @property
    def shows_wording(self) -> bool:
        """Whether the output is gathered into whole words, as it is from frames and where a lexicon spells."""
        if self.evidence.is_absent or not self.writes_own_words:
            return False
        return self.output.spelled >= 0 or (self.evidence.frames is not None and self.output.stage is not None)

    def _floor(self, on: str) -> float:
        if self.evidence.is_absent:
            raise PathsumError("words with places and times need an input, and there is none")
        self.require_mass()
        return self.composition.remembered(
            ("floor", on), lambda: self.wording(on).floor_for(self.trellis, self.is_exact)
        )

    @property
    def loses_words(self) -> bool:
        """Whether the lattice of the words written leaves out enough to show in a string's probability."""
        return self._floor("output") > EXACT_FLOOR

    def of_words(self, on: str) -> PathDistribution:
        """The distribution of a lattice of whole words, read or written."""

        def build() -> PathDistribution:
            floor = self._floor(on)
            return PathDistribution(None, Evidence(self.wording(on).lattice(self.trellis, floor).lattice), self.limits)

        return self.composition.remembered(("words", on), build)

    def to_transducer(self) -> Transducer:
        """The whole composition, words in and output out, pushed so that its paths sum to 1."""
        self.require_mass()
        trimmed = self.trellis.trimmed()
        graph, word, written = (
            trimmed.paths.pushed,
            self.words_on(trimmed.steps),
            self.labels_on(trimmed.steps, "output"),
        )
        return Transducer.from_arrays(
            source=graph.source,
            label=word,
            output=written,
            target=graph.target,
            log_weight=graph.log_weight,
            log_start=np.where(np.arange(graph.size) == graph.start, 0, -np.inf),
            log_stop=graph.log_stop,
            symbols=self.symbols,
            output_symbols=self.written,
            token_type=self.evidence.token_type,
        )

    # Counts and events.

    def input_counts(self) -> tuple[Array, Array]:
        return self.composition.input_uses(LOG), self.composition.input_stops()

    def own_input_counts(self) -> Array:
        return self.composition.input_uses(LOG)

    def parameter_counts(self, semiring: int = LOG) -> list[Array]:
        return self.composition.best_parameter_counts() if semiring == MAX else self.composition.parameter_counts()

    def word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        arc, state, value = self.composition.word_states()
        return self.states, arc, state, value

    def _watched(self, event: ev.Event | None, counted: tuple[ev.Atom, ...] = ()) -> Composition | None:
        """The rows with the event's automaton beside them; None where it must be crossed with the trellis."""
        if not self.models or not self._rows_can_tell([*counted, *(ev.atoms_in(event) if event is not None else ())]):
            return None
        setting = Setting(self.models[-1], self.evidence, self.channels, self.default_channel, self.spare, self.limits)
        try:
            return self._base.watched(lambda: constraint_of(event, counted, setting))
        except LimitError:
            if self._event is None:
                raise
            return None  # one at a time, the conditions may still be small enough

    def _rows_can_tell(self, atoms: Iterable[ev.Atom]) -> bool:
        on_output = [
            atom
            for atom in atoms
            if isinstance(atom, ev.Pattern | ev.String) and (atom.on or self.default_channel) == "output"
        ]
        if not on_output or self.emits:
            return True
        return OutputChannel(self.output, self._output_type).fits_last_machine(on_output)

    def _on_trellis(self) -> PathEvents:
        channels = self.channels(["symbols", "states"]) | {"output": OutputChannel(self.output, self._output_type)}
        return PathEvents(self.trellis, self.evidence, channels, self.default_channel, self.limits)

    def restricted(self, event: ev.Event) -> PathDistribution:
        both = event if self._event is None else self._event & event
        if (watched := self._watched(both)) is not None:
            return self.changed(composition=watched, _event=both)
        return self.over(self._on_trellis().restricted(event))

    def log_prob(self, event: ev.Event) -> float:
        if isinstance(event, ev.State) and self._is_a_token(event.at):
            self.require_mass()
            if (marginal := self.expected_count((event,))) > LEAST_EXACT_MARGINAL:
                return min(0.0, math.log(marginal))
        if not (isinstance(event, ev.String) and event.on != "states" and isinstance(self.composition, Unconstrained)):
            return super().log_prob(event)
        self.require_mass()
        channel = self.channels(["symbols"])["symbols"]
        tokens = tokens_of(event.text, channel.token_type)
        if any(token is ANY for token in tokens):
            return super().log_prob(event)
        columns = list(map(channel.resolve, tokens))
        return min(0.0, self.composition.log_weight_of_string(columns) - self.log_total)

    def _is_a_token(self, position: object) -> bool:
        """Whether every path has just one state there."""
        is_in_step = self.evidence.is_string and len(self.models) == 1 and self.emits
        return is_in_step and type(position) is int and 0 <= position < len(self.evidence.tokens)

    def expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        atom, is_plain = atoms[0], len(atoms) == len(self.models) == 1 and self.evidence.is_string
        if is_plain and isinstance(atom, ev.State):
            if self._is_a_token(atom.at):
                return float(self.marginals(LOG)[atom.at, atom.name])
            by_position = self.marginals(LOG)[:, atom.name]
            return float(np.sum(by_position) if atom.at is None else by_position[atom.at])
        if is_plain and isinstance(atom, ev.Transition) and atom.at is None:
            states = self.model.cached("state axis", lambda: Axis("state", self.states))
            return self.composition.transition_count(states.index(atom.name), states.index(atom.next_name))
        if (watched := self._watched(self._event, atoms)) is not None:
            watched.total(LOG)
            return watched.expected_amount()
        trellis, on_arcs, on_stops = self._on_trellis().counted(atoms)
        return float(trellis.paths.arc_counts @ on_arcs + trellis.paths.stop_counts @ on_stops)

    def parts(self) -> Iterable[tuple[Arc, float]]:
        explicit, totals = self.explicit, defaultdict[tuple[Hashable, ...], float](float)
        places = [None] if self.evidence.is_absent else self.evidence.positions().labels
        for *columns, values in self._part_columns(explicit):
            names = self.states, self.symbols, self.states, places, self.written
            for arc, value in zip(zip(*map(decoded, names, columns)), values.tolist()):
                totals[arc] += value
        return [(Arc(*arc), count) for arc, count in totals.items() if count]

    def _part_columns(self, explicit: Explicit) -> Iterator[tuple[Array, ...]]:
        """The fields of `Arc` as ids, and then the expected counts."""
        steps, paths = self.trellis.steps, self.trellis.paths
        word, written, counts = self.words_on(steps), self.labels_on(steps, "output"), paths.arc_counts
        state = steps.visit if self.emits else steps.tag
        is_dropped = (word >= 0) & (self.labels_on(steps, "states") < 0)  # by a cascade, on the way
        is_own, following = steps.successor >= 0, steps.successor
        if self.emits:
            for position, before, after, arc, value in explicit.edge_windows(LOG):
                yield before, explicit.words_on(arc), after, position, before, value
            idle = PathSums(
                paths.pushed._replace(log_weight=np.where(steps.takes_arc, -np.inf, paths.pushed.log_weight))
            )
            is_own, following = steps.visit >= 0, np.full(len(word), -1)
            counts = np.where(is_own, counts * np.exp(idle.backward(LOG))[steps.target], counts)  # for the last token
        own = (is_own | is_dropped) & (counts > 0)
        yield state[own], word[own], following[own], steps.position[own], written[own], counts[own]


def state_names(model: Model, states: Array) -> tuple[Hashable, ...]:
    names = model.cached("state names", lambda: np.fromiter(model.reported_states, object, len(model.reported_states)))
    return tuple(names[states].tolist())
