"""What ten times the length, states, lattice arcs or rules costs. Memory is the peak of arrays that NumPy and the
kernels allocate, which counts the untouched part of a chart too.
"""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

import pathsum as ps
from benchmarks.harness import Row, duration, gum, random_hmm, timed

Case = tuple[Any, Any]


def _symbols(length: int) -> Any:
    return np.random.default_rng(0).integers(50, size=length)


def _ring(states: int) -> Case:
    steps = sparse.diags_array([0.5, 0.3, 0.2], offsets=[0, 1, 2], shape=(states, states))
    emissions = np.random.default_rng(0).dirichlet(np.ones(50), states)
    return ps.HMM.from_arrays(np.full(states, 1 / states), steps, emissions), _symbols(200)


def _lattice(arcs: int) -> Case:
    return random_hmm(17, 50), ps.Lattice(
        0, [(n // 10, int(w), n // 10 + 1, 0.1) for n, w in enumerate(_symbols(arcs))], {arcs // 10: 1}
    )


def _random_grammar(rules: int) -> Case:
    draw = np.random.default_rng(0).integers
    phrases = [(f"X{draw(50)}", [f"X{part}" for part in draw(50, size=draw(2, 5))], 1) for _ in range(rules)]
    return ps.PCFG([*phrases, *((f"X{n}", [f"w{n % 5}"], 1) for n in range(50))]).normalized(), [
        f"w{n % 5}" for n in range(20)
    ]


def _measured(model: Any, given: Any) -> tuple[float, int]:
    seconds, _ = timed(lambda: ps.infer(model, given).marginals())
    tracemalloc.start()
    ps.infer(model, given).marginals()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def tenfold() -> Iterator[Row]:
    cases: list[tuple[str, int, Callable[[int], Case]]] = [
        ("HMM of 17 states, length", 100_000, lambda length: (random_hmm(17, 50), _symbols(length))),
        ("Dense HMM over 2,000 symbols, states", 50, lambda states: (random_hmm(states, 50), _symbols(2000))),
        ("Sparse HMM over 200 symbols, states", 2000, _ring),
        ("HMM of 17 states, lattice arcs", 10_000, _lattice),
        ("Random grammar over 20 words, rules", 2000, _random_grammar),
        ("GUM grammar, words", 15, lambda length: (gum()[0], sum(gum()[1][1:20], [])[:length])),
    ]
    for job, size, build in cases:
        (before, small), (after, large) = _measured(*build(size)), _measured(*build(10 * size))
        measured = f"{duration(before)} to {duration(after)}; {small / 1e6:,.1f} to {large / 1e6:,.0f} MB"
        yield Row(
            f"{job} {size:,} to {10 * size:,}",
            measured,
            ratio=f"time {after / before:,.0f}×, memory {large / small:,.0f}×",
        )
