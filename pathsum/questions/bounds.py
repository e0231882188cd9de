"""Exact pruning by bounds.

A coarse model takes the greatest weight among those that it merges, so its max-marginals bound the fine model's from
above. Any one fine structure is a floor under the best. What is bounded below the floor can go.
"""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

import fst
from grammars.algebra.semiring import MAX
from grammars.errors import NoPathError, PathsumError, unknown_name
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.weights import Array, numbered
from pathsum.decoding.paths import decoded_path
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.trees import TreeDistribution
from pathsum.table import Axis, Table


def just_under(log_weight: float) -> float:
    """So that rounding never prunes a structure of that weight."""
    return log_weight - 1e-7 - 1e-12 * abs(log_weight)


def _groups(names: Sequence[Hashable], coarse: Mapping[Any, Hashable], kind: str) -> Array:
    """A name that `coarse` leaves out stays on its own."""
    for name in coarse.keys() - set(names):
        raise unknown_name(kind, name, names)
    keys = [(True, coarse[name]) if name in coarse else (False, name) for name in names]
    index = numbered(keys)
    return np.array([index[key] for key in keys])


def path_bounds(dist: PathDistribution, coarse: Mapping[Any, Hashable]) -> tuple[Table, float]:
    """An upper bound on each max-marginal, and the floor."""
    models, evidence = dist.models, dist.evidence
    if len(models) != 1 or models[0].backs_off or evidence.is_absent or evidence.frames is not None:
        raise PathsumError(
            "pruning by bounds merges the states of one model, without back-off, over a string or a lattice"
        )
    states = dist.channels.states
    group = _groups(states, coarse, "state")
    positions = evidence.positions(spare=models[0].emits)
    by_group = fst.merged_max_marginals(dist.composition.problem, group)[: len(positions.labels)]
    return Table([positions, Axis("state", states)], by_group[:, group], logs=True), just_under(_good_path(dist))


def _good_path(dist: PathDistribution) -> float:
    """The log weight of a cheaply found path; of the best, where a beam runs into dead ends or the input loops."""
    if dist.evidence.is_acyclic:
        for width in (1, 8, 64):
            with contextlib.suppress(NoPathError):
                return decoded_path(dist, "beam", width).log_weight
    return dist.total(MAX)


def tree_bounds(dist: TreeDistribution, coarse: Mapping[Any, Hashable]) -> tuple[Table, float]:
    """The floor is the best fine parse among the constituents that the coarse model likes best."""
    group = _groups(dist.labels.labels, coarse, "label")
    rough = type(dist)(_merged_grammar(dist.model, dist.labels, group), dist.evidence, dist.limits)
    by_group = rough.marginals(MAX)
    *span_axes, group_axis = by_group.dimensions
    bounds = np.asarray(by_group)[..., [group_axis.index(str(number)) for number in group]]
    floor = -np.inf
    for beam in (0, 5, 20):
        floor = dist.keeping(bounds >= just_under(rough.total(MAX) - beam)).total(MAX)
        if floor > -np.inf:
            break
    return Table([*span_axes, dist.labels], bounds, logs=True), just_under(floor)


def _merged_grammar(grammar: PCFG, labels: Axis, group: Array) -> PCFG:
    """A merged symbol is named by its group's number. A hidden symbol, which has no label, stays on its own."""
    names = {}
    for name in grammar.nonterminals:
        label = grammar.label(name)
        names[name] = f"={name}" if label is None else str(group[labels.index(label)])
    weights: dict[tuple[Any, ...], float] = {}
    for lhs, rhs, weight in grammar.rules:
        key = names[lhs], tuple(part if isinstance(part, Terminal) else names[part] for part in rhs)
        weights[key] = max(weight, weights.get(key, 0.0))
    rules = [(*key, weight) for key, weight in weights.items()]
    return PCFG(rules, names[grammar.start], unknown=grammar.vocabulary.unknown, infer_terminals=False)
