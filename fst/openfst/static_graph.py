"""A cascade as one machine, for other tools' decoders. OpenFst composes, determinises and minimises it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fst.openfst.bridge import from_pynini, require_pynini, to_pynini
from grammars.formats.openfst.binary import RawFst
from grammars.formats.openfst.graph_parts import ctc_topology, is_deterministic, passing_backoff, writing_first
from grammars.limits import Limits
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress

_DELTA = 1e-10  # weights this close are one; OpenFst's own 1/1024 would show in a sentence's total
_BYTES_PER_ARC = 250  # in OpenFst and on the way back
_CTC_GROWTH = 4  # about how many times as many arcs a graph has behind CTC's topology


def static_graph(stages: Sequence[RawFst], backoff: int | None, spare: int, optimize: bool, limits: Limits) -> RawFst:
    """The composition of the stages, which `optimize` determinises and minimises. It has no symbol tables.

    Each stage's output labels must be the next one's input labels, and `backoff` is the last one's label for back-off.
    The result reads `spare` to back off, and the labels after `spare` as disambiguation symbols.
    """
    *earlier, last = stages
    first_mark = spare + 1
    # Before a deterministic last stage it is enough to disambiguate the others, which are far smaller than the whole.
    marks_front = optimize and is_deterministic(last)
    if earlier:
        front = earlier[0]
        for stage in earlier[1:]:
            front = _composed(front, stage, limits)
        front = writing_first(front, limits, first_mark if marks_front else None)
        if backoff is not None:
            front = passing_backoff(front, spare, backoff)
        whole = _composed(front, last, limits)
    else:
        whole = last._replace(ilabel=np.where(last.ilabel == backoff, spare, last.ilabel))
    if not optimize:
        return whole
    if not marks_front:
        whole = writing_first(whole, limits, first_mark)
    return _optimized(whole)


def behind_ctc(graph: RawFst, blank: int, limits: Limits) -> RawFst:
    """The graph with CTC's topology in front, so that it reads frames. `blank` is the blank's label."""
    units = np.unique(graph.ilabel[graph.ilabel != 0])
    topology = ctc_topology(units, blank, limits)
    return _composed(topology, graph, limits, estimate=_CTC_GROWTH * len(graph.source))


def _bare(raw: RawFst) -> Any:
    """A pynini machine in the log64 semiring, with no symbol tables."""
    return to_pynini(raw._replace(input_symbols=None, output_symbols=None, arc_type="log64"))


def _composed(left: RawFst, right: RawFst, limits: Limits, estimate: int | None = None) -> RawFst:
    """Their composition. OpenFst cannot be stopped once it has begun, so an estimate of its arcs is checked first."""
    if estimate is None:
        # Each arc of `right` is taken to need the mean number of arcs that `left` has for one output.
        outputs = max(len(np.unique(left.olabel)), 1)
        estimate = len(right.source) * len(left.source) // outputs
    limits.check("max_arcs", estimate, f"the composed machine would have about {estimate:,} arcs")
    require_bytes(_BYTES_PER_ARC * estimate, "the composed machine", "prune the language model")
    report_progress("machines composed", 0)
    composed = require_pynini().compose(_bare(left).arcsort("olabel"), _bare(right).arcsort("ilabel"))
    return from_pynini(composed.arcsort("ilabel"))


def _optimized(raw: RawFst) -> RawFst:
    """The machine determinised and minimised."""
    pynini = require_pynini()
    is_possible = raw.cost < np.inf
    arcs = {name: getattr(raw, name)[is_possible] for name in ("source", "ilabel", "olabel", "cost", "target")}
    machine = _bare(raw._replace(**arcs)).connect()
    if machine.num_states() > 0:
        report_progress("machines determinised", 0)
        machine = pynini.determinize(machine, delta=_DELTA)
        machine = pynini.arcmap(machine, delta=_DELTA, map_type="quantize")
        report_progress("machines minimised", 0)
        # With an arc's labels and weight encoded as one label, minimising takes no sums over cycles, which may diverge.
        codes = pynini.EncodeMapper("log64", encode_labels=True, encode_weights=True)
        machine.encode(codes).minimize().decode(codes)
    return from_pynini(machine.arcsort("ilabel"))
