"""The weights of a grammar's links, with its empty derivations and its cycles of links summed out beforehand."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.distance import close
from grammars.algebra.semiring import LOG, MAX, REAL, SLACK, SMALLEST, WIDEST
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pcfg.grammar.plan import Plan

TIE_BREAK = 1e-9  # taken from the links of a cycle of weight 1, so that no best parse goes round it


class LinkWeights(NamedTuple):
    link: Array  # [variant, link], times the inside value of the link's empty tail
    closure: Array  # [variant, cell]: the closure matrices of the cycles, end to end
    floor: float  # a scaled value under this may underflow on a link; -inf in logs


def closures_of(plan: Plan, semiring: int) -> Closures:
    """`semiring` is LOG or MAX."""
    key = f"closures in {semiring}"
    if key not in plan.binary.cache:
        plan.binary.cache[key] = Closures(plan, semiring)
    return plan.binary.cache[key]


def link_weights(plan: Plan, semiring: int) -> LinkWeights:
    """Precondition: if `semiring` is REAL, the closures of sums `can_be_scaled`."""
    return closures_of(plan, LOG).scaled if semiring == REAL else closures_of(plan, semiring).logs


class Closures:
    """An item whose weight would be infinite is marked in `is_divergent`, and its loops are left out."""

    def __init__(self, plan: Plan, semiring: int) -> None:
        self._plan = plan
        self._semiring = semiring
        binary, pattern = plan.binary, plan.variants.pattern
        needed = 24 * len(pattern) * (len(plan.link_edges) + plan.closure_size)
        require_bytes(needed, "the grammar under these conditions", "give fewer conditions, or prune a shorter input")
        is_open = binary.is_open[np.ix_(pattern, binary.gate[plan.link_edges])]
        link = np.ascontiguousarray(np.where(is_open, binary.log_weight[plan.link_edges], -np.inf))
        self.logs = LinkWeights(link, np.empty((len(pattern), plan.closure_size)), -np.inf)
        self.is_divergent = np.zeros(binary.size, bool)
        if len(plan.empty_edges):
            self._add_empty_tails()
        self._close_cycles()

    @cached_property
    def _finite_logs(self) -> Array:
        logs = np.append(self.logs.link, self.logs.closure)
        return logs[logs > -np.inf]

    @cached_property
    def can_be_scaled(self) -> bool:
        """Whether the weights leave enough of a float's range for scaled sums."""
        return bool(abs(self._finite_logs).max(initial=0) <= WIDEST)

    @cached_property
    def scaled(self) -> LinkWeights:
        least = np.exp(self._finite_logs.min(initial=0))
        return LinkWeights(np.exp(self.logs.link), np.exp(self.logs.closure), SMALLEST / least)

    def _add_empty_tails(self) -> None:
        plan, link = self._plan, self.logs.link
        inside = np.array([graph.inside(self._semiring) for graph in plan.empty_graphs])
        is_infinite = inside == np.inf
        self.is_divergent |= is_infinite[:, :-1].any(axis=0)
        inside[is_infinite] = -np.inf
        graph = np.where(plan.empty_tail_is_left, plan.variants.at_start[:, None], plan.variants.at_end[:, None])
        link += inside[graph, plan.empty_tail]

    def _close_cycles(self) -> None:
        plan, order = self._plan, self._plan.link_order
        links = np.flatnonzero(plan.link_is_in_cycle)
        cycle = plan.components.of[plan.link_child[links]]
        by_cycle = np.argsort(cycle, kind="stable")
        links_of_cycles = np.split(links[by_cycle], np.flatnonzero(np.diff(cycle[by_cycle])) + 1)
        for component, own_links in zip(np.flatnonzero(order.first_closure >= 0), links_of_cycles):
            items = order.items[order.first[component] : order.first[component + 1]]
            self._close_cycle(items, own_links, order.first_closure[component])

    def _close_cycle(self, items: Array, links: Array, first_cell: int) -> None:
        plan, rank = self._plan, self._plan.components.rank
        child = rank[plan.link_child[links]] - rank[items[0]]
        head = rank[plan.link_head[links]] - rank[items[0]]
        solved: dict[bytes, tuple[Array, float]] = {}  # most variants do not differ within any one cycle
        for variant, log_weight in enumerate(self.logs.link[:, links]):
            key = log_weight.tobytes()
            if key not in solved:
                solved[key] = _closure(self._semiring, len(items), child, head, log_weight)
            paths, penalty = solved[key]
            self.is_divergent[items[paths.diagonal() == np.inf]] = True
            self.logs.link[variant, links] -= penalty
            finite = np.where(paths == np.inf, 0, paths)
            self.logs.closure[variant, first_cell : first_cell + paths.size] = finite.ravel()


def _closure(semiring: int, size: int, child: Array, head: Array, log_weight: Array) -> tuple[Array, float]:
    """Returns the weight of all chains of links as [child, head], and the penalty that each link was given first."""
    add = np.maximum if semiring == MAX else np.logaddexp

    def closed(bonus: float) -> Array:
        paths = np.full((size, size), -np.inf)
        add.at(paths, (child, head), log_weight + bonus)
        close(semiring, paths, SLACK)
        return paths

    has_free_cycle = semiring == MAX and (closed(TIE_BREAK) == np.inf).any()
    penalty = TIE_BREAK if has_free_cycle else 0.0
    return closed(-penalty), penalty
