"""Compiling on all the cores.

The jobs are first rehearsed, uncompiled, to list each kernel with the types of its arguments. Each of those is one
*task*, which one worker process compiles into the cache. So no kernel is compiled twice, however the jobs overlap.
"""

from __future__ import annotations

import functools
import gc
import multiprocessing
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from types import FunctionType
from typing import Any, NamedTuple

from numba import typeof

from grammars.support.compiled import Kernel, rehearsal
from grammars.support.fingerprint import reached
from grammars.support.jit import is_kept, load_compiler
from grammars.support.kernel_cache import classes_in
from grammars.support.memory import available_bytes
from grammars.support.progress import COMPILING, progress_callback, report_progress
from pathsum.cli.compile_jobs import JOBS, run_job
from pathsum.parallel.threads import thread_count

# A forked worker has the tasks already. Elsewhere forking is unsafe or missing, and each worker rehearses for itself.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
BYTES_PER_WORKER = 2**29


class Task(NamedTuple):
    job: str  # the first that needs it
    kernel: Kernel
    signature: tuple[Any, ...]
    functions: frozenset[FunctionType]  # the kernel, and all that it calls


@functools.cache
def _tasks() -> list[Task]:
    """Those whose code can be kept; a worker could not hand back any other."""
    first_job: dict[tuple[Kernel, tuple[Any, ...]], str] = {}

    def note_call(job: str, kernel: Kernel, arguments: tuple[Any, ...]) -> None:
        with suppress(ValueError):  # Numba has no type for an argument, which the job's real run will report
            first_job.setdefault((kernel, tuple(map(typeof, arguments))), job)

    for job in JOBS:
        with rehearsal(functools.partial(note_call, job)):
            run_job(job)

    tasks = []
    for (kernel, signature), job in first_job.items():
        kernel.compiled()
        if is_kept(kernel.function):
            used = reached(kernel.function, classes_in(signature))
            functions = frozenset(each for each in used if isinstance(each, FunctionType))
            tasks.append(Task(job, kernel, signature, functions))
    return tasks


@dataclass
class _Worker:
    process: Any
    connection: Any
    task: Task | None = None  # that it is compiling
    functions: set[FunctionType] = field(default_factory=set)  # that it has compiled, and can use again


class Workers:
    """Processes that are each given the next task as they finish one."""

    def __init__(self, tasks: list[Task]) -> None:
        self._waiting = dict(enumerate(tasks))
        self._workers: list[_Worker] = []

    def start(self, count: int) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        for _ in range(count):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, ours), daemon=True)
            process.start()
            theirs.close()
            self._workers.append(_Worker(process, ours))
            self._assign(self._workers[-1])

    def wait_for(self, job: str) -> None:
        """Keeps the workers busy until this job's tasks are done, or no worker is left."""
        while busy := {worker.connection: worker for worker in self._workers if worker.task is not None}:
            unfinished = [*self._waiting.values(), *(worker.task for worker in busy.values())]
            if not any(task is not None and task.job == job for task in unfinished):
                return
            for connection in wait(list(busy)):
                self._hear_from(busy[connection])

    def stop(self) -> None:
        for worker in self._workers:
            worker.process.terminate()
        for worker in self._workers:
            worker.process.join()
            worker.connection.close()

    def _hear_from(self, worker: _Worker) -> None:
        try:
            if worker.connection.recv() == COMPILING:
                report_progress(COMPILING, 0)
            else:
                self._assign(worker)
        except (EOFError, ConnectionError):  # it has died, and leaves its task to the job's real run
            worker.task = None

    def _assign(self, worker: _Worker) -> None:
        """Gives it the largest task, so that all workers end together.

        Code that only other workers have compiled does not count, which leaves such a task to them if they can take it.
        """
        worker.task = None
        if not self._waiting:
            return
        elsewhere = set().union(*(other.functions for other in self._workers)) - worker.functions

        def size(number: int) -> int:
            return sum(len(function.__code__.co_code) for function in self._waiting[number].functions - elsewhere)

        number = max(self._waiting, key=size)
        worker.task = self._waiting.pop(number)
        worker.functions |= worker.task.functions
        with suppress(ConnectionError):  # it has died already, which `_hear_from` will find
            worker.connection.send(number)


@contextmanager
def compiling_in_workers() -> Iterator[Workers]:
    """Starts a worker for each usable core, and stops them all afterwards. With only one core it starts none."""
    count = int(min(thread_count(None), available_bytes() / BYTES_PER_WORKER))
    tasks = Context().run(_tasks) if count > 1 else []  # in a new context, the rehearsal reports no progress
    workers = Workers(tasks)
    try:
        if tasks:
            load_compiler()  # once, for all the workers that are forked
            workers.start(min(count, len(tasks)))
        yield workers
    finally:
        workers.stop()


def _serve(connection: Any, other_end: Any) -> None:
    """What a worker process runs."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command hears Ctrl-C, and stops its workers
    gc.disable()  # it saves little memory in so short a life
    other_end.close()  # so that it sees the end of the pipe if the command is killed
    Context().run(_compile_tasks, connection)  # without the command's own progress callbacks, which a fork inherits


def _compile_tasks(connection: Any) -> None:
    """For each task's number, it sends COMPILING unless the code is cached, and then None when it is done."""
    tasks = _tasks()
    with suppress(EOFError, ConnectionError), progress_callback(lambda *_: connection.send(COMPILING)):
        while True:
            number = connection.recv()
            with suppress(Exception):  # if the error matters, the job's real run will meet it and report it
                task = tasks[number]
                task.kernel.compiled().compile(task.signature)
            connection.send(None)
