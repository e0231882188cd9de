"""The arcs that `expect` shows to a function, with their expected counts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from fst import Composition, Kind, Trellis
from grammars.algebra.path_sums import PathSums
from grammars.algebra.semiring import LOG
from grammars.vocabulary import decoded
from grammars.weights import Array
from pathsum.events.path_channels import PathChannels
from pathsum.structures import Arc

Columns = tuple[Array, ...]  # the fields of `Arc` as ids, and then the expected counts


def arc_counts(composition: Composition, channels: PathChannels) -> list[tuple[Arc, float]]:
    evidence = channels.evidence
    positions = [None] if evidence.is_absent else evidence.positions().labels
    names = channels.states, channels.symbols, channels.states, positions, channels.written
    trellis = composition.graph()
    parts = _of_tokens(composition, channels) if channels.emits else [_of_arcs(trellis, channels)]
    totals: defaultdict[tuple[Hashable, ...], float] = defaultdict(float)
    for *ids, counts in parts:
        for fields, count in zip(zip(*map(decoded, names, ids)), counts.tolist()):
            totals[fields] += count
    return [(Arc(*fields), count) for fields, count in totals.items() if count]


def _of_arcs(trellis: Trellis, channels: PathChannels) -> Columns:
    """An automaton shows its own arcs."""
    steps = trellis.steps
    return _shown(trellis, channels, steps.successor >= 0, steps.tag, steps.successor, trellis.paths.arc_counts)


def _of_tokens(composition: Composition, channels: PathChannels) -> Iterator[Columns]:
    """A model whose states emit shows an arc for each token, which leads to the next token's state."""
    trellis = composition.graph()
    edges = Composition(composition.problem, trellis).posteriors(Kind.WORD_EDGES)
    (position, state, next_state, word), counts = edges.listed()
    yield state, word, next_state, position, state, counts

    # The last token has no next state. It is the last if the model takes no arc from there to the end.
    steps, pushed = trellis.steps, trellis.paths.pushed
    idle = PathSums(pushed._replace(log_weight=np.where(steps.takes_arc, -np.inf, pushed.log_weight)))
    chance_of_ending = np.exp(idle.backward(LOG))[steps.target]
    emits = steps.visit >= 0
    counts = np.where(emits, trellis.paths.arc_counts * chance_of_ending, trellis.paths.arc_counts)
    yield _shown(trellis, channels, emits, steps.visit, np.full(len(emits), -1), counts)


def _shown(
    trellis: Trellis, channels: PathChannels, is_own: Array, state: Array, next_state: Array, counts: Array
) -> Columns:
    """The last model's own steps, and those whose word a cascade drops before it gets there."""
    steps = trellis.steps
    word = channels.labels_on(steps, "symbols")
    is_dropped = (word >= 0) & (steps.entered < 0)
    is_shown = (is_own | is_dropped) & (counts > 0)
    columns = state, word, next_state, steps.position, channels.labels_on(steps, "output"), counts
    return tuple(column[is_shown] for column in columns)
