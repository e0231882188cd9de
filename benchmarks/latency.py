"""How long a person waits."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import pathsum as ps
from benchmarks.harness import Row, timed, within


def _run(*arguments: str, cache: str) -> None:
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": cache}
    )


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        yield within("`import pathsum`", timed(lambda: _run("-c", "import pathsum", cache=cache))[0], 0.3)
        yield within("`pathsum --help`", timed(lambda: _run("-m", "pathsum", "--help", cache=cache))[0], 0.3)
    sentence = "the gunman sprayed the building with bullets"
    for job, arguments in [
        ("an HMM and a string", ["tagger", "John might watch"]),
        ("an HMM and a lattice", ["tagger", "--input", "speech"]),
        ("a grammar and a string", ["gunman", sentence]),
    ]:
        with tempfile.TemporaryDirectory() as cache:

            def infer(arguments: list[str] = arguments, cache: str = cache) -> None:
                _run("-m", "pathsum", "infer", *arguments, cache=cache)

            yield within(f"`pathsum infer`, {job}, the very first run", timed(infer, 0, warm=False)[0], 10)
            yield within(f"`pathsum infer`, {job}, later runs", timed(infer, 3, warm=False)[0], 1.5)


def small_queries() -> Iterator[Row]:
    hmm, lattice, grammar = map(ps.example, ("tagger", "lattice", "gunman"))
    for job, query in {
        "A state's posterior, 3 words": lambda: ps.infer(hmm, "John might watch").marginals()[1, "ADJ"],
        "The best path, 3 words": lambda: ps.infer(hmm, "John might watch").best().states,
        "Arc posteriors, a lattice of 5 arcs": lambda: ps.infer(hmm, lattice).arc_marginals(),
        "A grammar's total, 7 words": lambda: ps.infer(grammar, "the gunman sprayed the building with bullets").total,
    }.items():
        yield within(job, timed(lambda query=query: [query() for _ in range(100)])[0] / 100, 200e-6)  # type: ignore[misc]
