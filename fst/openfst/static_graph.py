"""A cascade as one machine, for other tools' decoders. OpenFst composes, determinises and minimises it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from fst.openfst.bridge import from_pynini, require_pynini, to_pynini
from grammars.formats.openfst.binary import RawFst
from grammars.formats.openfst.graph_parts import ctc_topology, is_deterministic, passing_backoff, writing_first
from grammars.limits import Limits
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress

_DELTA = 1e-10  # weights this close are one; OpenFst's own 1/1024 would show in a sentence's total
_BYTES_AN_ARC = 250  # in OpenFst and on the way back


def static_graph(stages: Sequence[RawFst], backoff: int | None, spare: int, optimize: bool, limits: Limits) -> RawFst:
    """Each stage's output labels must be the next one's input labels; `backoff` is the last one's label for back-off.

    The result reads `spare` to back off, and the labels after it as disambiguation symbols. It has no tables.
    """
    *earlier, last = stages
    first_mark = spare + 1 if optimize else None
    if not earlier:
        whole = last._replace(ilabel=np.where(last.ilabel == backoff, spare, last.ilabel))
    else:
        front = reduce(lambda left, right: _composed(left, right, limits), earlier)
        front = writing_first(front, limits, first_mark if is_deterministic(last) else None)
        whole = _composed(front if backoff is None else passing_backoff(front, spare, backoff), last, limits)
    if not optimize:
        return whole
    return _optimized(whole if is_deterministic(last) else writing_first(whole, limits, first_mark))


def behind_ctc(graph: RawFst, blank: int, limits: Limits) -> RawFst:
    units = np.unique(graph.ilabel[graph.ilabel != 0])
    return _composed(ctc_topology(units, blank, limits), graph, limits, 4 * len(graph.source))


def _bare(raw: RawFst) -> RawFst:
    return raw._replace(input_symbols=None, output_symbols=None, arc_type="log64")


def _composed(left: RawFst, right: RawFst, limits: Limits, estimate: int | None = None) -> RawFst:
    """OpenFst cannot be stopped once it has begun, so the size is judged first: the arcs of `left` for each of its
    outputs, at each arc of `right`.
    """
    if estimate is None:
        estimate = len(right.source) * len(left.source) // max(len(np.unique(left.olabel)), 1)
    limits.check("max_arcs", estimate, f"the composed machine would have about {estimate:,} arcs")
    require_bytes(_BYTES_AN_ARC * estimate, "the composed machine", "prune the language model")
    report_progress("machines composed", 0)
    sides = to_pynini(_bare(left)).arcsort("olabel"), to_pynini(_bare(right)).arcsort("ilabel")
    return from_pynini(require_pynini().compose(*sides).arcsort("ilabel"))


def _optimized(raw: RawFst) -> RawFst:
    """Minimising takes an arc's labels and weight as one label, so it needs no sums over cycles, which may diverge."""
    pynini, is_possible = require_pynini(), raw.cost < np.inf
    arcs = {name: getattr(raw, name)[is_possible] for name in ("source", "ilabel", "olabel", "cost", "target")}
    machine = to_pynini(_bare(raw)._replace(**arcs)).connect()
    if machine.num_states():
        report_progress("machines determinised", 0)
        machine = pynini.arcmap(pynini.determinize(machine, delta=_DELTA), delta=_DELTA, map_type="quantize")
        report_progress("machines minimised", 0)
        codes = pynini.EncodeMapper("log64", encode_labels=True, encode_weights=True)
        machine.encode(codes).minimize().decode(codes)
    return from_pynini(machine.arcsort("ilabel"))
