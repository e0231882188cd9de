"""The eval command."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from grammars.errors import PathsumError, PathsumWarning
from pathsum.cli import dependencies
from pathsum.cli.align import transcripts_of
from pathsum.cli.answers import Record, decode_options, decoder, input_option
from pathsum.cli.common import Files, connected, json_option, search_options
from pathsum.cli.printing import Figure, print_json, print_table
from pathsum.cli.workers import worker_options

_WORD_FIELDS = ("symbols", "spoken")  # the words of a lattice, and those that frames spell
_NO_TAG = "_"


@click.command("eval")
@click.argument("model")
@click.argument("references", nargs=-1, metavar="REFERENCE...")
@input_option
@decode_options
@click.option("--nbest", type=click.IntRange(min=1), metavar="K", help="Also score the closest of the K best (oracle).")
@click.option("--column", help="The tag's column: an index, or a CoNLL-U name such as xpos.")
@click.option("--word-column", help="The word's column, likewise.")
@worker_options
@json_option
@search_options
def evaluate(
    files: Files,
    model: str,
    references: tuple[str, ...],
    paths: tuple[str, ...],
    nbest: int | None,
    column: str | None,
    word_column: str | None,
    threads: int | None,
    scheduler: str | None,
    as_json: bool,
    **decoding: Any,
) -> None:
    """Score a tagger on tagged text (accuracy), a grammar on trees (labelled bracket F1), or a language model on
    sentences, one a line (perplexity and unknown words).

    With lattices or frames as --input and transcripts as REFERENCE, one a line after its input's name, score word
    error. There MODEL may be "none", for the lattices on their own.
    """
    import pathsum

    if not references and not paths:
        raise click.UsageError("give the files to score against")
    decode = decoder(files, **decoding)
    if not (references and paths) and dependencies.applies(files, model):
        dependencies.evaluate(files, model, references or paths, decode, nbest=nbest, threads=threads, as_json=as_json)
        return
    loaded = None if model == "none" and references and paths else files.model(model)
    if getattr(loaded, "backs_off", False) and not (references and paths):
        _show(_perplexity(files, loaded, references or paths), as_json)
        return
    if references and paths:
        given = list(files.inputs(None, paths))
        inputs = [each.value for each in given]
        wanted = transcripts_of([each.name for each in given], references, files.reading)
        has_frames = bool(inputs) and isinstance(inputs[0], pathsum.Frames)
        field = "spoken" if has_frames else "symbols"
        loaded = files.spelled(loaded, next(iter(inputs), None))
        if has_frames:  # the units have one case, or else the model chooses it
            wanted = [[word.casefold() for word in transcript] for transcript in wanted]
    elif getattr(loaded, "structure", None) == "trees":
        field = "tree"
        inputs, wanted = _bracketed(files, references or paths)
    else:
        field = "word_states" if isinstance(loaded, pathsum.PFSA) else "output"
        _check_tagger(loaded)
        inputs, wanted = _tagged(files, references or paths, column, word_column)
        _check_tags(loaded, wanted)

    client = click.get_current_context().with_resource(connected(scheduler)) if scheduler else None
    batch = pathsum.infer_many(loaded, inputs, threads=threads, client=client, **files.inference)
    is_plain = decoding == dict.fromkeys(decoding) | {"method": "viterbi"}
    # That a decoded path is impossible does not bear on its score.
    with warnings.catch_warnings(action="ignore", category=PathsumWarning):
        if is_plain:
            guesses = [None if best is None else _guess(best, field) for best in batch.best()]
        else:
            guesses = batch.map(lambda post: _guess(decode(post), field))
    if field in _WORD_FIELDS:
        _check_words(guesses, wanted)
    words = sum(map(len, inputs if field == "tree" else wanted))
    record = {"sentences": len(wanted), "words": words, "failed": guesses.count(None)} | _scores(field, wanted, guesses)
    if nbest:
        lists = batch.map(lambda post: _candidates(post, nbest, field))
        closest = [each and min(each, key=partial(_errors, field, right)) for right, each in zip(wanted, lists)]
        oracle = _scores(field, wanted, closest)
        record |= {f"oracle_{name}": value for name, value in oracle.items() if isinstance(value, float)}
    _show(record, as_json)


def _guess(structure: Any, field: str) -> Any:
    if field != "spoken":
        return getattr(structure, field)
    return [str(word).casefold() for word in getattr(structure, "output", structure.symbols)]


def _show(record: Record, as_json: bool) -> None:
    def figure(name: str, value: float) -> Figure:
        if isinstance(value, int):
            return Figure(f"{value:,}")
        if name in ("log10_total", "perplexity"):
            return Figure(f"{value:,.2f}")
        return Figure(f"{value:.2%}")

    if as_json:
        print_json(record)
    else:
        print_table(["measure", "value"], [[name.replace("_", " "), figure(name, record[name])] for name in record])


def _perplexity(files: Files, model: Any, paths: Sequence[str]) -> Record:
    from pathsum import evaluation

    sentences = [sentence for path in paths for sentence in files.read(path)]
    if not all(isinstance(sentence, str | list) for sentence in sentences):
        raise PathsumError("perplexity is of sentences, and these are lattices; for plain text give --format text")
    found = evaluation.perplexity(model, [each for each in sentences if isinstance(each, list) or each.strip()])
    if found.unknown_rate > 0.75:
        message = "the model lacks most of the text's words; does their case match, and has a machine its --symbols?"
        warnings.warn(message, PathsumWarning, stacklevel=2)
    return found._asdict()


def _check_tagger(model: Any) -> None:
    if getattr(model, "is_acceptor", False):
        raise PathsumError("this machine writes no tags to score; if it is a language model, give --backoff")


def _scores(field: str, wanted: list[Any], guesses: list[Any]) -> Record:
    from pathsum import evaluation

    if field == "tree":
        return evaluation.bracket_scores(wanted, guesses)._asdict()
    if field in _WORD_FIELDS:
        return {"word_error_rate": evaluation.word_error_rate(wanted, guesses)}
    known = [[place for place, tag in enumerate(tags) if tag != _NO_TAG] for tags in wanted]

    def where_known(sentences: list[Any]) -> list[Any]:
        rows = zip(sentences, wanted, known)
        return [
            tags if tags is None or len(tags) != len(right) else [tags[place] for place in places]
            for tags, right, places in rows
        ]

    if not any(known):
        raise PathsumError(f"every tag of the reference is {_NO_TAG!r}; is --column right?")
    return {"accuracy": evaluation.tagging_accuracy(where_known(wanted), where_known(guesses))}


def _bracketed(files: Files, paths: Sequence[str]) -> tuple[list[Any], list[Any]]:
    from grammars.formats.corpora.trees import read_trees

    trees = [tree for path in paths for tree in read_trees(path, **files.reading, **files.options("max_depth"))]
    return [tree.leaves() for tree in trees], trees


def _tagged(
    files: Files, paths: Sequence[str], column: str | None, word_column: str | None
) -> tuple[list[Any], list[Any]]:
    from grammars.formats.corpora.tagged import read_tagged

    options = files.reading | files.options("format")
    tagged = [
        sentence for path in paths for sentence in read_tagged(path, column=column, word_column=word_column, **options)
    ]
    return [[word for word, _ in pairs] for pairs in tagged], [[tag for _, tag in pairs] for pairs in tagged]


def _candidates(post: Any, count: int, field: str) -> list[Any]:
    if field in _WORD_FIELDS:
        return [_guess(each, field) for each in post.nbest_strings(count, "symbols" if field == "symbols" else None)]
    return [_guess(each, field) for each in post.nbest(count)]


def _errors(field: str, wanted: Any, guess: Any) -> float:
    from pathsum import evaluation

    if field == "tree":
        return -evaluation.bracket_scores([wanted], [guess]).f1
    return (
        evaluation.edit_distance(wanted, guess)
        if field in _WORD_FIELDS
        else sum(a not in (b, _NO_TAG) for a, b in zip(wanted, guess))
    )


def _check_tags(model: Any, wanted: list[list[Any]]) -> None:
    """Scoring against the wrong column would give a low figure and no hint of why."""
    known, tags = set(getattr(model, "tags", ())), [tag for sentence in wanted for tag in sentence if tag != _NO_TAG]
    strangers = [tag for tag in tags if tag not in known]
    if known and len(strangers) > len(tags) / 2:
        message = f"most of the reference's tags, such as {strangers[0]!r}, are not the model's; is --column right?"
        warnings.warn(message, PathsumWarning, stacklevel=2)


def _check_words(guesses: list[Any], wanted: list[list[str]]) -> None:
    heard = {str(word) for guess in guesses for word in guess or ()}
    if heard and heard.isdisjoint(word for transcript in wanted for word in transcript):
        message = f"no word, such as {min(heard)!r}, is in the transcripts; check their case, and Kaldi's --symbols"
        warnings.warn(message, PathsumWarning, stacklevel=2)
