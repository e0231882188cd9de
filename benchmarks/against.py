"""Time this checkout against another, in turns: python -m benchmarks.against FOLDER [TEXT...].

Each checkout runs in a process of its own, on the same core. With TEXT, only the jobs whose names have it are run.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import Skipped, cores, duration, timed
from benchmarks.own_jobs import JOBS

ROOT = Path(__file__).resolve().parents[1]
SLOWEST = 1.1  # a ratio over this is marked
TURN_SECONDS = 0.1
FEWEST_TURNS, MOST_TURNS = 4, 16  # a job that seems slower gets more turns, since noise only ever adds time

# The benchmarks come from this checkout, and the library from the one that is named.
_SERVER = "import sys, benchmarks; sys.path[0] = sys.argv[1]; from benchmarks.against import serve; serve()"


class Checkout:
    def __init__(self, folder: Path) -> None:
        settings = {"PATHSUM_COMPILE": "always", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, "-W", "ignore", "-c", _SERVER, str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=ROOT,
            env=os.environ | settings,
            text=True,
        )

    def seconds(self, job: str) -> float:
        """The best time of one turn."""
        assert self._process.stdin and self._process.stdout
        print(job, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            raise SystemExit(f"the job {job!r} failed")
        if answer.startswith("skipped"):
            raise Skipped(answer.strip())
        return float(answer)


def serve() -> None:
    """Takes a turn at each job that is named on standard input."""
    ready = {}
    for job in map(str.strip, sys.stdin):
        try:
            if job not in ready:
                ready = {job: JOBS[job]()}
                ready[job]()
            print(timed(ready[job], TURN_SECONDS, warm=False)[0], flush=True)
        except Skipped as reason:
            print(f"skipped: {reason}", flush=True)


def _row(job: str, ours: Checkout, theirs: Checkout) -> str:
    own = other = float("inf")
    for turn in range(1, MOST_TURNS + 1):
        own = min(own, ours.seconds(job))
        other = min(other, theirs.seconds(job))
        if turn >= FEWEST_TURNS and own <= SLOWEST * other:
            break
    mark = ", **slower**" if own > SLOWEST * other else ""
    return f"| {job} | {duration(own)} | {duration(other)} | {own / other:.2f}{mark} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("texts", nargs="*")
    options = parser.parse_args()
    if not (options.folder / "pathsum").is_dir():
        parser.error(f"{options.folder} is no checkout of pathsum")
    print("| Job | This checkout | The other | Times as long |\n|---|---|---|---|")
    with cores(1):
        ours, theirs = Checkout(ROOT), Checkout(options.folder.resolve())
        for job in JOBS:
            if options.texts and not any(text in job for text in options.texts):
                continue
            try:
                print(_row(job, ours, theirs), flush=True)
            except Skipped as reason:
                print(f"| {job} | {reason} | | |", flush=True)


if __name__ == "__main__":
    main()
