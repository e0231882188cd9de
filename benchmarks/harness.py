"""Timing, checking and reporting. A benchmark is a function that yields rows, and is listed in __main__.py."""

from __future__ import annotations

import importlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pathsum as ps

DATA = Path(os.environ.get("PATHSUM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
SINGLE = 1e-4  # how nearly a peer that works in float32 must agree


class Skipped(Exception):
    """A peer or the data is absent."""


class Row(NamedTuple):
    job: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""


class Setting(NamedTuple):
    name: str
    work: Callable[[], Any]


def peer(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Skipped(f"{module.split('.')[0]} is not installed") from None


def data(name: str) -> Path:
    if not (DATA / name).exists():
        raise Skipped(f"{name} is not in the public data; set PATHSUM_DATA")
    return DATA / name


@contextmanager
def cores(count: int | None) -> Iterator[None]:
    """Keep to this many cores, so that no peer can use more threads than it was told to."""
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if allowed:
        os.sched_setaffinity(0, allowed[:count])
    try:
        yield
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)


@contextmanager
def without_denormals() -> Iterator[None]:
    """PyTorch's sums in float32 are slower where they meet them."""
    peer("torch").set_flush_denormal(True)
    try:
        yield
    finally:
        peer("torch").set_flush_denormal(False)


def timed(work: Callable[[], Any], seconds: float = 1.5, warm: bool = True) -> tuple[float, Any]:
    """The best wall time over about `seconds` of repeats, after one call to warm up; and the answer."""
    if warm:
        work()
    times, began = [], time.perf_counter()
    while not times or time.perf_counter() - began < seconds:
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def raced(*works: Callable[[], Any], seconds: float = 4) -> list[tuple[float, Any]]:
    """`timed` for each, in turns, so that a slow spell of the machine falls on all of them."""
    results, began = [timed(work, seconds / 20) for work in works], time.perf_counter()
    while time.perf_counter() - began < seconds:
        for number, work in enumerate(works):
            results[number] = min(results[number][0], timed(work, seconds / 20, warm=False)[0]), results[number][1]
    return results


def tuned(settings: Mapping[str, Callable[[], Any]], is_right: Callable[[Any], Any] = lambda _: True) -> Setting:
    """The fastest of the ways to run a job that give the right answer."""
    trials = {name: timed(work, 0.5) for name, work in settings.items()}
    name = min((name for name in trials if is_right(trials[name][1])), key=lambda name: trials[name][0])
    return Setting(name, settings[name])


def agrees(ours: Any, tolerance: float) -> Callable[[Any], bool]:
    return lambda theirs: np.allclose(ours, np.reshape(theirs, np.shape(ours)), rtol=tolerance, atol=tolerance)


def agree(ours: Any, theirs: Any, tolerance: float = 1e-9) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg="the peer's answer differs")


def duration(seconds: float) -> str:
    scale, unit = next((pair for pair in [(1, "s"), (1e3, "ms"), (1e6, "µs")] if seconds * pair[0] >= 1), (1e9, "ns"))
    return f"{seconds * scale:.3g} {unit}" if seconds * scale < 999.5 else f"{seconds * scale:,.0f} {unit}"


def versus(job: str, ours: float, name: str, theirs: float, target: float | None = None, per: int = 1) -> Row:
    """A row for two times, each divided by `per`. `target` is how many times as fast we mean to be."""
    ratio = theirs / ours
    if target is None:
        goal = ""
    elif ratio >= target:
        goal = f"{target:,g}×"
    else:
        goal = f"{target:,g}×, **missed**"
    shown = f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.3g}×"
    return Row(job, duration(ours / per), f"{name}: {duration(theirs / per)}", shown, goal)


def multiple(job: str, ours: float, name: str, base: float, target: float) -> Row:
    """A row for a job that may take up to `target` times as long as another."""
    goal = f"at most {target}" + ("" if ours <= target * base else ", **missed**")
    return Row(job, duration(ours), f"{name}: {duration(base)}", f"{ours / base:.1f} times as long", goal)


def peak_bytes(code: str) -> int:
    """The peak resident memory of a fresh Python that runs `code`."""
    report = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    if not Path("/proc/self/status").exists():
        raise Skipped("peak memory is read from /proc")
    done = subprocess.run([sys.executable, "-c", code + report], check=True, capture_output=True, text=True)
    return int(done.stdout.split()[-1]) * 1024


@cache
def ewt(part: str, column: str = "upos") -> list[list[tuple[str, str]]]:
    name = f"tagged/ud-english-ewt/en_ewt-ud-{part}.conllu" + (".gz" if part == "train" else "")
    return list(ps.read_tagged(data(name), column=column))


@cache
def tagger(column: str = "upos", order: int = 1) -> ps.HMM:
    return ps.HMM.estimate(ewt("train", column), order)


@cache
def gum() -> tuple[ps.PCFG, list[list[str]]]:
    """The GUM grammar and its dev sentences."""
    lines = data("grammars/gum-pcfg/dev.txt").read_text(encoding="utf-8").splitlines()
    return ps.load(data("grammars/gum-pcfg/gum.lt"), start="ROOT"), [line.split() for line in lines]


def recognised(folder: str, **options: Any) -> list[ps.Lattice]:
    paths = sorted(data(f"lattices/slf-pocketsphinx/{folder}").glob("*.slf"))
    return [lattice for path in paths for lattice in ps.read_lattices(path, **options)]


def within(job: str, ours: float, limit: float, unit: Callable[[float], str] = duration) -> Row:
    return Row(job, unit(ours), target=f"under {unit(limit)}" + ("" if ours < limit else ", **missed**"))


def calibration_rows(
    confidence: Any, right: Any, edges: Sequence[float] = (0, 0.5, 0.7, 0.9, 0.99, 1)
) -> Iterator[Row]:
    bins, error = np.digitize(confidence, edges[1:-1]), 0.0
    for number, (low, high) in enumerate(zip(edges, edges[1:])):
        chosen = bins == number
        claimed, found = confidence[chosen].mean(), right[chosen].mean()
        error += chosen.mean() * abs(claimed - found)
        yield Row(f"Confidence {low} to {high}: {chosen.sum():,} words", f"claimed {claimed:.1%}, right {found:.1%}")
    yield Row("Expected calibration error over these bins", f"{error:.2%}")


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def random_hmm(states: int, symbols: int, seed: int = 0) -> ps.HMM:
    draw = np.random.default_rng(seed).dirichlet
    return ps.HMM.from_arrays(draw(np.ones(states)), draw(np.ones(states), states), draw(np.ones(symbols), states))


def as_hmmlearn(hmm: ps.HMM, **options: Any) -> Any:
    """With its faster implementation. The HMM must have no stop weights."""
    model = peer("hmmlearn.hmm").CategoricalHMM(
        len(hmm.states), n_features=len(hmm.symbols), implementation="scaling", init_params="", **options
    )
    model.startprob_, model.transmat_, model.emissionprob_ = np.array(hmm.start), hmm.transitions, hmm.emissions
    return model
