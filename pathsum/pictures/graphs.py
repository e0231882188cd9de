"""Automata and lattices, laid out by Graphviz."""

from __future__ import annotations

import shutil
import subprocess
from typing import Any

import numpy as np

from grammars.errors import LimitError, PathsumError
from grammars.formats.dot import View, arc_word, dot_text, shown
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.weights import log
from pathsum.evidence import tags_each_word
from pathsum.inference import infer
from pathsum.pictures.picture import Picture
from pathsum.pictures.selection import arcs_along, carrying, depths, left_out, traffic

_PATIENCE = 60  # seconds
_ROW, _UNFOLDED = 740, 8  # points; arcs
_LONGEST_PATH = 200
_PARALLEL = 4  # further arcs between two states wait, or one busy loop would fill the picture


def automaton(model: Any, limit: int = 24) -> Picture:
    if isinstance(model, HMM):
        transitions = model.sparse_transitions
        source, target = transitions.row, transitions.column
        log_weight = log(transitions.value)
        log_start = log(model.start)
    else:
        source, target, log_weight = model.source, model.target, model.log_weight
        is_lattice = isinstance(model, Lattice)
        log_start = log(np.arange(len(model.nodes)) == model.start_node) if is_lattice else model.log_start
    if len(source) <= limit and len(log_start) <= 2 * limit:
        return _laid_out(dot_text(model))
    mass = traffic(source, target, log_weight, log_start)
    order = np.lexsort((-mass, target, source))
    pair = (source * len(log_start) + target)[order]
    mass[order[_PARALLEL:][pair[_PARALLEL:] == pair[:-_PARALLEL]]] *= 1e-6
    arcs = carrying(source, target, mass, np.ones(len(log_start), bool), limit)
    states = len({int(np.argmax(log_start)), *source[arcs], *target[arcs]})
    note = f"Showing {len(arcs):,} well-travelled arcs of {len(source):,}, and {states:,} of {len(log_start):,} states."
    return _laid_out(dot_text(model, view=View(arcs, caption=[note])))


def lattice(post: Any, mark: Any = None, limit: int = 60) -> Picture:
    graph, posteriors, path = post.lattice, post.arc_marginals(), mark or post.best()
    marked = arcs_along(graph, posteriors, path.word_arcs)
    meaning = f"Numbers and line weights are arc posteriors. The {'chosen' if mark else 'best'} path is orange"
    caption = [f"{meaning}."]
    if len(posteriors) <= limit:
        arcs = list(range(len(posteriors)))
    else:
        if len(marked) > (longest := max(limit, _LONGEST_PATH)):
            caption.append(left_out(longest, len(marked), "arcs of that path", "first"))
            arcs = marked[:longest]
        else:
            arcs = carrying(
                graph.source, graph.target, posteriors, graph.log_stop > -np.inf, max(limit, len(marked)), marked
            )
        share = posteriors[arcs].sum() / posteriors.sum()
        caption.append(
            f"Showing {len(arcs):,} of {len(posteriors):,} arcs, which carry {share:.1%} of the summed posterior."
        )
    words = {arc: shown(arc_word(graph, arc), 40) for arc in arcs}
    for arc, state in zip(path.word_arcs, path.word_states):
        if state is not None and arc in words and (tags_each_word(post.model) or hasattr(path, "tree")):
            words[arc] = f"{words[arc]}/{shown(state, 40)}"
            caption[0] = f"{meaning}, with its tags."
    rows = _rows(graph, words)
    if any(rows.values()):
        caption.append("A dashed node continues in a row below.")
    return _laid_out(dot_text(graph, posteriors, View(arcs, set(marked), words, rows, caption)))


def _rows(graph: Lattice, words: dict[int, str]) -> dict[int, int]:
    """Graphviz aligns the nodes of all rows in columns, so a row is a number of arcs."""
    depth = depths(graph, words)
    length = max(depth.values(), default=0)
    if length <= _UNFOLDED:
        return {}
    fitting = max(3, _ROW // (80 + 6 * np.percentile([len(word) for word in words.values()], 80)))
    row = np.ceil(length / np.ceil(length / fitting))
    return {arc: int(depth[graph.source[arc]] // row) for arc in words}


def composition(post: Any, limit: int = 60) -> Picture:
    """The trellis where it is no grid: the input composed with the model."""
    machine = post.to_transducer()
    _, first, pair_of = np.unique(
        machine.label * (len(machine.output_symbols) + 1) + machine.output, return_index=True, return_inverse=True
    )
    words = [None if machine.label[arc] < 0 and machine.output[arc] < 0 else arc_word(machine, arc) for arc in first]
    arcs = zip(machine.source.tolist(), map(words.__getitem__, pair_of), machine.target.tolist(), machine.log_weight)
    stop = {node: machine.log_stop[node] for node in np.flatnonzero(machine.log_stop > -np.inf).tolist()}
    return lattice(infer(Lattice(int(np.argmax(machine.log_start)), arcs, stop, logs=True)), limit=limit)


def _laid_out(source: str) -> Picture:
    program = shutil.which("dot")
    if program is None:
        raise PathsumError(
            "this picture needs Graphviz's dot program: apt install graphviz, brew install graphviz, "
            "conda install graphviz or winget install graphviz"
        )

    def render(format: str) -> bytes:
        command = [program, f"-T{format}", *(["-Gdpi=144", "-Gsize=55,55"] if format == "png" else [])]
        try:
            done = subprocess.run(command, input=source.encode(), capture_output=True, timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            raise LimitError(f"Graphviz found no layout in {_PATIENCE} seconds; give a smaller limit=") from None
        except OSError as error:
            raise PathsumError(f"cannot run {program}: {error.strerror or error}") from None
        if done.returncode or not done.stdout:
            raise PathsumError(f"Graphviz failed: {done.stderr.decode(errors='replace').strip()[:300]}")
        return done.stdout

    return Picture(render)
