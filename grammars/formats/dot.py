"""Graphviz source for automata, HMMs, lattices and trees."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from grammars.automata import Automaton, Transducer, decoded
from grammars.errors import PathsumError
from grammars.formats.source import text_of
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.ngram import NgramModel
from grammars.tree import CLOSE, OPEN, Tree
from grammars.weights import Array, checked, log, shaped

_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})  # Graphviz expands \N and entities in labels
_EMISSIONS_SHOWN = 6


def dot_text(x: Any, posteriors: Any = None) -> str:
    """`posteriors` has a probability for each arc of a lattice or automaton, to show in place of its weight."""
    if posteriors is not None:
        if not isinstance(x, Automaton | Lattice):
            raise PathsumError(f"posteriors go with the arcs of a lattice or automaton, not a {type(x).__name__}")
        posteriors = checked(shaped(posteriors, "posteriors", x.source.shape), "the posterior of arc {}".format)
    if isinstance(x, Tree):
        lines = _tree(x)
    elif isinstance(x, HMM):
        lines = _hmm(x)
    elif isinstance(x, Automaton | Lattice):
        lines = _graph(x, posteriors)
    else:
        raise PathsumError(f"cannot draw a {type(x).__name__}; expected an HMM, an automaton, a lattice or a tree")
    return text_of(["digraph {", *(f"  {line};" for line in lines), "}"])


def _label(*lines: object) -> str:
    shown = ("".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(line)) for line in lines)
    return 'label="' + "\\n".join(line.translate(_ESCAPES) for line in shown) + '"'


def _weight(log_weight: float) -> str:
    """A recogniser's weights are far outside the range of a float."""
    return f"{math.exp(log_weight):.4g}" if abs(log_weight) < 700 or log_weight == -math.inf else f"e^{log_weight:.6g}"


def _states(texts: list[list[Any]], log_start: Array, log_stop: Array | None, shape: str) -> Iterator[str]:
    yield from ("rankdir=LR", f"node [shape={shape}]", "start [shape=point]")
    stops = np.zeros(len(texts)) if log_stop is None else log_stop
    for state, (lines, start, stop) in enumerate(zip(texts, log_start.tolist(), stops.tolist())):
        weighted = [f"stop {_weight(stop)}"] if stop not in (0, -math.inf) else []
        yield f"{state} [{_label(*lines, *weighted)}{', peripheries=2' if stop > -math.inf else ''}]"
        if start > -math.inf:
            yield f"start -> {state} [{_label(_weight(start) if start else '')}]"


def _shown(symbol: Hashable) -> str:
    return "ε" if symbol is None else str(symbol)


def _graph(x: Automaton | Lattice, posteriors: Array | None) -> Iterator[str]:
    if isinstance(x, Lattice):
        names, log_start = x.nodes, log(np.arange(len(x.nodes)) == x.start_node)
    else:
        names, log_start = x.states, x.log_start
    yield from _states([[name] for name in names], log_start, x.log_stop, "ellipse")
    words = [_shown(symbol) for symbol in decoded(x.symbols, x.label)]
    if isinstance(x, Transducer):
        outputs = map(_shown, decoded(x.output_symbols, x.output))
        words = [word if word == output else f"{word}:{output}" for word, output in zip(words, outputs)]
    for arc, (source, target, word) in enumerate(zip(x.source.tolist(), x.target.tolist(), words)):
        if posteriors is None:
            look = _label(f"{word} / {_weight(x.log_weight[arc])}" if x.log_weight[arc] else word)
        else:
            look = _label(f"{word} {posteriors[arc]:.3g}") + f", penwidth={0.4 + 2.6 * min(posteriors[arc], 1):.2f}"
        yield f"{source} -> {target} [{look}]"
    if isinstance(x, NgramModel):
        for state in np.flatnonzero(x.backoff >= 0).tolist():
            look = _label(f"back off / {_weight(x.log_backoff[state])}")
            yield f"{state} -> {x.backoff[state]} [{look}, style=dashed]"


def _hmm(hmm: HMM) -> Iterator[str]:
    moves, emits = hmm.sparse_transitions, hmm.sparse_emissions
    emitted = []
    for tag in range(len(hmm.tags)):
        entries = np.flatnonzero((emits.row == tag) & (emits.value > 0))
        likeliest = entries[np.argsort(-emits.value[entries], kind="stable")][:_EMISSIONS_SHOWN]
        more = [f"and {len(entries) - len(likeliest):,} more"] if len(entries) > len(likeliest) else []
        emitted.append([*(f"{hmm.symbols[emits.column[n]]} {emits.value[n]:.4g}" for n in likeliest), *more])
    texts = [[state, *emitted[tag]] for state, tag in zip(hmm.states, hmm.tag_of.tolist())]
    yield from _states(texts, log(hmm.start), None if hmm.stop is None else log(hmm.stop), "box, style=rounded")
    for source, target, weight in zip(moves.row.tolist(), moves.column.tolist(), moves.value.tolist()):
        if weight:
            yield f"{source} -> {target} [{_label(f'{weight:.4g}')}]"


def _tree(tree: Tree) -> Iterator[str]:
    yield from ("ordering=out", "node [shape=plaintext]", "edge [arrowhead=none]")
    parents: list[int] = []
    for node, (kind, item) in enumerate(tree.walk()):
        if kind == CLOSE:
            parents.pop()
            continue
        yield f"{node} [{_label(item.label) if kind == OPEN else _label(item) + ', fontcolor=blue'}]"
        if parents:
            yield f"{parents[-1]} -> {node}"
        if kind == OPEN:
            parents.append(node)
