"""What the commands do with dependency models: a grammar, or a file of scores."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from grammars.errors import PathsumError
from pathsum.cli import answers
from pathsum.cli.answers import Record, show_each, show_structures, show_total
from pathsum.cli.common import Files
from pathsum.cli.printing import Figure, print_json, print_table
from pathsum.cli.workers import Job, Workers

if TYPE_CHECKING:
    from grammars.dependencies import Dependencies
    from grammars.dependency_grammar import DependencyGrammar
    from grammars.dependency_sentence import DependencySentence
    from grammars.text.source import PathLike
    from pathsum.dependency_tree import DependencyTree
    from pathsum.posteriors.dependencies import DependencyPosterior

SCORES_FORMAT = "dependencies"  # it must be named, since a NumPy file is otherwise taken for frames
SMALLEST_SHOWN = 1e-4
Decoder = Callable[["DependencyPosterior"], "DependencyTree"]


class Sentence(NamedTuple):
    """One sentence to parse, with its CoNLL-U columns if it has any."""

    name: str
    model: Dependencies | DependencyGrammar
    given: object = None
    sentence: DependencySentence | None = None

    def posterior(self, files: Files, **options: Any) -> DependencyPosterior:
        import pathsum

        return pathsum.infer(self.model, self.given, **options, **files.inference)

    def job(self, files: Files, **options: Any) -> Job:
        import pathsum

        return Job(self.name, partial(pathsum.infer, self.model, **options, **files.inference), (self.given,))


def applies(files: Files, model: str) -> bool:
    if files.given["model_format"] == SCORES_FORMAT:
        return True
    if files.options("projective", "single_root"):
        raise click.UsageError(f"--projective and --many-roots go with --model-format {SCORES_FORMAT}")
    return getattr(files.model(model), "structure", None) == "dependencies"


def _inputs(
    files: Files, text: str | None, paths: Sequence[str], column: str
) -> Iterator[tuple[str, object, DependencySentence | None]]:
    from grammars.formats.corpora.dependencies import read_dependencies
    from grammars.text.source import suffix_of

    format = files.given["format"]
    if text == "-" and not paths:
        sources = ["-"]
    elif text:
        sources = []
    else:
        sources = list(paths)
    if not sources or not all((format or suffix_of(path)[1:]) == "conllu" for path in sources):
        yield from ((given.name, given.value, None) for given in files.inputs(text, paths))
        return
    for path in sources:
        for number, sentence in enumerate(read_dependencies(path, **files.reading), 1):
            yield f"{path}:{number}" if len(sources) > 1 else str(number), sentence.column(column), sentence


def _sentences(files: Files, model: str, text: str | None, paths: Sequence[str]) -> Iterator[Sentence]:
    if model == "-" and "-" in (text, *paths):
        raise click.UsageError("standard input can give the model or the input, not both")
    if files.given["model_format"] == SCORES_FORMAT:
        return _scored_sentences(files, model, text, paths)
    grammar = files.model(model)
    if text is None and not paths:
        return iter([Sentence("1", grammar)])
    return (Sentence(name, grammar, given, own) for name, given, own in _inputs(files, text, paths, grammar.column))


def _scored_sentences(files: Files, path: str, text: str | None, paths: Sequence[str]) -> Iterator[Sentence]:
    """An input names the words of the scores, sentence by sentence."""
    from grammars.dependencies import Dependencies
    from grammars.errors import unknown_name
    from grammars.formats.models.dependency_scores import read_scores
    from grammars.text.source import Source
    from pathsum.evidence import tokens_of

    if files.given["then"]:
        raise click.UsageError("dependency scores cannot begin a cascade")
    scores = read_scores(Source.open(path, **files.reading), **files.options("projective", "single_root", "max_bytes"))
    if (key := files.given["key"]) is not None:
        if key not in scores:
            raise unknown_name("sentence", key, scores)
        scores = {key: scores[key]}
    if text is None and not paths:
        yield from map(Sentence, scores, scores.values())
        return
    inputs = list(_inputs(files, text, paths, "form"))
    if len(inputs) != len(scores):
        raise PathsumError(f"{path} has scores for {len(scores):,} sentences, and the input has {len(inputs):,}")
    for (name, own), (_, words, sentence) in zip(scores.items(), inputs):
        try:
            named = Dependencies(own.scores, tokens_of(words), own.projective, own.single_root, own.labels)
        except PathsumError as error:
            raise PathsumError(f"sentence {name}: {error}") from None
        yield Sentence(name, named, None, sentence)


def jobs(
    files: Files, model: str, text: str | None, paths: Sequence[str], *, greedy: bool = False, **options: Any
) -> Iterator[Job]:
    """`answers.jobs`, for dependency models too."""
    if not applies(files, model):
        return answers.jobs(files, model, text, paths, greedy=greedy, **options)
    return (each.job(files, **options) for each in _sentences(files, model, text, paths))


def described(tree: DependencyTree) -> Record:
    record = {"text": str(tree), "heads": tree.heads, "labels": tree.labels, "symbols": tree.symbols}
    return record | {"log_weight": tree.log_weight, "prob": tree.prob}


def infer(
    files: Files,
    model: str,
    text: str | None,
    paths: Sequence[str],
    decode: Decoder,
    *,
    nbest: int | None = None,
    strings: int | None = None,
    marginals: bool = False,
    output: str | None = None,
    to: str | None = None,
    as_json: bool = False,
    threads: int | None = None,
    **options: Any,
) -> None:
    """Shows each sentence's tree with its arcs' posteriors, or writes them as CoNLL-U."""
    from grammars.formats.corpora.dependencies import conllu_text, sentence_of, with_tree
    from grammars.text.source import suffix_of, write
    from pathsum.files.conllu import parsed_sentence

    output = output or ("-" if to else None)
    if output and (to or ("conllu" if output == "-" else suffix_of(output)[1:])) != "conllu":
        raise click.UsageError("dependency trees are written as CoNLL-U; end the name in .conllu, or give --to conllu")
    if as_json and output == "-":
        raise click.UsageError("--json and --output cannot both go to standard output")
    written: list[DependencySentence] = []
    new_names: list[str | None] = []  # None for a sentence that came as CoNLL-U
    waiting: dict[str, tuple[int, DependencySentence | None]] = {}

    def placed() -> Iterator[Job]:
        for job in _sentences(files, model, text, paths):
            name = job.name if job.name not in waiting else f"{job.name}-{len(waiting) + 1}"
            if output:  # a sentence with no tree keeps its place
                waiting[name] = len(written), job.sentence
                words = job.given.split() if isinstance(job.given, str) else getattr(job.model, "words", None)
                written.append(with_tree(job.sentence or sentence_of(words or ["_"]), None))
                new_names.append(name if job.sentence is None else None)
            yield job.job(files, **options)._replace(name=name)

    def question(name: str, post: DependencyPosterior) -> Record:
        tree = decode(post)
        if not hasattr(tree, "heads"):
            raise PathsumError("the consensus is a string and has no arcs; use --decode viterbi or mbr")
        if output and tree.heads:
            place, sentence = waiting[name]
            written[place] = parsed_sentence(post, tree, sentence)
        return _record(post, tree, nbest, strings, marginals)

    try:
        show_each(answers.answers(placed(), question, Workers(threads)), None if output else _show, as_json)
    except click.ClickException:  # some inputs were too large, and the rest are done
        if output and written:
            write(output, conllu_text(written, new_names))
        raise
    if output and written:
        write(output, conllu_text(written, new_names))


def _record(
    post: DependencyPosterior, tree: DependencyTree, nbest: int | None, strings: int | None, marginals: bool
) -> Record:
    record: Record = {"best": described(tree)}
    if post.lattice is not None:
        names = ["word", "head", "label" if tree.labels else "tag", "posterior"]
        columns = zip(tree.symbols, tree.heads, tree.word_states, post.confidences(tree))
        record["arcs"] = [dict(zip(names, row)) for row in columns]
    if nbest:
        record["nbest"] = list(map(described, post.nbest(nbest)))
    if strings:
        record["strings"] = [reading._asdict() for reading in post.nbest_strings(strings)]
    if marginals:
        table = post.marginals()
        record["marginals"] = [dict(zip(table.axes, key), posterior=value) for key, value in table.items()]
    return record


def _show(record: Record) -> None:
    show_total(record)
    click.echo(f"best       {record['best']['text']}  (prob {record['best']['prob']:.4g})")
    if arcs := record.get("arcs"):
        names = [name for name in arcs[0] if name != "tag" or any(arc[name] not in (None, arc["word"]) for arc in arcs)]
        rows = [[Figure(number), *(arc[name] for name in names)] for number, arc in enumerate(arcs, 1)]
        print_table(["", *names], [[*row[:2], Figure(row[2]), *row[3:]] for row in rows])
    if "nbest" in record:
        show_structures(record["nbest"])
    if "strings" in record:
        print_table(["prob", "string"], [[reading["prob"], reading["text"]] for reading in record["strings"]])
    if likely := [entry for entry in record.get("marginals", ()) if entry["posterior"] >= SMALLEST_SHOWN]:
        print_table(list(likely[0]), [list(entry.values()) for entry in likely])


def evaluate(
    files: Files,
    model: str,
    references: Sequence[str],
    decode: Decoder,
    *,
    nbest: int | None = None,
    threads: int | None = None,
    as_json: bool = False,
) -> None:
    """Attachment scores against CoNLL-U; with `nbest`, also those of the closest of the best trees."""
    from grammars.errors import NoPathError
    from pathsum.attachment_scores import attachment_scores
    from pathsum.parallel.threads import mapped, thread_count

    jobs = list(_sentences(files, model, None, references))
    wanted = [job.sentence for job in jobs if job.sentence is not None]
    if len(wanted) < len(jobs):
        raise PathsumError(
            "dependency trees are scored against CoNLL-U; end its name in .conllu, or give --format conllu"
        )
    attachment_scores(wanted, [None] * len(wanted))  # a reference with no heads is refused before the work

    def guesses(index: int) -> tuple[_Kept | None, _Kept | None]:
        try:
            post = jobs[index].posterior(files)
            tree, others = decode(post), post.nbest(nbest) if nbest else []
        except NoPathError:
            return None, None
        if not hasattr(tree, "heads"):
            raise PathsumError("the consensus is a string and has no arcs; use --decode viterbi or mbr")
        closest = max(others, key=lambda other: attachment_scores([wanted[index]], [other]).unlabelled, default=None)
        return _Kept.of(tree, jobs[index]), _Kept.of(closest, jobs[index]) if closest else None

    best, closest = zip(*mapped(guesses, range(len(jobs)), thread_count(threads)))
    scores = attachment_scores(wanted, best)
    record: Record = {"sentences": len(wanted), "words": scores.words, "failed": scores.failed}
    for prefix, found in [("", scores), *([("oracle_", attachment_scores(wanted, closest))] if nbest else [])]:
        named = {"unlabelled_attachment": found.unlabelled, "labelled_attachment": found.labelled, "exact": found.whole}
        record |= {prefix + name: value for name, value in named.items() if value is not None}
    if as_json:
        print_json(record)
    else:
        figures = (Figure(f"{value:.2%}" if isinstance(value, float) else f"{value:,}") for value in record.values())
        print_table(["", "score"], [[name.replace("_", " "), figure] for name, figure in zip(record, figures)])


class _Kept(NamedTuple):
    """All that scoring needs of a tree, which would itself keep its chart alive."""

    heads: tuple[int, ...]
    labels: tuple[Hashable, ...] | None

    @classmethod
    def of(cls, tree: DependencyTree, job: Sentence) -> _Kept:
        return cls(tree.heads, tree.labels if job.model.holds_input else None)


def estimated(
    files: Files, paths: Sequence[PathLike], column: str | None, **options: Any
) -> tuple[DependencyGrammar, Record, str]:
    """For `train`: the grammar, its record and its summary. `options` are `words` and `smoothing`."""
    from grammars.dependency_grammar import DependencyGrammar
    from grammars.formats.corpora.dependencies import read_dependencies

    for name in options.keys() - {"words", "smoothing", "threads"}:
        raise click.UsageError(f"--{name.replace('_', '-')} does not apply to counting dependency trees")
    options.pop("threads", None)
    sentences = [sentence for path in paths for sentence in read_dependencies(path, **files.reading)]
    grammar = DependencyGrammar.estimate(sentences, column=column or "upos", **options)
    return grammar, {"inputs": len(sentences)}, f"counted {len(sentences):,} dependency trees"


def training_inputs(files: Files, grammar: DependencyGrammar, corpus: PathLike) -> Iterator[list[str]]:
    """For `train` by EM: what the grammar reads of each sentence of CoNLL-U. The heads are not used."""
    from grammars.formats.corpora.dependencies import read_dependencies

    return (list(sentence.column(grammar.column)) for sentence in read_dependencies(corpus, **files.reading))


def draw(files: Files, model: str, text: str | None, paths: Sequence[str], output: str, kind: str | None) -> None:
    import pathsum

    jobs = list(islice(_sentences(files, model, text, paths), 2))
    if len(jobs) != 1:
        raise PathsumError("a picture shows one sentence; keep one, or choose among scores with --key")
    words = jobs[0].sentence.words if jobs[0].sentence and kind in (None, "arcs") else None
    pathsum.draw(jobs[0].posterior(files), output, kind=kind, words=words)
