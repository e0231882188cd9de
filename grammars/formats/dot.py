"""Graphviz source for automata, HMMs, lattices and trees."""

from __future__ import annotations

import html
import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from grammars.automata import Automaton, Transducer
from grammars.errors import PathsumError
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.ngram import BackoffModel
from grammars.text.source import text_of
from grammars.tree import CLOSE, OPEN, Tree
from grammars.weights import Array, checked, log, shaped

INK, FAINT, BLUE, ORANGE = "#1f2328", "#656d76", "#2b6cb0", "#d9570b"

_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})  # Graphviz expands \N and entities in labels
_UNPRINTABLE = ("Cc", "Cs", "Cn", "Zl", "Zp")
_EMISSIONS_SHOWN = 6
_STYLE = (
    f'graph [fontname=Helvetica, fontsize=11, fontcolor="{FAINT}", labeljust=l, pad=0.15, nodesep=0.2]',
    f'node [fontname=Helvetica, fontsize=11, fontcolor="{INK}", color="{FAINT}", width=0.3, height=0.3, margin=0.04]',
    f'edge [fontname=Helvetica, fontsize=12, fontcolor="{INK}", color="{FAINT}", arrowsize=0.6]',
)


class View(NamedTuple):
    """The part of a graph to draw. An HMM's arcs are its sparse transitions."""

    arcs: Sequence[int] | None = None
    marked: Collection[int] = ()
    words: Mapping[int, str] = {}  # in place of an arc's own
    rows: Mapping[int, int] = {}  # a long graph is folded like text, and a node at a fold is drawn in both rows
    caption: Sequence[str] = ()


def dot_text(x: Any, posteriors: Any = None, view: View | None = None) -> str:
    """`posteriors` has a probability for each arc of a lattice or automaton, to show in place of its weight."""
    view = view or View()
    if posteriors is not None:
        if not isinstance(x, Automaton | Lattice):
            raise PathsumError(f"posteriors go with the arcs of a lattice or automaton, not a {type(x).__name__}")
        posteriors = checked(shaped(posteriors, "posteriors", x.source.shape), "the posterior of arc {}".format)
    if isinstance(x, Tree):
        lines = _tree(x)
    elif isinstance(x, HMM):
        lines = _hmm(x, view)
    elif isinstance(x, Automaton | Lattice):
        lines = _graph(x, posteriors, view)
    else:
        raise PathsumError(f"cannot draw a {type(x).__name__}; expected an HMM, an automaton, a lattice or a tree")
    caption = [_label("", *view.caption, "", newline="\\l")] if view.caption else []
    return text_of(["digraph {", *(f"  {line};" for line in (*_STYLE, *lines, *caption)), "}"])


def shown(symbol: Hashable, longest: int | None = None) -> str:
    """A symbol as typed, but with epsilon, a space and control characters made visible."""
    if symbol is None:
        text = "ε"
    elif symbol == " ":
        text = "␣"
    else:
        text = str(symbol)
    if longest and len(text) > longest:
        text = text[: longest - 1] + "…"
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNPRINTABLE else c for c in text)


def weight_text(log_weight: float) -> str:
    """A recogniser's weights are far outside the range of a float."""
    return f"{math.exp(log_weight):.4g}" if abs(log_weight) < 700 or log_weight == -math.inf else f"e^{log_weight:.6g}"


def arc_word(x: Automaton | Lattice, arc: int) -> str:
    word = shown(x.symbols[x.label[arc]] if x.label[arc] >= 0 else None)
    if not isinstance(x, Transducer):
        return word
    output = shown(x.output_symbols[x.output[arc]] if x.output[arc] >= 0 else None)
    return word if word == output else f"{word}:{output}"


def likeliest_emissions(hmm: HMM, tag: int) -> list[str]:
    emits = hmm.sparse_emissions
    entries = np.flatnonzero((emits.row == tag) & (emits.value > 0))
    likeliest = entries[np.argsort(-emits.value[entries], kind="stable")][:_EMISSIONS_SHOWN]
    more = [f"and {len(entries) - len(likeliest):,} more"] if len(entries) > len(likeliest) else []
    return [*(f"{shown(hmm.symbols[emits.column[n]], 40)} {emits.value[n]:.4g}" for n in likeliest), *more]


def _label(*lines: Hashable, newline: str = "\\n") -> str:
    return 'label="' + newline.join(shown(line, 1000).translate(_ESCAPES) for line in lines) + '"'


def _state(name: object, lines: Sequence[Hashable], start: float, stop: float, look: str = "") -> Iterator[str]:
    weighted = [f"stop {weight_text(stop)}"] if stop not in (0, -math.inf) else []
    yield f"{name} [{_label(*lines, *weighted)}{', peripheries=2' if stop > -math.inf else ''}{look}]"
    if start > -math.inf:
        yield f'"to {name}" [shape=point, width=0.06]'
        yield f'"to {name}" -> {name} [{_label(weight_text(start) if start else "")}]'


def _states_of(view: View, source: Array, target: Array, log_start: Array) -> list[int]:
    if view.arcs is None:
        return list(range(len(log_start)))
    return sorted({int(np.argmax(log_start)), *source[list(view.arcs)].tolist(), *target[list(view.arcs)].tolist()})


def _graph(x: Automaton | Lattice, posteriors: Array | None, view: View) -> Iterator[str]:
    if isinstance(x, Lattice):
        names, log_start = x.nodes, log(np.arange(len(x.nodes)) == x.start_node)
    else:
        names, log_start = x.states, x.log_start
    log_stop = np.zeros(len(names)) if x.log_stop is None else x.log_stop
    if posteriors is not None:
        log_start, log_stop = log(log_start > -np.inf), log(log_stop > -np.inf)
    arcs = range(len(x.source)) if view.arcs is None else view.arcs
    states = _states_of(view, x.source, x.target, log_start)
    home = dict.fromkeys(states, max(view.rows.values(), default=0))
    home |= {x.source[arc]: row for arc, row in view.rows.items()}
    copies = {(home[state], state) for state in states} | {(row, x.target[arc]) for arc, row in view.rows.items()}
    pairs = set(zip(x.source[list(arcs)].tolist(), x.target[list(arcs)].tolist()))
    degree, looping = Counter(end for pair in pairs for end in pair), {q for q, r in pairs if q == r}
    yield from ("rankdir=LR", f"ranksep={0.6 if posteriors is None else 0.05}")
    for row in sorted({row for row, _ in copies}, reverse=True):  # Graphviz stacks them from the bottom
        lines: list[str] = []
        for state in sorted(state for place, state in copies if place == row):
            ends = (
                (log_start[state], log_stop[state], "") if home[state] == row else (-np.inf, -np.inf, ", style=dashed")
            )
            lines += _state(f"n{row}_{state}", [names[state]], *ends)
            if state in looping and degree[state] > 8:  # a tall node keeps its other arcs clear of the loop's label
                lines.append(f"n{row}_{state} [shape=box, style=rounded, height={min(0.4 * degree[state], 8):.1f}]")
        yield (
            f'subgraph cluster_{row} {{ peripheries=0; label=""; {"; ".join(lines)} }}'
            if view.rows
            else ";\n  ".join(lines)
        )
    parallel = defaultdict(list)
    for arc in arcs:
        row, word = view.rows.get(arc, 0), view.words.get(arc) or arc_word(x, arc)
        edge = f"n{row}_{x.source[arc]} -> n{row}_{x.target[arc]}"
        if posteriors is None:
            parallel[edge].append(f"{word} / {weight_text(x.log_weight[arc])}" if x.log_weight[arc] else word)
        else:
            yield f"{edge} [{_weighted(word, posteriors[arc], arc in view.marked)}]"
    yield from (f"{edge} [{_label(*words)}]" for edge, words in parallel.items())
    if isinstance(x, BackoffModel):
        for state in (state for state in states if x.backoff[state] in home):
            look = _label(f"back off / {weight_text(x.log_backoff[state])}")
            yield f"n0_{state} -> n0_{x.backoff[state]} [{look}, style=dashed]"


def _weighted(word: str, posterior: float, is_marked: bool) -> str:
    number = f"{posterior:.2f}" if posterior >= 0.005 else f"{posterior:.1g}"
    text = html.escape(shown(f"{word} {number}", 1000), quote=False).replace("\\", "\\\\").replace("]", "&#93;")
    # Only a table has padding, which keeps the text off a thick line.
    label = f'label=<<table border="0" cellspacing="0" cellpadding="3"><tr><td>{text}</td></tr></table>>'
    colors = f'color="{ORANGE}", weight=8' if is_marked else f'color="{BLUE}"'
    dashes = "" if posterior else f', style=dashed, fontcolor="{FAINT}"'
    return f"{label}, penwidth={0.5 + 3.5 * min(posterior, 1):.2f}, arrowsize=0.45, {colors}{dashes}"


def _hmm(hmm: HMM, view: View) -> Iterator[str]:
    transitions = hmm.sparse_transitions
    log_start = log(hmm.start)
    log_stop = np.zeros(len(hmm.states)) if hmm.stop is None else log(hmm.stop)
    yield from ("rankdir=LR", "ranksep=0.45", "nodesep=0.3")
    yield ('node [shape=box, style="rounded,filled", fillcolor="#eef4fb", margin="0.12,0.06"]')
    for state in _states_of(view, transitions.row, transitions.column, log_start):
        start, stop = log_start[state], log_stop[state]
        ends = []
        if view.arcs is not None and start > -np.inf:  # in a large model, an arrow into every state is clutter
            ends, start = [f"start {weight_text(start)}"], -np.inf
        rule = ["———"] if ends or stop not in (0, -np.inf) else []  # or these weights would read as words'
        lines = [hmm.states[state], "———", *likeliest_emissions(hmm, hmm.tag_of[state]), *rule, *ends]
        yield from _state(state, lines, start, stop)
    for arc in range(len(transitions.row)) if view.arcs is None else view.arcs:
        if weight := transitions.value[arc]:
            look = f"{_label(f'{weight:.4g}')}, penwidth={0.6 + 2 * min(weight, 1):.2f}"
            yield f"{transitions.row[arc]} -> {transitions.column[arc]} [{look}]"


def _tree(tree: Tree) -> Iterator[str]:
    yield from ("ordering=out", "ranksep=0.3", "node [shape=plaintext]", "edge [arrowhead=none]")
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
