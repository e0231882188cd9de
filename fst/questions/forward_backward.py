"""The log forward and backward values of each state at each position."""

from __future__ import annotations

import numpy as np

from fst.composition import Composition, is_whole, route_of, search_of
from fst.core.cells import Cells
from fst.explicit.trellis import Trellis
from fst.routes.base import Need
from fst.routes.explicit import whole_trellis
from fst.routes.textbook_tables import has_textbook_tables
from grammars.algebra.grouping import classes
from grammars.algebra.semiring import LOG, log_product
from grammars.weights import log_sum_by


def forward_backward(composition: Composition) -> tuple[Cells, Cells]:
    """Two tables of logs [position, state]. They cover dead ends too, unless something has narrowed the paths."""
    problem = composition.problem
    if is_whole(composition) and has_textbook_tables(problem):
        forward, backward = route_of(composition, Need.TEXTBOOK_TABLES, LOG).textbook_tables()
        return Cells(forward), Cells(backward)
    if not problem.models:  # a lattice's states are its nodes
        trellis = composition.graph()
        nodes = trellis.position, trellis.position
        return Cells(trellis.paths.forward(LOG), nodes), Cells(trellis.paths.backward(LOG), nodes)
    # The graph that rows give has lost its dead ends.
    if is_whole(composition) and search_of(composition) and problem.input.frames is None:
        return _by_visit(whole_trellis(problem))
    return _by_visit(composition.graph())


def _by_visit(trellis: Trellis) -> tuple[Cells, Cells]:
    """Paths may reach one visit with different futures.

    Backward is then their mean, so that forward times backward is always the weight of the visit.
    """
    graph, steps, paths = trellis.graph, trellis.steps, trellis.paths
    arcs = np.flatnonzero((steps.visit >= 0) & (graph.log_weight > -np.inf))
    position, state = steps.visit_position[arcs], steps.visit[arcs]
    first, visit = classes(position, state)
    arriving = paths.forward(LOG)[graph.source[arcs]] + graph.log_weight[arcs]
    forward = log_sum_by(visit, arriving, len(first))
    through = log_sum_by(visit, paths.through(LOG)[arcs], len(first))
    indices = position[first], state[first]
    return Cells(forward, indices), Cells(log_product(through, -forward), indices)
