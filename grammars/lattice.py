"""Uncertain input: a weighted graph of words."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grammars.algebra.graph import Graph, relabeled
from grammars.limits import Limits
from grammars.model import Frozen, assembled, replaced
from grammars.support.options import checks_options
from grammars.transforms.frame_graph import frame_graph
from grammars.vocabulary import EPSILON, coded, decoded
from grammars.weights import (
    Array,
    check_not_negative,
    checked,
    checked_arcs,
    log,
    log_sum_by,
    mapping,
    numbered,
    scaled_logs,
    shaped,
    vector,
)


class Lattice(Frozen):
    """Arcs (node, word, next node, weight) from `start` to the nodes of `stop`. The word None is epsilon.

    With `logs=True` the weights given are natural logs. `times` has each arc's (begin, end) in seconds, NaN where
    unknown. Arcs keep the order given; nodes that are all integers are sorted.
    """

    _log_fields = ("log_weight", "log_stop")

    name: str | None
    nodes: tuple[Hashable, ...]
    symbols: tuple[Hashable, ...]
    start_node: int
    source: Array
    label: Array
    target: Array
    log_weight: Array
    log_stop: Array
    times: Array | None
    holds: Array | None = None  # by arc, in timed CTC frames: whether it prolongs the word before it
    _word_ids: Mapping[Hashable, int] | None = None

    def __init__(
        self,
        start: Hashable,
        arcs: Iterable[Sequence[Any]],
        stop: Mapping[Any, float],
        *,
        logs: bool = False,
        name: str | None = None,
        times: Any = None,
        nodes: Iterable[Hashable] = (),
    ) -> None:
        rows = checked_arcs(arcs, "node", "word", "next node", "weight")
        ends = (end for arc in rows for end in (arc[0], arc[2]))
        index = numbered(chain(nodes, [start], ends, mapping(stop, "stop")))
        if all(isinstance(node, int | np.integer) for node in index):
            index = numbered(sorted(index))  # type: ignore[type-var]
        symbols, label = coded([arc[1] for arc in rows])
        weight = checked([arc[3] for arc in rows], lambda n: f"the weight of arc {tuple(rows[n][:3])!r}", logs=logs)
        as_log = np.asarray if logs else log
        self._set(
            name=name,
            nodes=tuple(index),
            symbols=symbols,
            start_node=index[start],
            source=np.array([index[arc[0]] for arc in rows], np.int64),
            label=label,
            target=np.array([index[arc[2]] for arc in rows], np.int64),
            log_weight=as_log(weight),
            log_stop=as_log(vector(stop, index, "stop", logs=logs)),
            times=None if times is None or not rows else np.array(shaped(times, "times", (len(rows), 2))),
        )

    @classmethod
    def from_slots(cls, slots: Iterable[Mapping[Any, float]], *, name: str | None = None, times: Any = None) -> Lattice:
        """A confusion network: one dict of words for each slot, where None skips it. `times` is per slot."""
        rows = [mapping(slot, f"slot {number}") for number, slot in enumerate(slots)]
        arcs = [(node, word, node + 1, weight) for node, slot in enumerate(rows) for word, weight in slot.items()]
        arc_times = None if times is None else [times[arc[0]] for arc in arcs]
        return cls(0, arcs, {len(rows): 1}, name=name, times=arc_times, nodes=range(len(rows) + 1))

    @classmethod
    def from_tokens(cls, tokens: Sequence[Hashable]) -> Lattice:
        """The one path of a string."""
        symbols, label = coded(tokens)
        nodes = np.arange(len(tokens) + 1)
        return assembled(
            cls,
            name=None,
            nodes=tuple(range(len(nodes))),
            symbols=symbols,
            start_node=0,
            source=nodes[:-1],
            label=label,
            target=nodes[1:],
            log_weight=np.zeros(len(tokens)),
            log_stop=np.where(nodes == len(tokens), 0.0, -np.inf),
            times=None,
        )

    @classmethod
    @checks_options
    def from_frames(
        cls,
        matrix: ArrayLike,
        symbols: Iterable[Hashable] | None = None,
        *,
        blank: Hashable = None,
        logs: bool = False,
        min_prob: float = 0.0,
        frame_shift: float | None = None,
        name: str | None = None,
        max_arcs: int = Limits.max_arcs,
    ) -> Lattice:
        """`matrix[t, k]` is the probability of `symbols[k]` at frame t, or its natural log with `logs=True`.

        With `blank` (a symbol, or its column), repeats merge and then blanks go, as in CTC: each labelling of the
        frames is one path, so a string weighs the sum of its alignments. Entries below `min_prob` are dropped. With
        `frame_shift` seconds between frames, an arc has its frame's times, and a word lasts as long as it is held.
        `symbols` may be `Units`, which bring their own blank.
        """
        check_not_negative(min_prob=min_prob, frame_shift=frame_shift)
        graph = frame_graph(matrix, symbols, blank, logs, min_prob, max_arcs)
        is_timed = frame_shift is not None and len(graph.frame)
        lattice = assembled(
            cls,
            name=name,
            nodes=tuple(range(len(graph.log_stop))),
            symbols=graph.symbols,
            start_node=0,
            source=graph.source,
            label=graph.label,
            target=graph.target,
            log_weight=graph.log_weight,
            log_stop=graph.log_stop,
            times=np.column_stack([graph.frame, graph.frame + 1]) * frame_shift if is_timed else None,
        )
        return replaced(lattice, holds=graph.holds) if is_timed and graph.holds is not None else lattice

    @property
    def start(self) -> Hashable:
        return self.nodes[self.start_node]

    @property
    def words(self) -> list[Hashable]:
        """Each arc's word."""
        return decoded(self.symbols, self.label)

    @property
    def word_ids(self) -> Mapping[Hashable, int]:
        """The ids that its words had in the file that it came from. They play no part in equality."""
        return self._word_ids or {}

    def with_word_ids(self, ids: Mapping[Hashable, int]) -> Lattice:
        return replaced(self, _word_ids={word: ids[word] for word in self.symbols if word in ids})

    @property
    def arcs(self) -> list[tuple[Any, ...]]:
        """(node, word, next node, weight). A recogniser's weights underflow here; `log_weight` holds them."""
        with np.errstate(over="ignore"):
            weights = np.exp(self.log_weight).tolist()
        return list(zip(decoded(self.nodes, self.source), self.words, decoded(self.nodes, self.target), weights))

    @property
    def stop(self) -> dict[Hashable, float]:
        return {
            self.nodes[node]: float(np.exp(self.log_stop[node])) for node in np.flatnonzero(self.log_stop > -np.inf)
        }

    def graph(self, ids: Array | None = None) -> Graph:
        """As kernels take it. `ids` has the label for each of `symbols`; by default, its place there."""
        label = np.array(self.label) if ids is None else relabeled(self.label, ids)
        source, target, log_weight, log_stop = map(np.array, (self.source, self.target, self.log_weight, self.log_stop))
        return Graph(self.start_node, source, label, target, log_weight, log_stop)

    def slots(self) -> list[dict[Hashable, float]] | None:
        """What `from_slots` takes, or None if this is no confusion network."""
        last = len(self.nodes) - 1
        ends_last = self.log_stop[last] == 0 and not (self.log_stop[:last] > -np.inf).any()
        if self.start_node != 0 or not ends_last or (self.target != self.source + 1).any():
            return None
        slots: list[dict[Hashable, float]] = [{} for _ in range(last)]
        for node, (_, word, _, weight) in zip(self.source.tolist(), self.arcs):
            slots[node][word] = slots[node].get(word, 0.0) + weight
        return slots

    def reweighted(self, log_weight: Array, log_stop: Array | None = None) -> Lattice:
        """The same graph, name and times with other log weights."""
        return replaced(
            self,
            log_weight=checked(shaped(log_weight, "log_weight", self.source.shape), "arc {}".format, logs=True),
            log_stop=self.log_stop if log_stop is None else checked(log_stop, "stop weight {}".format, logs=True),
        )

    def scaled(self, scale: float, per_word: float = 0.0) -> Lattice:
        """With its log weights times `scale`, plus `per_word` for each word. Zero weights stay zero."""
        on_words = scaled_logs(self.log_weight, scale, per_word)
        log_weight = np.where(self.label == EPSILON, scaled_logs(self.log_weight, scale), on_words)
        return self.reweighted(log_weight, scaled_logs(self.log_stop, scale))

    def normalized(self) -> Lattice:
        """With each node's arcs and stop weight summing to 1."""
        nodes = np.append(self.source, np.arange(len(self.nodes)))
        totals = log_sum_by(nodes, np.append(self.log_weight, self.log_stop), len(self.nodes))
        totals[totals == -np.inf] = 0
        return self.reweighted(self.log_weight - totals[self.source], self.log_stop - totals)

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        return f"<Lattice{name}: {len(self.nodes):,} nodes, {len(self.source):,} arcs>"
