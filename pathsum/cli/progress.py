"""What the command says on standard error while it works."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import click

from grammars.support.progress import COMPILING, COMPILING_UNKEPT, INPUTS, progress_callback

QUIET_SECONDS = 2.0  # a job that ends sooner says nothing
SECONDS_BETWEEN = {True: 0.2, False: 15.0}  # on a terminal, and in a log


class _Reporter:
    """Of a batch it shows only how many inputs it has come to, and not the work on each."""

    def __init__(self) -> None:
        self.is_terminal, self.has_announced, self.is_batch = sys.stderr.isatty(), False, False
        self.due: float | None = None

    def __call__(self, job: str, done: int, total: int | None) -> None:
        now, self.is_batch = time.monotonic(), self.is_batch or (job == INPUTS and done > 1)
        if job in (COMPILING, COMPILING_UNKEPT):
            self.due = None  # that time is not the job's
            if not self.has_announced:
                self.has_announced = True
                clear_line()
                click.echo(job, err=True)
        elif self.due is None:
            self.due = now + (QUIET_SECONDS if self.is_terminal else SECONDS_BETWEEN[False])
        elif now >= self.due and (job == INPUTS) == self.is_batch:
            self.due = now + SECONDS_BETWEEN[self.is_terminal]
            line = f"{job}: {done:,}" + ("" if total is None else f" of {total:,}")
            click.echo(f"\x1b[K{line}\r" if self.is_terminal else line, err=True, nl=not self.is_terminal)


def clear_line() -> None:
    """Before anything is printed over a line of progress."""
    if sys.stderr.isatty():
        click.echo("\x1b[K", err=True, nl=False)


@contextmanager
def reported() -> Iterator[None]:
    try:
        with progress_callback(_Reporter()):
            yield
    finally:
        clear_line()
