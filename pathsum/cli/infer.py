"""The infer command."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import click

from grammars.errors import NoPathError, PathsumError
from pathsum.cli import dependencies
from pathsum.cli.answers import (
    Record,
    answers,
    decode_options,
    decoder,
    described,
    engine_option,
    input_option,
    show_each,
    show_structures,
    show_total,
    show_words,
)
from pathsum.cli.common import Files, json_option, search_options
from pathsum.cli.dependencies import jobs
from pathsum.cli.printing import print_table
from pathsum.cli.workers import Workers, worker_options

SMALLEST_SHOWN = 1e-4
_OF_WORDS = ("ctm", "conll", "textgrid", "srt")


@click.command()
@click.argument("model")
@click.argument("text", required=False)
@input_option
@decode_options
@click.option("--nbest", type=click.IntRange(min=1), metavar="K", help="Also list the K best paths or parses.")
@click.option("--strings", type=click.IntRange(min=1), metavar="K", help="Also list the K likeliest distinct strings.")
@click.option("--marginals", is_flag=True, help="Also list the posterior of each state or span.")
@click.option("--on", type=click.Choice(["symbols", "output"]), help="Give the words read, or those written.")
@click.option("-o", "--output", metavar="FILE", help="Write the answers as .ctm, .conll, .mrg, .slf, .sausage, .fst...")
@click.option("--to", metavar="NAME", help="The format of --output, if its name does not say.")
@engine_option
@worker_options
@json_option
@search_options
def infer(
    files: Files,
    model: str,
    text: str | None,
    paths: tuple[str, ...],
    nbest: int | None,
    strings: int | None,
    marginals: bool,
    on: str | None,
    output: str | None,
    to: str | None,
    engine: str,
    threads: int | None,
    scheduler: str | None,
    as_json: bool,
    **decoding: Any,
) -> None:
    """How likely the input is, and its best reading with confidences.

    With no TEXT and no --input, the sum is over all of the model's strings. A lattice can stand in place of MODEL.
    """
    files.protect(output, model, paths)
    decode, kept = decoder(files, **decoding), dict[str, Any]()
    if dependencies.applies(files, model):
        if scheduler:
            raise click.UsageError("--scheduler is not for dependency trees; use --threads")
        shown: Record = {"nbest": nbest, "strings": strings, "marginals": marginals, "as_json": as_json}
        dependencies.infer(
            files, model, text, paths, decode, output=output, to=to, engine=engine, threads=threads, **shown
        )
        return
    output = output or ("-" if to else None)
    format = _saving().saved_format(output, to) if output else None

    question = _Reading(decode, nbest, strings, marginals, on, format)
    wants_one = decoding["method"] == "viterbi" and not (nbest or strings or marginals)

    def keeping(found: Iterator[tuple[Record, PathsumError | None]]) -> Iterator[tuple[Record, PathsumError | None]]:
        for record, error in found:
            name = record["name"] if record["name"] not in kept else f"{record['name']}-{len(kept) + 1}"
            if "saved" in record:
                kept[name] = record.pop("saved")
            yield record, record.pop("failure", error)

    if as_json and output == "-":
        raise click.UsageError("--json and --output cannot both go to standard output")
    try:
        found = answers(
            jobs(files, model, text, paths, greedy=wants_one and format in (None, *_OF_WORDS), engine=engine),
            question.record,
            Workers(threads, scheduler),
            _only_the_best if wants_one and not output else None,
        )
        show_each(keeping(found), None if output else _show_reading, as_json)
    finally:
        if output and kept:
            _saving().save(kept, output, format=format, **files.options("max_arcs"))


def _saving() -> Any:
    """The writers take a tenth of a second to import."""
    from pathsum.files import saving

    return saving


class _Reading(NamedTuple):
    """What `infer` asks of each posterior. With a `format`, the record holds what to write as "saved"."""

    decode: Callable[[Any], Any]
    nbest: int | None
    strings: int | None
    marginals: bool
    on: str | None
    format: str | None

    def record(self, _: str, post: Any) -> Record:
        from pathsum.posteriors.base import distribution_of
        from pathsum.questions.text_prob import text_prob

        try:
            best = self.decode(post)
        except NoPathError as error:
            if self.format not in ("conll", "brackets") or post.lattice is None:
                raise
            return {"saved": _blank(post, self.format), "failure": error}
        record: Record = {"best": described(best)}
        if self.on != "symbols" and _spells_alone(post):
            return self._greedy(post, record)
        try:
            if not self.format and (of_text := text_prob(distribution_of(post), best)) is not None:
                record["best"]["text_prob"] = of_text
        except PathsumError:  # the best text is still worth showing, without a probability
            record["best"]["text_prob"] = None
        words = _words(post, best, self.on) if self.format or self.on or _has_doubtful_words(post) else None
        if words is not None:
            record["words"] = [word._asdict() for word in words]
        if self.nbest:
            record["nbest"] = [described(structure) for structure in post.nbest(self.nbest)]
        if self.strings:
            record["strings"] = [reading._asdict() for reading in post.nbest_strings(self.strings)]
        if self.marginals:
            table = post.marginals()
            keys = (key if len(table.axes) > 1 else (key,) for key in table.keys())  # noqa: SIM118
            record["marginals"] = [
                dict(zip(table.axes, key), posterior=value) for key, value in zip(keys, table.values())
            ]
        return record | {"saved": self._saved(post, best, words)} if self.format else record

    def _greedy(self, post: Any, record: Record) -> Record:
        from pathsum.posteriors.base import distribution_of
        from pathsum.speech.greedy import best_words, text_log_weight

        frames: Any = distribution_of(post).own_evidence.frames
        words = best_words(frames)
        said = [str(word.word) for word in words]
        log_weight = text_log_weight(frames, said)
        text_prob = None if log_weight is None else math.exp(min(log_weight - post.log_total, 0))
        record["best"] |= {"text": " ".join(frames.best_text().split()), "output": said, "text_prob": text_prob}
        record = record | {"words": [word._asdict() for word in words]}
        if self.format:
            record["saved"] = words
        return record

    def _saved(self, post: Any, best: Any, words: list[Any] | None) -> Any:
        if self.format in _OF_WORDS and words is not None:
            return words
        if self.format in ("slf", "kaldi", "plf", "sausage") and (self.on or _has_frames(post)):
            return post.to_lattice(self.on)  # which is far smaller than the search
        return best.tree if self.format == "brackets" and hasattr(best, "tree") else post


def _only_the_best(_: str, post: Any) -> Record:
    best = post.best()
    return {"best": {"text": str(best), "symbols": best.symbols, "log_weight": best.log_weight, "prob": None}}


def _show_reading(record: Record) -> None:
    best = record["best"]
    if record["log_total"] is None:
        click.echo(f"best       {best['text']}  (log weight {best['log_weight'] + 0.0:.6g})")
        return
    show_total(record)
    prob = best.get("text_prob", best["prob"])
    click.echo(f"best       {best['text']}" + ("" if prob is None else f"  (prob {prob:.4g})"))
    if words := record.get("words"):
        show_words(words, all(word["confidence"] == 1 and word["begin"] is None for word in words))
    if "nbest" in record:
        show_structures(record["nbest"])
    if "strings" in record:
        print_table(["prob", "string"], [[reading["prob"], reading["text"]] for reading in record["strings"]])
    if likely := [entry for entry in record.get("marginals", ()) if entry["posterior"] >= SMALLEST_SHOWN]:
        print_table(list(likely[0]), [list(entry.values()) for entry in likely])


def _spells_alone(post: Any) -> bool:
    from grammars.any_string import is_any_string
    from pathsum.posteriors.base import distribution_of
    from pathsum.speech.lexicon import needs_lexicon

    frames = distribution_of(post).evidence.frames
    return frames is not None and is_any_string(post.model, frames.symbols) and needs_lexicon(None, frames.units)


def _has_frames(post: Any) -> bool:
    from pathsum.posteriors.base import distribution_of

    return distribution_of(post).evidence.frames is not None


def _blank(post: Any, format: str) -> Any:
    """What keeps an impossible input's place in a file whose entries have no names."""
    from grammars.tree import Tree
    from pathsum.structures import Word

    lattice = post.lattice
    words = [word for word in lattice.words if word is not None] if len(lattice.source) < len(lattice.nodes) else []
    if format == "brackets":
        return Tree("NOPARSE", [Tree("X", [word]) for word in words or ["_"]])
    return [Word(word, 0.0, None, None, "_", 0.0) for word in words or ["_"]]


def _has_doubtful_words(post: Any) -> bool:
    """Whether a table of words says more than the best reading does: not for a text's rewrite or tree."""
    if _has_frames(post):
        return True
    if getattr(post.model, "structure", None) == "trees":
        lattice = post.lattice
        return lattice is not None and len(lattice.source) >= len(lattice.nodes)
    return not _rewrites(post)


def _rewrites(post: Any) -> bool:
    from pathsum.evidence import stages_of

    stages: tuple[Any, ...] = stages_of(post.model)
    return any(stage.rewrites and not stage.is_acceptor for stage in stages)


def _words(post: Any, best: Any, on: str | None) -> list[Any] | None:
    from grammars.algebra.components import components

    if _has_frames(post):
        return post.words(best, on)
    lattice = post.lattice
    if lattice is None or components(len(lattice.nodes), lattice.source.copy(), lattice.target.copy()).cyclic.any():
        return None
    return post.words(best, on)
