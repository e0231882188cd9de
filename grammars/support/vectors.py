"""Four floats in one register.

A compiler vectorises long loops well, and a row of seventeen states badly. Kernels that work on short rows pad them to
a multiple of LANES and use these. Vectors also take +, * and an index. Uncompiled they are small arrays; jit_vectors.py
has the machine code for each function here.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

LANES = 4  # the floats in a vector
Vector = NDArray[np.float64]


def padded(size: int) -> int:
    """The least multiple of LANES that holds so many."""
    return (size + LANES - 1) // LANES * LANES


def load(flat: Vector, at: int) -> Vector:
    return flat[at : at + LANES].copy()


def store(flat: Vector, at: int, values: Vector) -> None:
    flat[at : at + LANES] = values


def vector(first: float, second: float, third: float, fourth: float) -> Vector:
    return np.array([first, second, third, fourth])


def larger(left: Vector, right: Vector) -> Vector:
    return np.where(left > right, left, right)


def zero_under(values: Vector, floor: Vector) -> Vector:
    """The values, with zero for each that is under the floor."""
    return np.where(values < floor, 0.0, values)
