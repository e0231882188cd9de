"""The eval command."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import click

from grammars.errors import PathsumError, PathsumWarning
from pathsum.cli.answers import Record, decode_options, decoder, input_option
from pathsum.cli.common import Figure, Files, file_options, json_option, print_json, print_table


@click.command("eval")
@click.argument("model")
@click.argument("references", nargs=-1, metavar="REFERENCE...")
@input_option
@decode_options
@click.option("--nbest", type=click.IntRange(min=1), metavar="K", help="Also score the closest of the K best (oracle).")
@click.option("--column", help="The tag's column: an index, or a CoNLL-U name such as xpos.")
@click.option("--threads", type=click.IntRange(min=1))
@json_option
@file_options
def evaluate(
    files: Files,
    model: str,
    references: tuple[str, ...],
    paths: tuple[str, ...],
    nbest: int | None,
    column: str | None,
    threads: int | None,
    as_json: bool,
    **decoding: Any,
) -> None:
    """Score a tagger on tagged text (accuracy), or a grammar on trees (labelled bracket F1).

    With lattices as --input and transcripts as REFERENCE, one a line after its lattice's name, score word error.
    There MODEL may be "none", for the lattices on their own.
    """
    import pathsum
    from pathsum import evaluation

    if not references and not paths:
        raise click.UsageError("give the files to score against")
    loaded = None if model == "none" and references and paths else files.model(model)
    scorer: Callable[[Any, Any], Record]
    if references and paths:
        inputs, wanted = _transcribed(files, references, paths)
        field, scorer = "symbols", lambda *sides: {"word_error_rate": evaluation.word_error_rate(*sides)}
    elif isinstance(loaded, pathsum.PCFG):
        options = files.reading | files.options("max_depth")
        wanted = [tree for path in references or paths for tree in pathsum.read_trees(path, **options)]
        inputs = [tree.leaves() for tree in wanted]
        field, scorer = "tree", lambda *sides: evaluation.bracket_scores(*sides)._asdict()
    else:
        options = (
            files.reading
            | files.options("format")
            | {"column": int(column) if column and column.lstrip("-").isdecimal() else column}
        )
        tagged = [sentence for path in references or paths for sentence in pathsum.read_tagged(path, **options)]
        inputs, wanted = ([[pair[side] for pair in sentence] for sentence in tagged] for side in (0, 1))
        field, scorer = (
            "word_states" if isinstance(loaded, pathsum.PFSA) else "output",
            lambda *sides: {"accuracy": evaluation.tagging_accuracy(*sides)},
        )
        _check_tags(loaded, wanted)

    batch, decode = pathsum.infer_many(loaded, inputs, threads=threads, **files.inference), decoder(**decoding)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PathsumWarning)  # that a decoded path is impossible does not bear on its score
        is_plain = decoding == dict.fromkeys(decoding) | {"method": "viterbi"}
        best = batch.best() if is_plain else batch.map(decode)
        guesses = [None if structure is None else getattr(structure, field) for structure in best]
    words = sum(len(each.leaves() if field == "tree" else each) for each in wanted)
    record = {"sentences": len(wanted), "words": words, "failed": sum(guess is None for guess in guesses)} | scorer(
        wanted, guesses
    )
    if nbest:
        lists = batch.map(lambda post: _candidates(post, nbest, field))
        closest = [
            each and min(each, key=lambda guess, right=right: _errors(field, right, guess))
            for right, each in zip(wanted, lists)
        ]  # type: ignore[misc]
        record |= {
            f"oracle_{name}": value for name, value in scorer(wanted, closest).items() if isinstance(value, float)
        }
    if as_json:
        print_json(record)
    else:
        rows = [
            [name.replace("_", " "), Figure(f"{v:.2%}" if isinstance(v, float) else f"{v:,}")]
            for name, v in record.items()
        ]
        print_table(["measure", "value"], rows)


def _candidates(post: Any, count: int, field: str) -> list[Any]:
    return [
        getattr(each, field)
        for each in (post.nbest_strings(count, "symbols") if field == "symbols" else post.nbest(count))
    ]


def _errors(field: str, wanted: Any, guess: Any) -> float:
    from pathsum import evaluation

    if field == "tree":
        return -evaluation.bracket_scores([wanted], [guess]).f1
    return evaluation.edit_distance(wanted, guess) if field == "symbols" else sum(a != b for a, b in zip(wanted, guess))


def _check_tags(model: Any, wanted: list[list[Any]]) -> None:
    """Scoring against the wrong column would give a low figure and no hint of why."""
    known, tags = set(getattr(model, "tags", ())), [tag for sentence in wanted for tag in sentence]
    strangers = [tag for tag in tags if tag not in known]
    if known and len(strangers) > len(tags) / 2:
        message = f"most of the reference's tags, such as {strangers[0]!r}, are not the model's; is --column right?"
        warnings.warn(message, PathsumWarning, stacklevel=2)


def _transcribed(files: Files, references: Sequence[str], paths: Sequence[str]) -> tuple[list[Any], list[list[str]]]:
    """Each input with its transcript: by name where the lines begin with the inputs' names, else in order."""
    from grammars.formats.tagged import read_sentences

    given = list(files.inputs(None, paths))
    lines = [line for path in references for line in read_sentences(path, **files.reading)]
    named, inputs = {line[0]: line[1:] for line in lines if line}, [each.value for each in given]
    missing = [each.name for each in given if each.name not in named]
    if not missing:
        return inputs, [named[each.name] for each in given]
    if len(missing) < len(given) / 2 or len(lines) != len(given):
        raise PathsumError(
            f"no transcript begins with the name {missing[0]!r}; there are {len(lines):,} for {len(given):,} inputs"
        )
    return inputs, lines
