"""The least solution of a system of quadratic equations."""

from grammars.algebra.hypergraph import Hypergraph
from grammars.algebra.semiring import LOG
from grammars.weights import Array


def least_solution(size: int, head: Array, left: Array, right: Array, log_weight: Array) -> Array:
    return Hypergraph(size, head, left, right, log_weight).inside(LOG)[:size]
