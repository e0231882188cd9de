"""Running a question over each input, and showing its answer to a person or a program."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import click

from grammars.errors import DivergenceError, LimitError, NoPathError, PathsumError
from grammars.support.progress import INPUTS, report_progress
from pathsum.cli.common import Files
from pathsum.cli.printing import Figure, note, print_json, print_table
from pathsum.cli.progress import clear_line
from pathsum.cli.workers import Job, Workers

DECODERS = ("viterbi", "marginal", "edge", "greedy", "beam", "mbr", "consensus")
Record = dict[str, Any]
Question = Callable[[str, Any], Record]  # of an input's name and its posterior
HERE = Workers()

input_option = click.option(
    "-i",
    "--input",
    "paths",
    multiple=True,
    metavar="FILE",
    help="Lines of text, tagged text, lattices or a folder of them; - is stdin.",
)
engine_option = click.option("--engine", type=click.Choice(["auto", "openfst"]), default="auto", show_default=True)


def decode_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in [
        click.option("--cost", type=float, help="What each bracket costs in mbr decoding."),
        click.option("--reverse", is_flag=True, default=None, help="Search right to left."),
        click.option("--decode", "method", type=click.Choice(DECODERS), default="viterbi", show_default=True),
    ]:
        option(command)
    return command


def decoder(files: Files, method: str, **options: Any) -> Callable[[Any], Any]:
    """Under --decode beam, --width is the decoder's own, and the posterior stays whole."""
    if method == "beam":
        options["width"] = files.given.pop("width")
    chosen = {name: value for name, value in options.items() if value is not None}
    return lambda post: post.decode(method, **chosen)


def jobs(
    files: Files, name: str, text: str | None, paths: Sequence[str], *, greedy: bool = False, **options: Any
) -> Iterator[Job]:
    """One for each input. With no input, there is one for the model, or for each lattice in its place.

    With `greedy`, frames on their own get no lexicon unless one was asked for.
    """
    from grammars.frames import Frames
    from pathsum.inference import infer

    if name == "-" and "-" in (text, *paths):
        raise click.UsageError("standard input can give the model or the input, not both")
    model, options = files.model(name), options | files.inference
    is_archive = isinstance(model, list) and not files.given["then"]
    prepared: dict[int, Callable[..., Any]] = {}

    def job(name: str, model: Any, given: object) -> Job:
        is_bare = greedy and model is None and not files.options("lexicon", "unknown")
        cascade = None if is_bare else files.spelled(model, given)
        bound = partial(infer, **options) if cascade is None else partial(infer, cascade, **options)
        return Job(name, prepared.setdefault(id(cascade), bound), (given,))

    if text is None and not paths:
        alone = enumerate(model if is_archive else [model], 1)
        return (job(getattr(each, "name", None) or str(number), None, each) for number, each in alone)
    if is_archive or isinstance(model, Frames):
        raise PathsumError(f"{name} holds lattices, which are inputs; name a model first and give these with --input")
    return (job(given.name, model, given.value) for given in files.inputs(text, paths))


def answers(
    jobs: Iterable[Job], ask: Question, workers: Workers = HERE, if_divergent: Question | None = None
) -> Iterator[tuple[Record, PathsumError | None]]:
    """Each input's record, with any error that ended it. `if_divergent` is asked where the total is infinite."""
    for done, answer in enumerate(workers.each(partial(_answer, ask, if_divergent), jobs), 1):
        report_progress(INPUTS, done)
        yield answer


def _answer(
    ask: Question, if_divergent: Question | None, name: str, infer: Callable[..., Any], given: tuple[object, ...]
) -> tuple[Record, PathsumError | None]:
    record: Record = {"name": name, "log_total": None}
    try:
        post = infer(*given)
        try:
            record["log_total"] = post.log_total
        except DivergenceError as error:
            if if_divergent is None or post.lattice is None:
                raise
            return record | if_divergent(name, post) | {"warning": str(error)}, None
        if not post.is_exact:
            record["is_exact"] = False
        return record | ask(name, post), None
    except (NoPathError, LimitError, DivergenceError) as error:
        return record, error


def show_each(
    answers: Iterator[tuple[Record, PathsumError | None]], show: Callable[[Record], None] | None, as_json: bool
) -> None:
    """An impossible input is an error on its own and a warning in a batch. Other failures in a batch are reported as
    they come, and give a non-zero exit at the end.
    """
    head = list(islice(answers, 2))
    is_batch, failures = len(head) > 1, 0
    if not head:
        note("warning: the input is empty")
    for record, error in chain(head, answers):
        clear_line()
        name = record["name"]
        if error is not None:
            if as_json:
                print_json(record | {"error": str(error)})
            if not is_batch:
                raise error
            failures += not isinstance(error, NoPathError)
            note(f"{'warning' if isinstance(error, NoPathError) else 'error'}: input {name}: {error}")
            continue
        if "warning" in record:
            note(f"warning: {f'input {name}: ' * is_batch}{record['warning']}")
        if as_json:
            print_json(record)
        elif show:
            if is_batch:
                click.secho(f"# {name}", dim=True)
            show(record)
            if is_batch:
                click.echo()
    if failures:
        raise click.ClickException(f"{failures:,} of the inputs failed")


def described(structure: Any) -> Record:
    record = {"symbols": structure.symbols, "log_weight": structure.log_weight, "prob": structure.prob}
    if hasattr(structure, "heads"):
        return {"text": str(structure), "heads": structure.heads, "labels": structure.labels} | record
    if hasattr(structure, "tree"):
        return {"text": str(structure), "tree": str(structure.tree)} | record
    return {"text": str(structure), "states": structure.states, "output": structure.output} | record


def show_total(record: Record) -> None:
    log_total = round(record["log_total"], 12) + 0.0
    remarks = [f"total {math.exp(log_total):.6g}"] if abs(log_total) < 700 else []
    remarks += [] if record.get("is_exact", True) else ["of what the beam kept"]
    click.echo(f"log total  {log_total:.10g}" + (f"  ({', '.join(remarks)})" if remarks else ""))


def show_structures(records: Sequence[Record]) -> None:
    rows = [[Figure(rank), r["prob"], Figure(f"{r['log_weight']:.4f}"), r["text"]] for rank, r in enumerate(records, 1)]
    print_table(["rank", "prob", "log weight", ""], rows)


def show_words(words: Sequence[Record], is_string: bool) -> None:
    """Only the columns that say something."""
    columns = {"begin": "begin", "end": "end", "word": "word", "confidence": "confidence", "state": "tag"}
    columns |= {"state_confidence": "tag confidence"}
    shown = [
        key
        for key in columns
        if any(word[key] is not None for word in words) and not (is_string and key == "confidence")
    ]

    def cell(word: Record, key: str) -> Any:
        if word[key] is None or key.endswith("confidence"):
            return word[key]
        return Figure(f"{word[key]:.2f}") if key in ("begin", "end") else str(word[key])

    if len(shown) > 1:
        print_table([columns[key] for key in shown], [[cell(word, key) for key in shown] for word in words])
