"""Our threads, kept from fighting with those of BLAS."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from threading import Event, Lock
from typing import Any, TypeVar

from grammars.support.cgroups import cpu_quota
from grammars.support.progress import progress_callback
from grammars.weights import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")
_lock = Lock()
_holders: list[dict[Any, int]] = []  # for each user of `single_threaded_blas`: the threads that were taken away
_cpu_quota = cache(cpu_quota)  # reading it takes longer than a small batch


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole_number(threads, "threads", 1)
    # The affinity shows a cpuset, but not a quota such as Docker's --cpus, under which more threads only wait.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, _cpu_quota())))


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg.cython_blas  # noqa: F401  (the kernels' BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The setting is global, so overlapping users share it and the last one out restores it."""
    # threadpoolctl's own `limit` would take a tenth of a small batch's time.
    with _lock:
        _holders.append(_holders[0] if _holders else _limit_to_one_thread(_blas_libraries()))
    try:
        yield
    finally:
        with _lock:
            before = _holders.pop()
            if not _holders:
                for library, threads in before.items():
                    library.set_num_threads(threads)


def _limit_to_one_thread(libraries: list[Any]) -> dict[Any, int]:
    """Returns the libraries that had more, with their numbers."""
    before = {library: threads for library in libraries if (threads := library.get_num_threads()) != 1}
    for library in before:
        library.set_num_threads(1)
    return before


def mapped(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """In the order of `items`."""
    with single_threaded_blas():
        if min(threads, len(items)) <= 1:
            return [function(item) for item in items]
        results: list[Any] = [None] * len(items)
        waiting = iter(range(len(items)))
        errors: dict[int, Exception] = {}
        is_over = Event()

        def work(_: int) -> None:
            """Each thread takes the next item itself, since waking this one for each would cost a turn at the GIL."""
            for index in waiting:
                try:
                    results[index] = function(items[index])
                except Exception as error:
                    errors[index] = error
                if errors or is_over.is_set():
                    return

        with stoppable_pool(threads) as submit:
            try:
                for future in [submit(work, thread) for thread in range(min(threads, len(items)))]:
                    future.result()
            finally:
                is_over.set()
        if errors:
            raise errors[min(errors)]
        return results


@contextmanager
def stoppable_pool(threads: int) -> Iterator[Callable[[Callable[[Item], Result], Item], Future[Result]]]:
    """Gives `submit(function, item)`. After an error or Ctrl-C, running work stops at its next progress report."""
    pool, stopping = ThreadPoolExecutor(threads), Event()

    def stop_if_asked(*_: object) -> None:
        if stopping.is_set():
            raise CancelledError

    def run(function: Callable[[Item], Result], item: Item) -> Result:
        with progress_callback(stop_if_asked):
            return function(item)

    try:
        yield lambda function, item: pool.submit(copy_context().run, run, function, item)
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
