"""The command line. Commands import the library only when they run, so that --help is instant."""

from __future__ import annotations

import atexit
import functools
import gc
import os
import sys
import warnings
from typing import Any

import click

from grammars.errors import PathsumError, PathsumWarning
from pathsum import __version__
from pathsum.cli.align import align
from pathsum.cli.compile import compile_ahead
from pathsum.cli.conversions import check, compose, convert, draw
from pathsum.cli.demo import demo
from pathsum.cli.evaluate import evaluate
from pathsum.cli.infer import infer
from pathsum.cli.printing import note
from pathsum.cli.progress import reported
from pathsum.cli.questions import ask, sample
from pathsum.cli.train import train


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """An error is one line and a non-zero exit; a warning is one line, and is not repeated."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", PathsumWarning)
            once = functools.cache(note)
            warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
            try:
                with reported():
                    return super().invoke(ctx)
            except click.UsageError as error:
                error.ctx = None  # which would print the usage too
                raise
            except BrokenPipeError:  # the reader has left, as `head` does
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                raise click.exceptions.Exit(141) from None
            except (PathsumError, OSError) as error:
                raise click.ClickException(" ".join(str(error).split("\n"))) from None
            except MemoryError:
                raise click.ClickException(
                    "out of memory; lower --max-arcs to be told sooner, or prune the input"
                ) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="pathsum")
def main() -> None:
    """Exact soft inference for HMMs, automata, OpenFst machines and PCFGs, over strings and lattices.

    MODEL is a file or the name of a bundled example. Start with `pathsum demo`.
    """
    atexit.register(gc.freeze)  # or Python would look through every object as it exits, for a tenth of a small job
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")


for command in (infer, ask, align, sample, train, evaluate, compose, convert, check, draw, demo, compile_ahead):
    main.add_command(command)
