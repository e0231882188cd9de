"""The compile command."""

from __future__ import annotations

import click

from pathsum.cli.printing import note


@click.command("compile")
def compile_ahead() -> None:
    """Compile all kernels now, as for a container image or a cluster's workers.

    They are kept beside the package or in the user's cache, or else where NUMBA_CACHE_DIR says. They are for this
    kind of processor; another kind compiles its own.
    """
    from pathsum.cli.compile_jobs import JOBS, run_job
    from pathsum.cli.compile_workers import compiling_in_workers

    with compiling_in_workers() as workers:
        for name in JOBS:
            note(name)
            workers.wait_for(name)
            run_job(name)  # it loads what the workers kept, and compiles anything else
