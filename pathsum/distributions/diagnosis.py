"""Why the evidence is impossible, in words."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from grammars.algebra.graph import Graph
from grammars.algebra.path_sums import PathSums
from grammars.errors import listed
from grammars.model import Model
from grammars.pcfg import PCFG
from grammars.vocabulary import UNKNOWN, Vocabulary, decoded
from grammars.weights import Array
from pathsum.evidence import Evidence

if TYPE_CHECKING:
    from pcfg import Spans


def why_no_path(models: tuple[Model, ...], evidence: Evidence, reach: Callable[[], Array]) -> str:
    """`reach` gives the input's nodes that some path gets to."""
    if evidence.is_absent or not models:
        return f"the {'model' if models else 'lattice'} has no path from its start to an end"
    unknown = "" if models[0].holds_input else _fatal_words(evidence, models[0].vocabulary)
    if evidence.is_line and (unknown or evidence.node_count == 1):
        return f"no path: {unknown or 'the input is empty'}"
    reached = reach()
    if not evidence.is_line:
        return f"no path: {_where_in_lattice(evidence, reached)}" + (f"; {unknown}" if unknown else "")
    last = int(reached.max(initial=0))
    if evidence.frames is not None:
        if last == len(evidence.frames):
            return f"no path: all {last:,} frames can be read, but no path can stop after the last; are they too few?"
        return f"no path: the last one dies at frame {last}"
    if last == len(evidence.tokens):
        return f"no path: all {last} tokens can be read, but no path can stop after the last"
    word = "" if models[0].holds_input else f", on {evidence.words[last]!r}"
    return f"no path: the last one dies at position {last}{word}"


def _fatal_words(evidence: Evidence, vocabulary: Vocabulary) -> str:
    """A clause on the words that the model lacks, if the input has no way round them."""
    if evidence.frames is not None:
        return "" if any(map(vocabulary.index.__contains__, evidence.symbols)) else evidence.unknown_words(vocabulary)
    if not evidence.is_string:
        graph = evidence.lattice.graph(vocabulary.ids(evidence.symbols))
        known = np.where(graph.label == UNKNOWN, -np.inf, graph.log_weight)
        if _has_path(graph._replace(log_weight=known)) or not _has_path(graph):
            return ""
    return evidence.unknown_words(vocabulary)


def _has_path(graph: Graph) -> bool:
    return bool(PathSums(graph).useful[graph.start])


def _where_in_lattice(evidence: Evidence, reached: Array) -> str:
    lattice = evidence.lattice
    if (lattice.log_stop[reached] > -np.inf).any():
        return "the lattice can be read to its end, but the model cannot stop there"
    farthest = np.setdiff1d(reached, lattice.source[np.isin(lattice.target, reached)])
    return f"the last ones die at node {lattice.nodes[farthest[-1]] if len(farthest) else lattice.start!r}"


def why_no_parse(grammar: PCFG, evidence: Evidence, inside: Callable[[], Spans]) -> str:
    """`inside` gives the constituents that the chart found."""
    if evidence.is_absent:
        return f"no parse: {grammar.start} derives no string"
    if evidence.is_string and not len(evidence.tokens):
        return f"no parse: the input is empty, and {grammar.start} cannot be"
    start, end, label, _ = inside()
    whole = (start == evidence.lattice.start_node) & (evidence.lattice.log_stop[end] > -np.inf)
    covering = decoded(grammar.reported_states, np.unique(label[whole]))
    reasons = [_fatal_words(evidence, grammar.vocabulary)]
    if covering:
        reasons.append(f"the input is covered by {listed(covering)}, but the start symbol is {grammar.start!r}")
    elif len(label) and evidence.is_string:
        widest = np.argmax(end - start)
        labels = decoded(grammar.reported_states, np.unique(label[(start == start[widest]) & (end == end[widest])]))
        span = int(start[widest]), int(end[widest])
        reasons.append(f"no symbol covers the input; the widest span is {span}, as {listed(labels)}")
    return "no parse: " + ("; ".join(filter(None, reasons)) or "no symbol covers the input")
