"""Differentiable sums over dependency trees and over parses."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import daxpy
from torch import Tensor

from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.limits import Limits
from grammars.pcfg import PCFG
from grammars.support.memory import require_bytes
from grammars.support.options import checks_options
from grammars.weights import Array, checked, masks_as_zeros, shaped
from pathsum.batches.dependencies import totals_and_marginals
from pathsum.evidence import Evidence, as_model
from pathsum.nn.autograd import Pullback, as_tensor, by_row, log_totals, threads
from pathsum.nn.precision import rounded
from pathsum.nn.transforms import uncompiled
from pathsum.parallel.threads import mapped, single_threaded_blas
from pcfg import CompiledGrammar, Input, parse


@uncompiled
@checks_options
def dependency_log_total(
    scores: Tensor, lengths: Tensor | ArrayLike | None = None, projective: bool = False, single_root: bool = True
) -> Tensor:
    """The log of the summed weight of all trees, for each row of scores[row, head, dependent].

    Index 0 is the root, and `lengths` count words.
    """

    def solve(arrays: Sequence[Array], _: bool, lengths: ArrayLike | None) -> tuple[Array, Pullback]:
        padded = shaped(arrays[0], "scores", (None, None, None))
        totals, marginals = totals_and_marginals(padded, lengths, projective, single_root, threads())
        return totals, by_row(marginals)

    scores = as_tensor(scores, "scores")
    return rounded(log_totals(solve, [scores], [lengths]), scores)


@uncompiled
@checks_options
def grammar_log_total(grammar: PCFG, log_weights: Tensor, inputs: Iterable[object]) -> Tensor:
    """The log of the summed weight of all parses, for each of the strings or lattices.

    `log_weights` takes the place of the grammar's own: (R,) in the order of `grammar.rules`, or (B, R) by row.
    """
    model = as_model(grammar)
    if getattr(model, "structure", None) != "trees":
        raise PathsumError(f"grammar must be a PCFG, not a {type(grammar).__name__}")
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        raise PathsumError(f"inputs must be a list, not a {type(inputs).__name__}; put a single one in a list")

    def solve(arrays: Sequence[Array], wants_gradient: bool, inputs: Iterable[object]) -> tuple[Array, Pullback]:
        rows = [_input_of(model, given, row) for row, given in enumerate(inputs)]
        return _totals_of_parses(model, _checked_weights(model, arrays[0], len(rows)), rows, wants_gradient)

    log_weights = as_tensor(log_weights, "log_weights")
    return rounded(log_totals(solve, [log_weights], [inputs]), log_weights)


def _input_of(grammar: PCFG, given: object, row: int) -> Input:
    evidence = Evidence(given, None, grammar)
    if evidence.is_absent or evidence.frames is not None:
        raise PathsumError(f"input {row} must be a string or a Lattice, not a {type(given).__name__}")
    limits = Limits()
    if evidence.is_string:
        Input.check_length(evidence.node_count, limits)
    if evidence.has_gaps:
        evidence = evidence.with_gaps_filled(grammar.symbols, limits)
    ids = grammar.vocabulary.ids(evidence.lattice.symbols)
    return Input.whole(evidence.lattice, ids, limits, evidence.is_string)


def _checked_weights(grammar: PCFG, log_weights: Array, rows: int) -> Array:
    rules = len(grammar.rules)
    logs = masks_as_zeros(shaped(log_weights, "log_weights", (rules,), (rows, rules)))
    if not logs.max(initial=0) < np.inf:  # some weight is NaN or +inf, and `checked` says which
        checked(logs, lambda *at: f"the log weight of {grammar.rules[at[-1]]}", logs=True)
    return logs


def _totals_of_parses(grammar: PCFG, logs: Array, rows: list[Input], wants_gradient: bool) -> tuple[Array, Pullback]:
    """The gradient of a row's log total by the rules' log weights is the rules' expected counts."""
    if wants_gradient:
        require_bytes(8.0 * len(rows) * len(grammar.rules), "the batch's rule counts", "give fewer inputs at a time")
    is_by_row = logs.ndim == 2
    totals = np.empty(len(rows))
    counts: list[Array | None] = [None] * len(rows)  # an impossible row has none

    @functools.cache
    def for_all_rows(has_epsilons: bool) -> CompiledGrammar:
        return CompiledGrammar(grammar, has_epsilons).reweighted(logs)

    def parse_row(row: int) -> None:
        given = rows[row]
        if is_by_row:
            reweighted = CompiledGrammar(grammar, given.has_epsilons).reweighted(logs[row])
        else:
            reweighted = for_all_rows(given.has_epsilons)
        chart = parse(reweighted, given, LOG)
        totals[row] = chart.total
        if wants_gradient and chart.total > -np.inf:
            counts[row] = chart.rule_counts()

    def pullback(weights: Array) -> list[Array]:
        gradient = np.zeros(logs.shape)
        with single_threaded_blas():
            for row, own_counts in enumerate(counts):
                if own_counts is not None:
                    daxpy(own_counts, gradient[row] if is_by_row else gradient, a=weights[row])  # in place
        return [gradient]

    mapped(parse_row, range(len(rows)), threads())
    return totals, pullback
