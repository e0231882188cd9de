"""`pathsum train`: count a model from annotated data, or re-estimate one by EM."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import click

from grammars.errors import PathsumError
from pathsum.cli import dependencies
from pathsum.cli.common import Files, connected, file_options, json_option, refuse_overwriting
from pathsum.cli.printing import note, print_json

_TAGGER, _GRAMMAR = ("order", "smoothing"), ("parent", "horizontal")
_SCALES = ("acoustic_scale", "lm_scale", "posterior_scale", "frame_shift", "blank", "logs")
_NO_TAG = ("_", "*", "?")

Columns = dict[str, Any]  # those of --column and --word-column that were given


@click.command()
@click.argument("paths", nargs=-1, metavar="[MODEL] CORPUS...")
@click.option("-i", "--input", "more", multiple=True, metavar="CORPUS", help="A corpus; may be repeated.")
@click.option(
    "-o",
    "--output",
    "outputs",
    required=True,
    multiple=True,
    metavar="FILE",
    help="The trained model; its name gives the format. For a cascade, give one for each machine that learns.",
)
@click.option("--order", type=click.IntRange(min=1), help="Tagged text: how many tags a state remembers.  [1]")
@click.option("--column", help="Tagged text: the tag's column, from 0, or a CoNLL-U name such as xpos.")
@click.option("--word-column", help="Tagged text: the word's column, if it is not recognised.")
@click.option("--smoothing", type=float, help="Tagged text: the strength of smoothing; 0 for none.  [1]")
@click.option("--parent", is_flag=True, default=None, help="Treebank: split each phrase by its parent's label.")
@click.option("--horizontal", type=click.IntRange(min=0), help="Treebank: how many sisters a rule remembers.")
@click.option("--dependencies", is_flag=True, default=None, help="CoNLL-U: count a dependency grammar, not a tagger.")
@click.option("--words", is_flag=True, default=None, help="With --dependencies: read words, and hide the tags.")
@click.option("--init", "--model", "init", metavar="MODEL", help="EM, from this model.")
@click.option("--states", type=click.IntRange(min=1), help="EM, from a random HMM with so many states.")
@click.option("--counts", is_flag=True, default=None, help="Each line starts with its count, as from uniq -c.")
@click.option("--iterations", type=click.IntRange(min=0), help="The most iterations from each start.  [20]")
@click.option("--tol", type=float, help="Stop when the log likelihood changes by less.  [1e-6]")
@click.option("--pseudocount", multiple=True, metavar="[GROUP=]N", help="Added to counts; may be repeated.")
@click.option(
    "--freeze",
    multiple=True,
    metavar="NAME",
    help="start, transitions, emissions, arcs, stop or rules; or a cascade's MODEL, or MODEL:GROUP.",
)
@click.option("--beam", type=float, help="Keep only the states within so many nats of the best.")
@click.option("--width", type=click.IntRange(min=1), help="Keep at most so many states at a position.")
@click.option("--randomize", is_flag=True, default=None, help="Start from random weights on the model's topology.")
@click.option("--restarts", type=click.IntRange(min=0), help="Try so many more random starts, and keep the best.")
@click.option("--seed", type=click.IntRange(min=0), help="Of random starts.  [0]")
@click.option("--held-out", metavar="CORPUS", help="Report this corpus's likelihood too.")
@click.option("--viterbi", is_flag=True, default=None, help="Count only each input's best structure.")
@click.option("--threads", type=click.IntRange(min=1), help="By default, one for each core.")
@click.option("--checkpoint", metavar="FILE", help="Written after each iteration; the same command resumes from it.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("-q", "--quiet", is_flag=True, help="No progress and no summary.")
@json_option
@file_options
def train(
    paths: tuple[str, ...],
    more: tuple[str, ...],
    outputs: tuple[str, ...],
    init: str | None,
    states: int | None,
    column: str | None,
    word_column: str | None,
    quiet: bool,
    as_json: bool,
    files: Files,
    **flags: Any,
) -> None:
    """Train a model on a corpus.

    Tagged text gives an HMM and a treebank a PCFG, by counting. With a MODEL or --states, the weights are learnt by
    EM from lines of text, lattices, text with some tags (_ for none) or trees with some brackets (* for any label).

    \b
      pathsum train tagged.conllu -o tagger.json
      pathsum train text.txt --states 10 -o hmm.json
      pathsum train tagger.json text.txt -o adapted.json
      pathsum train channel.json cipher.txt --then lm.json --freeze lm.json -o learnt.json
    """
    from pathsum.files.saving import save
    from pathsum.learning.corpus_files import CorpusFile

    flags = {name: value for name, value in flags.items() if value is not None and value != ()}
    columns = {name: value for name, value in (("column", column), ("word_column", word_column)) if value is not None}
    if init is not None and states is not None:
        raise click.UsageError("give --init or --states, not both")
    outputs = outputs if files.given["then"] else outputs[-1:]
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise click.UsageError("each machine needs an output file of its own")
    if "-" in outputs and as_json:
        raise click.UsageError("--json and -o - would share standard output")
    for output in outputs:
        if not os.path.isdir(os.path.dirname(os.path.expanduser(output)) or "."):
            raise PathsumError(f"cannot write {output}: its directory does not exist")
    if not paths + more:
        raise click.UsageError("give a CORPUS to train on, or - for standard input")
    with ExitStack() as stack:
        model: Any = states if init is None else files.model(init)
        if model is None and paths and len(paths + more) > 1 and (model := _model_in(paths[0], files)) is not None:
            init, paths = paths[0], paths[1:]
        for output in outputs:
            refuse_overwriting(output, *paths, *more)
        if "freeze" in flags and model is not None:
            flags["frozen"] = _frozen(flags.pop("freeze"), [init, *files.given["then"]])
        learners = _learners(model, init, flags.get("frozen", ()), outputs, files) if files.given["then"] else None
        corpora = [CorpusFile(path, files.reading, stack) for path in paths + more]
        if flags.pop("dependencies", False) and model is None:
            model, record, summary = dependencies.estimated(files, [c.rewound() for c in corpora], column, **flags)
        elif model is None:
            model, record, summary = _counted(corpora, columns, flags, files)
        else:
            model, record, summary = _fitted(model, corpora, columns, flags | {"progress": not quiet}, files, stack)
    trained = [model] if learners is None else [model[place] for place in learners]
    for machine, output in zip(trained, outputs):
        save(machine, output)
        summary += f"\nwrote {repr(machine)[1:-1]} to {output}"
    if not quiet:
        note(summary)
    if as_json:
        kinds = [type(machine).__name__ for machine in trained]
        print_json(
            {"output": outputs, "model": kinds, **record}
            if kinds[1:]
            else {"output": outputs[0], "model": kinds[0], **record}
        )


def _frozen(texts: tuple[str, ...], machines: list[str | None]) -> list[Any]:
    """As `fit` takes them. A cascade's machines go by the names under which they were given."""
    places = [(os.path.normpath(name), place) for place, name in enumerate(machines) if name and machines[1:]]

    def meant(text: str) -> list[Any]:
        name, _, group = text.rpartition(":")
        whole = [place for known, place in places if known == os.path.normpath(text)]
        return whole or [(place, group) for known, place in places if known == os.path.normpath(name)]

    return [
        entry
        for text in texts
        for entry in meant(text) or [e for part in text.split(",") for e in meant(part) or [part]]
    ]


def _learners(cascade: Any, first: str | None, frozen: Any, outputs: tuple[str, ...], files: Files) -> tuple[int, ...]:
    """The places of the machines that will be trained. It is known before training that each has a file to go to."""
    from pathsum.evidence import as_model
    from pathsum.learning.cascades import CascadeUpdate

    if first is None:
        raise click.UsageError("--then needs a MODEL to follow")
    names = [first, *files.given["then"]]
    trained = CascadeUpdate(as_model(cascade), cascade, 0, frozen).topology.trained
    if len(trained) != len(outputs):
        learning = ", ".join(names[place] for place in trained)
        raise click.UsageError(f"give one -o for each machine that learns ({learning}), or --freeze some of them")
    for place, output in zip(trained, outputs):
        refuse_overwriting(output, *names[:place], *names[place + 1 :])
    return trained


def _lattices(path: str, files: Files) -> Iterator[Any]:
    from grammars.formats.lattices.reading import parse_lattices
    from pathsum.learning.lattice_files import lattice_files, streamed

    for file in lattice_files(path, files.given["encoding"]) if os.path.isdir(path) else [path]:
        if os.path.isfile(file) and (opened := streamed(file, files.given["format"], **files.reading)):
            source, format = opened
            shared = ["symbols"] * (format == "kaldi")  # otherwise they are meant for the model
            yield from parse_lattices(source, format, **files.options(*_SCALES, *shared))
        else:
            yield from files.read(file)


def _model_in(path: str, files: Files) -> Any:
    """The model, or None if this is a corpus of tags or trees."""
    from pathsum.learning.corpus_files import CorpusFile

    if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        return None
    try:
        return files.model(path)
    except PathsumError:
        if os.path.isfile(path) and CorpusFile(path, files.reading, ExitStack()).kind(None, True) in (
            "tagged",
            "trees",
        ):
            return None
        raise


def _refuse(names: Any, purpose: str) -> None:
    for name in names:
        raise click.UsageError(f"--{name.replace('_', '-')} does not apply to {purpose}")


def _annotated(corpus: Any, kind: str, columns: Columns, files: Files) -> Iterator[Any]:
    from grammars.formats.corpora.tagged import read_tagged
    from grammars.formats.corpora.trees import read_trees

    if kind == "trees":
        return read_trees(corpus.rewound(), **files.reading, **files.options("max_depth"))
    return read_tagged(corpus.rewound(), **columns, format=files.given["format"], **files.reading)


def _counted(corpora: list[Any], columns: Columns, flags: dict[str, Any], files: Files) -> tuple[Any, Any, str]:
    from grammars.hmm import HMM
    from grammars.pcfg import PCFG

    kinds = [corpus.kind(files.given["format"], expects_tags=True) for corpus in corpora]
    kind, record = kinds[0], {"inputs": 0}
    for corpus, its_kind in zip(corpora, kinds):
        if its_kind not in ("tagged", "trees"):
            raise PathsumError(
                f"{corpus.name} has no tags or trees to count; for EM give --init MODEL or --states K, "
                "and if it does have columns of tags give --format conll"
            )
        if its_kind != kind:
            raise PathsumError(f"{corpora[0].name} and {corpus.name} are not both tagged text, or both trees")
    allowed, what = (_GRAMMAR, "trees") if kind == "trees" else (_TAGGER, "tagged sentences")
    _refuse([name for name in flags if name not in (*allowed, "threads")], f"counting {what}; EM needs a model")
    _refuse(columns if kind == "trees" else (), "trees")

    def inputs() -> Iterator[Any]:
        for corpus in corpora:
            for item in _annotated(corpus, kind, columns, files):
                record["inputs"] += 1
                yield item

    estimate: Any = PCFG.estimate if kind == "trees" else HMM.estimate
    model = estimate(inputs(), **{name: flags[name] for name in allowed if name in flags})
    return model, record, f"counted {record['inputs']:,} {what}"


def _fitted(
    model: Any, corpora: list[Any], columns: Columns, flags: dict[str, Any], files: Files, stack: ExitStack
) -> tuple[Any, Any, str]:
    from grammars.formats.corpora.tagged import joined_format
    from pathsum.learning.corpus_files import CorpusFile
    from pathsum.learning.em import fit

    _refuse([name for name in flags if name in (*_TAGGER, *_GRAMMAR, "words")], "EM, which keeps the model's topology")
    counted = flags.pop("counts", False)
    format = files.given["format"] or ("text" if counted else None)

    def inputs(corpus: Any) -> Iterator[Any]:
        kind = corpus.kind(format) if os.path.exists(corpus.path) else "example"
        if kind == "tagged" and format is None and not corpus.is_folder and (joined := joined_format(corpus.head())):
            # A symbol such as AH_B only looks like a word with its tag.
            tokens = {token for text in corpus.head() for token in text.split()}
            if 2 * len(
                tokens.intersection(getattr(model[0] if isinstance(model, list) else model, "symbols", ()))
            ) > len(tokens):
                kind = "text"
            elif isinstance(model, int):
                note(
                    f"warning: {corpus.name} is read as {joined} text; if each token is one symbol, give --format text"
                )
        _refuse(["counts"] * (counted and kind != "text"), "anything but lines of text")
        if kind == "text":
            return corpus.lines(counted)
        if kind == "fasta":
            return corpus.sequences()
        if kind in ("example", "lattices"):
            return _lattices(corpus.path, files)
        if kind == "tagged" and getattr(model, "structure", None) == "dependencies":
            return dependencies.training_inputs(files, model, corpus.rewound())
        annotated = _annotated(corpus, kind, columns, files)
        if kind == "trees":
            return annotated
        return ([(word, None if tag in _NO_TAG else tag) for word, tag in sentence] for sentence in annotated)

    if "held_out" in flags:
        flags["held_out"] = inputs(CorpusFile(flags["held_out"], files.reading, stack))
    if "scheduler" in flags:
        flags["client"] = stack.enter_context(connected(flags.pop("scheduler")))
    flags.setdefault("seed", 0)  # so that the same command gives the same model
    flags["pseudocount"] = _pseudocounts(flags.get("pseudocount", ()))
    try:
        given = (item for corpus in corpora for item in inputs(corpus))
        result = fit(model, given, **flags, **files.inference)
    except KeyboardInterrupt:
        if os.path.exists(flags.get("checkpoint", "")):
            note(f"stopped; the same command resumes from {flags['checkpoint']}")
        raise
    record = {name: value for name, value in vars(result).items() if name != "model"}
    record = {"iterations": result.iterations, **record, "aic": result.aic, "bic": result.bic}
    return result.model, record, f"{result.summary()}\n{result.criteria()}"


def _pseudocounts(texts: tuple[str, ...]) -> Any:
    try:
        amounts = {text.rpartition("=")[0]: float(text.rpartition("=")[2]) for text in texts}
    except ValueError:
        raise click.UsageError("--pseudocount takes a number, or a group and a number as in emissions=0.1") from None
    if "" in amounts and len(amounts) > 1:
        raise click.UsageError("give --pseudocount one number for all groups, or GROUP=N for each")
    return amounts.get("", amounts)
