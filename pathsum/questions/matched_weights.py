"""One model's weights, lined up with another's by their names."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from grammars.chain import Chain
from grammars.errors import PathsumError
from grammars.hmm import HMM
from grammars.model import Model
from grammars.pcfg import PCFG
from grammars.weights import Array
from pathsum.evidence import Evidence

Name = tuple[Hashable, ...]  # of a parameter, such as ("transition", "NN", "V")


def split_differently(mine: Any, theirs: Any) -> bool:
    """Whether one visible structure may stand under different hidden names, by history, parent or sisters."""
    if isinstance(mine, HMM):
        has_hidden_states = any(hmm.tags != hmm.states for hmm in (mine, theirs))
        return has_hidden_states and mine.states != theirs.states
    return isinstance(mine, PCFG) and mine.labels != theirs.labels


def matched_log_weights(mine: Model, theirs: Model, evidence: Evidence) -> Array:
    """Their log weights, in the order of our parameters. A parameter that they lack has a weight of zero."""
    if mine is theirs:
        return mine.parameters().log_weights
    _require_alike(mine, theirs, evidence)
    our_names, their_names = mine.parameter_names(), theirs.parameter_names()
    they_stop = _has_stops(their_names)
    if they_stop and not _has_stops(our_names):
        raise PathsumError("only the second model has stop weights; give the first a stop weight of 1 for each state")
    their_weights = dict(zip(_told_apart(their_names), theirs.parameters().log_weights.tolist()))

    def find(name: Name, repeat: int) -> float:
        if name[0] == "stop" and not they_stop:
            return 0.0
        if name[0] == "transition" and (name, repeat) not in their_weights:
            name = name[:3]  # a Chain with one matrix for all steps
        return their_weights.get((name, repeat), -math.inf)

    return np.array([find(name, repeat) for name, repeat in _told_apart(our_names)])


def _require_alike(mine: Any, theirs: Any, evidence: Evidence) -> None:
    if type(mine) is not type(theirs):
        raise PathsumError(f"a {type(mine).__name__} and a {type(theirs).__name__} have different structures")
    if isinstance(mine, Chain) and theirs.transitions.ndim > mine.transitions.ndim:
        raise PathsumError("give both Chains a transition matrix for each step, with chain.per_position()")
    if evidence.is_absent or mine.holds_input:
        return
    for word in evidence.lattice.symbols:
        our_id, their_id = mine.vocabulary.id(word), theirs.vocabulary.id(word)
        if our_id >= 0 and their_id >= 0 and mine.symbols[our_id] != theirs.symbols[their_id]:
            raise PathsumError(f"the two models read {word!r} as different symbols, so their weights do not line up")


def _has_stops(names: list[Name]) -> bool:
    return any(name[0] == "stop" for name in names)


def _told_apart(names: list[Name]) -> Iterator[tuple[Name, int]]:
    """Parallel arcs and repeated rules are matched in their order."""
    seen: Counter[Name] = Counter()
    for name in names:
        seen[name] += 1
        yield name, seen[name]
