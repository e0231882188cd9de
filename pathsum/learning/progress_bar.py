"""Showing the progress of training."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pathsum.learning.checkpoint import Run


@contextmanager
def progress_bar(iterations: int, restarts: int, is_shown: bool) -> Iterator[Callable[[Run], None]]:
    """Gives a function to call after each iteration.

    It draws a bar on standard error, or writes a line there if that is no terminal or notebook.
    """
    if not is_shown:
        yield lambda run: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield lambda run: console.out(_status(run, restarts), highlight=False)
        return
    with Progress(console=console) as bar:
        task = bar.add_task("training", total=iterations * (restarts + 1))

        def show(run: Run) -> None:
            done = iterations if run.converged else len(run.log_likelihoods)
            bar.update(task, completed=run.start * iterations + done, description=_status(run, restarts))

        yield show


def _status(run: Run, restarts: int) -> str:
    parts = [f"start {run.start}"] if restarts else []
    parts.append(f"iteration {len(run.log_likelihoods)}: log likelihood {run.log_likelihoods[-1]:.8g}")
    if run.held_out_log_likelihoods:
        parts.append(f"held out {run.held_out_log_likelihoods[-1]:.8g}")
    return ", ".join(parts)
