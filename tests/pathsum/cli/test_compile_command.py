"""`pathsum compile` in worker processes, with jobs that are quick to compile."""

import os
import signal
import subprocess
import sys

import pytest

PROGRAM = """
import os, sys, time
import numpy as np
from grammars.support import kernel_cache
from grammars.support.compiled import kernel
from pathsum.cli import compile_jobs, compile_workers, main

@kernel
def first_of(values):
    return values[0]

def job():
    for kind in np.int8, np.int32, np.int64, np.float64:
        assert first_of(np.full(2, 3, kind)) == 3

def unwritable(*_):
    raise RuntimeError("no cache folder")

def stuck(connection):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(100)

compile_jobs.JOBS.clear()
compile_jobs.JOBS["numbers"] = job
compile_workers.thread_count = lambda _: 2
compile_workers.available_bytes = lambda: 2**40
if "spawn" in sys.argv:
    compile_workers.START_METHOD = "spawn"
if "unwritable" in sys.argv:
    kernel_cache.KernelCache.__init__ = unwritable
if "dead" in sys.argv:
    assign = compile_workers.Workers._assign
    compile_workers.Workers._assign = lambda self, worker: (worker.process.join(), assign(self, worker))
if "dying" in sys.argv or "dead" in sys.argv:
    compile_workers._compile_tasks = lambda _: os._exit(1)
if "stuck" in sys.argv:
    compile_workers._compile_tasks = stuck

def run():
    main(["compile"], standalone_mode="stuck" in sys.argv)
    statistics = first_of.compiled().stats
    print(len(statistics.cache_hits), "loaded,", len(statistics.cache_misses), "compiled")
"""
KEPT = "numbers\ncompiling kernels for this machine; they are kept for next time\n"


def started(folder, setting):
    if not (folder / "program.py").exists():
        (folder / "program.py").write_text(PROGRAM)
        (folder / "start.py").write_text('import program\nif __name__ == "__main__":\n    program.run()')
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, folder / "start.py", setting]
    return subprocess.Popen(command, env=environment, start_new_session=True, **pipes)


def test_workers_keep_every_signature_of_one_kernel(tmp_path):
    assert started(tmp_path, "").communicate() == ("4 loaded, 0 compiled\n", KEPT)
    assert started(tmp_path, "").communicate() == ("4 loaded, 0 compiled\n", "numbers\n")


def test_workers_that_are_not_forked_find_the_same_tasks(tmp_path):
    assert started(tmp_path, "spawn").communicate() == ("4 loaded, 0 compiled\n", KEPT)


@pytest.mark.parametrize("setting", ["dying", "dead"])  # the second are gone before they are given a task
def test_the_command_compiles_what_dead_workers_leave(setting, tmp_path):
    assert started(tmp_path, setting).communicate() == ("0 loaded, 4 compiled\n", KEPT)


def test_with_no_cache_it_compiles_once_and_says_so(tmp_path):
    printed, noted = started(tmp_path, "unwritable").communicate()
    assert printed == "0 loaded, 4 compiled\n" and "no cache folder is writable" in noted


@pytest.mark.skipif(sys.platform == "win32", reason="it signals a process group")
def test_ctrl_c_stops_the_workers(tmp_path):
    command = started(tmp_path, "stuck")
    workers = [int(command.stdout.readline()) for _ in range(2)]
    os.killpg(command.pid, signal.SIGINT)
    _, noted = command.communicate(timeout=30)
    assert command.returncode == 1 and noted.endswith("Aborted!\n") and "Traceback" not in noted
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)
