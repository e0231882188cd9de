"""The align command."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from grammars.errors import PathsumError
from grammars.support.progress import INPUTS, report_progress
from pathsum.cli.answers import Record, show_each, show_words
from pathsum.cli.common import example_named, input_files, json_option, refuse_overwriting
from pathsum.cli.vocabularies import network_symbols, scheme_option
from pathsum.cli.workers import Job, Workers, worker_options

_SUFFIXES = {"ctm": ".ctm", "textgrid": ".TextGrid", "srt": ".srt"}


@click.command()
@click.argument("frames")
@click.argument("transcript")
@click.option("--symbols", metavar="FILE", help="The frames' vocab.json, tokens.txt, tokenizer.json or symbol table.")
@click.option("--blank", metavar="SYMBOL", help="CTC's blank, by name or column. By default the frames show it.")
@scheme_option
@click.option("--lexicon", metavar="FILE", help="Pronunciations, for frames of phones.")
@click.option("--frame-shift", type=float, default=0.02, show_default=True, help="Seconds a frame.")
@click.option("--logs/--no-logs", default=None, help="Whether the scores are logs.")
@click.option("--beam", type=float, metavar="NATS", help="A fixed beam, in place of one that widens as needed.")
@click.option("-o", "--output", metavar="FILE", help="Write .ctm, .TextGrid or .srt; a folder gets a file for each.")
@click.option("--to", type=click.Choice(list(_SUFFIXES), case_sensitive=False), help="The format of --output.")
@click.option("--encoding", help="Of the transcript, if it is not recognised.")
@click.option("--max-arcs", type=click.IntRange(min=1), help="Limit on the size of the search.")
@worker_options
@json_option
def align(frames: str, transcript: str, output: str | None, to: str | None, as_json: bool, **flags: Any) -> None:
    """When each word of a transcript was said, and the confidence that it was.

    FRAMES is a file of one or more matrices, or a folder of them. TRANSCRIPT is the text, or a file of it; for several
    matrices, each line begins with a matrix's name.
    """
    from grammars.formats.lattices.frames import read_frames
    from grammars.frames import NO_NAMES
    from pathsum.speech.alignment import align as aligned

    def given(*names: str) -> dict[str, Any]:
        return {name: flags[name] for name in names if flags[name] is not None}

    output, paths = output or ("-" if to else None), input_files([frames])
    refuse_overwriting(output, transcript, *paths, *given("symbols", "lexicon").values())
    if as_json and output == "-":
        raise click.UsageError("--json and --output cannot both go to standard output")
    reading = given("blank", "frame_shift", "logs") | {"symbols": network_symbols(flags["symbols"], flags["scheme"])}
    bundled = example_named(frames)
    if bundled is not None and not hasattr(bundled, "log_probs"):
        raise PathsumError(f"the example {frames} is no matrix of frames; timer-frames is one")
    matrices = [bundled] if bundled is not None else [each for path in paths for each in read_frames(path, **reading)]
    names = [each.name or str(number) for number, each in enumerate(matrices, 1)]
    if len(set(names)) < len(names):
        raise PathsumError(f"two matrices of {frames} have the same name")
    format = output and _format(output, to, len(matrices))
    if transcript == "-" or os.path.exists(transcript):
        texts = transcripts_of(names, [transcript], given("encoding"), whole=True)
    elif len(matrices) > 1 or re.fullmatch(r"\S+\.(txt|lab)", transcript):
        raise PathsumError(f"there is no file {transcript!r:.80}")
    else:
        texts = [transcript.split()]
    if not flags["lexicon"] and not all(each.has_names for each in matrices):
        raise PathsumError(NO_NAMES)
    if not any(texts):
        raise PathsumError("the transcript has no words")
    aligner = partial(aligned, pronunciations=flags["lexicon"], **given("beam", "max_arcs"))
    jobs = [Job(name, aligner, pair) for name, pair in zip(names, zip(matrices, texts))]
    kept: dict[str, Any] = {}

    def records() -> Any:
        for done, (name, words, error) in enumerate(
            Workers(flags["threads"], flags["scheduler"]).each(_attempt, jobs), 1
        ):
            report_progress(INPUTS, done, len(jobs))
            if error is None:
                kept[name] = words
            yield {"name": name, "words": [word._asdict() for word in words]}, error

    try:
        show_each(records(), None if output else _show, as_json)
    finally:
        if output and format and kept:
            _write(kept, output, format)


def _attempt(name: str, aligner: Any, given: tuple[object, ...]) -> tuple[str, list[Any], PathsumError | None]:
    try:
        return name, aligner(*given), None
    except PathsumError as error:  # such as a word that cannot be spelled, which is no reason to lose the other inputs
        return name, [], error


def _show(record: Record) -> None:
    show_words(record["words"], is_string=False)


def _format(output: str, to: str | None, count: int) -> str:
    from pathsum.files.saving import format_by_name

    format = (to or format_by_name(output) or "").lower()
    if format not in _SUFFIXES:
        raise click.UsageError("end the output's name in .ctm, .TextGrid or .srt, or give --to")
    if format != "ctm" and count > 1:
        if output == "-" or format_by_name(output) or os.path.isfile(output):
            raise click.UsageError(f"a {format} file holds one recording; give a folder as --output, with --to")
        os.makedirs(output, exist_ok=True)
    return format


def _write(aligned: dict[str, Any], output: str, format: str) -> None:
    from pathsum.files.saving import save

    if not os.path.isdir(output):
        save(aligned, output, format=format)
        return
    for name, words in aligned.items():
        plain = name.replace("%", "%25").replace("/", "%2F").replace("\\", "%5C")  # so that it stays in the folder
        save({name: words}, os.path.join(output, plain + _SUFFIXES[format]), format=format)


def transcripts_of(
    names: Sequence[str], paths: Sequence[str], reading: dict[str, Any], whole: bool = False
) -> list[list[str]]:
    """Each input's words: by name where the lines begin with the inputs' names, else in order. With `whole`, a lone
    input may have all the lines.
    """
    from grammars.formats.corpora.tagged import read_sentences

    lines = [line for path in paths for line in read_sentences(path, **reading)]
    named = {line[0]: line[1:] for line in lines if line}
    missing = [name for name in names if name not in named]
    if not missing:
        return [named[name] for name in names]
    if whole and len(names) == 1:
        return [[word for line in lines for word in line]]
    if len(missing) < len(names) / 2 or len(lines) != len(names):
        raise PathsumError(
            f"no transcript begins with the name {missing[0]!r}; there are {len(lines):,} for {len(names):,} inputs"
        )
    return lines
