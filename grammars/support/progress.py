"""Long jobs run in slices, and call `report_progress` between them.

Python sees Ctrl-C only between kernels, and only on the main thread. A progress callback is how another thread learns
that its work is no longer wanted, and how the command learns how far a search has come.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Callback = Callable[[str, int, int | None], None]

# Two jobs that have no measure of progress.
COMPILING = "compiling kernels for this machine; they are kept for next time"
COMPILING_UNKEPT = (
    "compiling kernels for this machine; no cache folder is writable, so set NUMBA_CACHE_DIR to keep them"
)

INPUTS = "inputs"  # the job of which any other is a part

_callbacks: ContextVar[tuple[Callback, ...]] = ContextVar("progress callbacks", default=())


def report_progress(job: str, done: int, total: int | None = None) -> None:
    """`job` is a phrase such as "prefixes tried". A callback may raise, to stop the job."""
    for callback in _callbacks.get():
        callback(job, done, total)


@contextmanager
def progress_callback(callback: Callback) -> Iterator[None]:
    """Every report on this thread, or on a pool of ours that it starts, goes to the callback."""
    token = _callbacks.set((*_callbacks.get(), callback))
    try:
        yield
    finally:
        _callbacks.reset(token)
