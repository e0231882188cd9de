"""Our own steps of Numba's compiler, against the same functions run as Python."""

import gc
import sys
from typing import NamedTuple

import numpy as np
import pytest

from grammars.support.compiled import helper, inline, inline_scalar, kernel


class Inner(NamedTuple):
    values: np.ndarray
    flags: np.ndarray


class Outer(NamedTuple):
    inner: Inner
    scale: float
    other: np.ndarray


@inline_scalar
def _corner(matrix):
    return matrix[len(matrix) - 1, 1]


@inline
def _from_the_end(matrix, back=1):
    return matrix[-back, -back]


@kernel
def _elements(outer, out):
    chosen = outer.inner.values
    out[0] = _corner(chosen) * outer.scale
    out[1] = _from_the_end(chosen) + _from_the_end(chosen, back=2)
    out[-1] = outer.other[-1]
    outer.inner.flags[-1] = not outer.inner.flags[0]


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, lambda matrix: matrix[::-1, ::2]])
def test_elements_are_read_and_written_as_numpy_does(layout):
    results = []
    for run in _elements.function, _elements.compiled():
        inner = Inner(layout(np.arange(12, dtype=np.int32).reshape(3, 4)), np.zeros(2, bool))
        out = np.zeros(3, np.float32)
        run(Outer(inner, 0.5, np.arange(9.0)[::2]), out)
        results.append((out.tolist(), inner.flags.tolist()))
    assert results[0] == results[1]


@helper
def _tail(values, is_fresh):
    if values[0] < 0:
        raise ValueError("negative")
    if is_fresh:
        values = np.ones(len(values))
    return values[1:]


@kernel
def _tail_of(outer, is_fresh):
    return _tail(outer.other, is_fresh)


def test_a_result_keeps_alive_the_argument_that_it_views_and_nothing_leaks():
    run = _tail_of.compiled()
    values = np.arange(5.0)
    outer = Outer(Inner(values, values), 1.0, values)
    run(outer, True)
    gc.collect()
    references = sys.getrefcount(values)
    view = run(outer, False)
    assert view.tolist() == [1, 2, 3, 4] and sys.getrefcount(values) > references
    del view
    assert run(outer, True).tolist() == [1] * 4 and sys.getrefcount(values) == references

    values[0] = -1
    with pytest.raises(ValueError, match="negative"):
        run(outer, False)
    assert gc.isenabled()
