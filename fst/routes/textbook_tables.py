"""The forward and backward tables as textbooks print them, which also cover what no whole path visits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fst.core.machine import Machine
from fst.core.problem import Problem
from grammars.algebra.graph import Graph
from grammars.algebra.semiring import log_product
from grammars.support.memory import require_bytes
from grammars.weights import Array

# From a machine and an input acceptor: the position, the machine's state and the log forward value of each node.
ForwardPass = Callable[[Machine, Graph], tuple[Array, Array, Array]]


def has_textbook_tables(problem: Problem) -> bool:
    """Whether one model's state at a position has one forward and one backward value."""
    models, given = problem.models, problem.input
    if len(models) != 1 or models[0].backs_off or given.is_absent or given.frames is not None:
        return False
    if given.is_string:
        return True
    has_epsilons = bool((given.lattice.label < 0).any())
    return not (models[0].emits or has_epsilons)


def from_forward_passes(problem: Problem, forward_pass: ForwardPass) -> tuple[Array, Array]:
    """Backward values are the forward values of the reversed machine over the reversed input."""
    (machine,) = problem.machines
    acceptor = problem.input.graph(problem.models[0])
    shape = acceptor.size + 1, machine.graph.size + 1  # reversing adds a node to each
    require_bytes(2 * 3 * 8 * np.prod(shape, dtype=float), "the table", "ask for marginals, or for a shorter input")
    states = np.flatnonzero(machine.tag >= 0)
    positions = slice(1 if machine.emits else 0, -1)

    def table(machine: Machine, acceptor: Graph) -> Array:
        position, state, value = forward_pass(machine, acceptor)
        values = np.full(shape, -np.inf)
        np.logaddexp.at(values, (position, state), value)
        return values[positions, states]

    forward = table(machine, acceptor)
    backward = table(replace(machine, graph=machine.graph.reversed(), output=None), acceptor.reversed())
    return by_user_state(machine.tag[states], len(machine.names), forward, backward)


def by_user_state(tags: Array, names: int, forward: Array, backward: Array) -> tuple[Array, Array]:
    """From [position, own state]. Where several states have one tag, backward is their mean, weighted by forward."""
    if np.array_equal(tags, np.arange(names)):
        return forward, backward
    by_tag, through_tag = np.full((2, names, len(forward)), -np.inf)
    np.logaddexp.at(by_tag, tags, forward.T)
    np.logaddexp.at(through_tag, tags, (forward + backward).T)
    return by_tag.T, log_product(through_tag, -by_tag).T
