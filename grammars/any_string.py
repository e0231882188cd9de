"""The model that gives every string a weight of 1. Frames on their own are read with it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from grammars.automata import PFSA


@lru_cache(4)
def any_string(symbols: tuple[Hashable, ...]) -> PFSA:
    """One state, with a loop for each symbol."""
    return PFSA({0: 1}, [(0, symbol, 0, 1) for symbol in symbols], {0: 1})


def is_any_string(model: object, symbols: Sequence[Hashable]) -> bool:
    """Whether the model is one state with a loop for each of these symbols, in order, and every weight is 1."""
    if not isinstance(model, PFSA) or model.backs_off or len(model.states) != 1 or len(model.label) != len(symbols):
        return False
    if model.vocabulary.unknown or model.cached("has weights", lambda: model.parameters().log_weights.any()):
        return False
    ids = np.arange(len(symbols)) if model.symbols == symbols else model.vocabulary.ids(symbols)
    return np.array_equal(model.label, ids)
