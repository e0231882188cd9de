"""Upper bounds on max-marginals, from a model whose states are merged into groups."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fst.core.machine import Machine
from fst.core.problem import Problem
from fst.explicit.trellis import Trellis
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.grouping import classes
from grammars.algebra.semiring import MAX
from grammars.weights import Array, max_by


def merged_max_marginals(problem: Problem, group: Array) -> Array:
    """[input node, group], where `group` has that of each of the user's states.

    The problem has one model, without back-off, over a string or a lattice.
    """
    (machine,) = problem.machines
    acceptor = problem.input.graph(problem.models[0])
    trellis = Trellis.build(acceptor, [_merged(machine, group)], problem.limits)
    steps = trellis.steps
    visits = steps.visit >= 0
    bounds = np.full((acceptor.size, group.max() + 1), -np.inf)
    np.maximum.at(bounds, (steps.visit_position[visits], steps.visit[visits]), trellis.paths.through(MAX)[visits])
    return bounds


def _merged(machine: Machine, group: Array) -> Machine:
    """Each merged arc or stop has the greatest weight among those that it stands for."""
    graph = machine.graph
    tag = relabeled(machine.tag, group)
    next_tag = tag if machine.leads_to is None else relabeled(machine.leads_to, group)
    kept_states, merged_state = classes(tag, next_tag)
    source, target = merged_state[graph.source], merged_state[graph.target]
    kept_arcs, merged_arc = classes(source, graph.label, target)
    merged = Graph(
        int(merged_state[graph.start]),
        source[kept_arcs],
        graph.label[kept_arcs],
        target[kept_arcs],
        max_by(merged_arc, graph.log_weight, len(kept_arcs)),
        max_by(merged_state, graph.log_stop, len(kept_states)),
    )
    return replace(machine, graph=merged, tag=tag[kept_states])
