"""The choice of kernel."""

from __future__ import annotations

from grammars.algebra.semiring import LOG, REAL
from grammars.limits import Limits
from pcfg.acyclic import AcyclicChart
from pcfg.chart import Chart
from pcfg.dense.chart import DenseChart
from pcfg.dense.sums import DenseSums
from pcfg.grammar.closures import closures_of
from pcfg.grammar.compiled import CompiledGrammar
from pcfg.inputs import Input
from pcfg.lists.store import Lists
from pcfg.runs.store import Runs
from pcfg.stores.base import Job, Store
from pcfg.stores.beam import Dropped
from pcfg.unbounded import UnboundedChart

FEW_NODES = 64  # up to here, runs are quick however little they hold
MOST_NODES = 1000  # of a lattice whose chart is full, unless max_length says otherwise
SPARSE_FRACTION = 0.02  # lists are the quicker while their steps are under this fraction of nodes³


def parse(grammar: CompiledGrammar, given: Input | None, semiring: int, dropped: Dropped | None = None) -> Chart:
    """The chart of the input's parses or, with no input, of all the grammar's derivations.

    `semiring` is LOG for sums, or MAX for maxima. Sums are scaled where that loses no mass, and are otherwise redone in
    logs. `dropped` is for `BeamSearch`, which passes its record.
    """
    if given is None:
        return UnboundedChart(grammar.binary, semiring)
    if semiring == LOG and given.is_string and dropped is None:
        words = given.words(grammar)
        if len(words) and words.min() >= 0 and grammar.matrices is not None:
            sums = DenseSums(grammar.matrices, words)
            if sums.fill():
                return DenseChart(grammar, given, _filled_store, sums)
    return AcyclicChart(grammar, given, semiring, _filled_store, dropped)


def _filled_store(job: Job, semiring: int) -> Store:
    """Lists are tried first on a large input, and given up as soon as the chart proves full."""
    limits, nodes = job.limits, job.size - 2
    must_be_sparse = nodes > MOST_NODES and limits.max_length == Limits.max_length
    if job.size > FEW_NODES and (must_be_sparse or not job.is_one_path):
        most_steps = limits.max_arcs if must_be_sparse else min(limits.max_arcs, SPARSE_FRACTION * job.size**3)
        lists = Lists(job, semiring)
        if lists.fill(most_steps):
            return lists
    if must_be_sparse:
        what = f"the lattice, which a beam= would thin, fills too much of its chart to have {nodes:,} nodes"
        limits.check("max_length", nodes - 1, what)

    if semiring == LOG and not job.has_vanishing_seeds and closures_of(job.plan, LOG).can_be_scaled:
        runs = Runs(job, REAL)
        if runs.fill():
            return runs
    runs = Runs(job, semiring)
    runs.fill()
    return runs
