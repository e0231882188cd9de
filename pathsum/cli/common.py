"""What the commands share: their options, and how they find models and inputs."""

from __future__ import annotations

import contextlib
import functools
import io
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import click

from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.support.lazy import cached_property
from pathsum.cli.printing import note
from pathsum.cli.vocabularies import (
    has_a_networks_header,
    is_a_networks,
    is_symbol_table,
    names_of_columns,
    network_symbols,
    scheme_option,
)

json_option = click.option("--json", "as_json", is_flag=True, help="One JSON object a line, for programs.")
Command = Callable[..., Any]
_COUNT = click.IntRange(min=1)
_MODEL_OPTIONS = [
    click.option("--then", multiple=True, metavar="MODEL", help="A further machine of a cascade; may be repeated."),
    click.option("--model-format", metavar="NAME", help="The model file's format, if it is not recognised."),
    click.option("--start", metavar="SYMBOL", help="A grammar's start symbol."),
    click.option("--neg-log2", is_flag=True, help="A grammar's weights are negative base-2 logs."),
    click.option("--key", metavar="NAME", help="The entry to take from an archive given as MODEL."),
    click.option("--symbols", metavar="FILE", help="A symbol table, or a network's vocabulary or tokenizer."),
    click.option("--output-symbols", metavar="FILE", help="A transducer's output symbol table."),
    click.option("--acceptor/--transducer", default=None, help="How to read the columns of AT&T text."),
    click.option("--token-type", type=click.Choice(["byte", "utf8"]), help="For machines over characters."),
    click.option("--backoff/--no-backoff", default=None, help="Follow a machine's epsilon or #0 arcs as back-off."),
    click.option("--format", metavar="NAME", help="The input's format: text, fasta, conll, word/TAG, slf, kaldi..."),
    click.option("--acoustic-scale", type=float, help="Multiplies a lattice's acoustic scores."),
    click.option("--lm-scale", type=float, help="Multiplies a lattice's language-model scores."),
    click.option("--posterior-scale", type=float, help="Multiplies a lattice's whole log weights."),
    click.option("--frame-shift", type=float, help="Seconds a frame, for Kaldi lattices and frame matrices."),
    click.option("--blank", metavar="SYMBOL", help="CTC's blank in a matrix of frames, by name or column."),
    click.option("--logs/--no-logs", default=None, help="Whether the scores of frames, PLF or n-best are logs."),
    click.option("--projective", is_flag=True, default=None, help="Dependency scores: arcs may not cross."),
    click.option("--many-roots", "single_root", flag_value=False, default=None, help="Dependency scores: any roots."),
    click.option("--encoding", help="Of text files, if it is not recognised."),
    click.option("--max-arcs", type=_COUNT, help="Limit on the size of a composition."),
    click.option("--max-length", type=_COUNT, help="Limit on the words or nodes in a chart."),
    click.option("--max-states", type=_COUNT, help="Limit on the size of an event."),
    click.option("--max-depth", type=_COUNT, help="Limit on the depth of a tree that is read."),
    click.option("--max-bytes", type=_COUNT, help="Limit on the size of a file, after gunzip."),
]
_CASCADE_OPTIONS = [
    click.option(
        "--lexicon", metavar="FILE", help="For frames: words or pronunciations. By default, the model's words."
    ),
    click.option("--unknown", type=float, metavar="WEIGHT", help="For frames: also spell other words, at this weight."),
    scheme_option,
    click.option(
        "--weight", type=float, help="Multiplies the log weights of the last model, such as a language model."
    ),
    click.option("--word-bonus", type=float, metavar="NATS", help="Added for each word that the last model reads."),
]
_SEARCH_OPTIONS = [
    click.option("--beam", type=float, metavar="NATS", help="Drop states this far behind the best at their position."),
    click.option("--width", type=_COUNT, help="Keep at most so many states at a position, or in --decode beam."),
]
_KALDI_JOB = re.compile(r"lat\.\d+(\.gz)?")
_SECONDS_TO_CONNECT = 10
_LATTICE_OPTIONS = ("acoustic_scale", "lm_scale", "posterior_scale", "frame_shift", "blank", "logs")


class Input(NamedTuple):
    name: str  # a lattice's own, or the number of a line
    value: Any


class Files:
    """The options of `file_options`, and the reading that they govern."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.given = given
        self._loaded = functools.cache(self._model)  # standard input can be read only once
        self._cascades: dict[object, Any] = {}  # by the units of the frames

    def options(self, *names: str) -> dict[str, Any]:
        """Those of `names` that were given."""
        return {name: self.given[name] for name in names if self.given.get(name) is not None}

    @property
    def reading(self) -> dict[str, Any]:
        """Keywords for any reader."""
        return self.options("encoding", "max_bytes")

    @property
    def inference(self) -> dict[str, Any]:
        """Keywords for `infer` and `fit`."""
        return self.options("token_type", "max_arcs", "max_length", "max_states", "beam", "width")

    def model(self, name: str) -> Any:
        """The model in a file or an example; with --then, the cascade. A file of several lattices gives a list."""
        stages = [self._loaded(name)]
        for later in self.given["then"]:
            stages.append(self._model(later, stages[-1]))
        if weights := self.options("weight", "word_bonus"):
            if not hasattr(stages[-1], "scaled"):
                raise click.UsageError("--weight and --word-bonus go with one model; lattices have --posterior-scale")
            stages[-1] = stages[-1].scaled(weights.get("weight", 1.0), per_word=weights.get("word_bonus", 0.0))
        return stages if stages[1:] else stages[0]

    def spelled(self, model: Any, given: object) -> Any:
        """The model behind a lexicon, if the input is frames of letters, pieces or phones and the model has words."""
        from grammars.frames import NO_NAMES, Frames
        from pathsum.speech.lexicon import lexicon, needs_lexicon

        if not isinstance(given, Frames):
            if self.options("lexicon", "unknown", "scheme"):
                raise click.UsageError("--lexicon, --unknown and --scheme go with a matrix of frames as the input")
            return model
        if model is None:
            stages = []
        elif isinstance(model, list):
            stages = model
        else:
            stages = [model]
        if not given.has_names and stages and not self.given["lexicon"] and not _are_labels(stages[0].symbols):
            raise PathsumError(NO_NAMES)
        if given.units not in self._cascades:
            words = self.given["lexicon"]
            unknown = self.given["unknown"]
            first = stages[0] if stages else None
            if words is None and (unknown is not None or needs_lexicon(first, given.units)):
                if stages:
                    words = first
                else:  # with no model, every word is spelled out
                    words = []
                    unknown = 1.0
            self._cascades[given.units] = model if words is None else [lexicon(words, given, unknown), *stages]
        return self._cascades[given.units]

    def _model(self, name: str, before: object = None) -> Any:
        from grammars.formats.lattices.reading import FORMATS
        from grammars.text.source import Source
        from pathsum.files import loading, recognising

        first = before is None
        if (bundled := example_named(name)) is not None:
            wanted = self.given["start"]
            return bundled if wanted is None or not hasattr(bundled, "rules") else type(bundled)(bundled.rules, wanted)
        source = Source.open(name, **self.reading)
        format = (self.given["model_format"] if first else None) or recognising.format_of(source)
        if format in FORMATS and format not in loading.OPTIONS:
            lattices = list(self._lattices(source, format, "key"))
            return lattices[0] if len(lattices) == 1 else lattices
        known = loading.OPTIONS.get(format, ())
        options = self.options(*(option for option in known if first or option == "backoff"))

        def load(**tables: Any) -> Any:
            stream = io.BytesIO(source.data)
            stream.name = source.name
            return loading.load(stream, format=format, **options, **tables, **self.reading)

        if "symbols" in options and not is_symbol_table(options["symbols"]):
            del options["symbols"]  # it names the columns of frames
        if "symbols" in options and (units := names_of_columns(options["symbols"])):
            # Its ids are columns, so a machine that names these units itself must not be renamed by number.
            table = options.pop("symbols")
            with contextlib.suppress(PathsumError):
                if set((model := load()).symbols) <= units:
                    return model
            options["symbols"] = table
        model = load()
        # A later machine reads what the one before it writes, so that side's table is its table.
        table = self.given["output_symbols"] or self.given["symbols"]
        if first or "symbols" not in known or not table or not is_symbol_table(table):
            return model
        needs_table = _are_labels(model.symbols) and not _are_labels(getattr(before, "written_symbols", ()))
        return load(symbols=table) if needs_table else model

    def inputs(self, text: str | None, paths: Sequence[str]) -> Iterator[Input]:
        """TEXT, or what the files hold: lattices, the words of tagged text, or else one string a line."""
        if text is not None and paths:
            raise click.UsageError(
                "give TEXT or --input, not both; for several files, repeat --input or name their folder"
            )
        if text not in (None, "-"):
            if "." in text and os.path.isfile(text):
                note(f"warning: {text} is taken as the text itself; to read that file, put --input before it")
            yield Input("1", text)
        paths = input_files(paths)
        for path in ["-"] if text == "-" else paths:
            for number, value in enumerate(self._named(path), 1):
                name = getattr(value, "name", None) or (f"{path}:{number}" if len(paths) > 1 else str(number))
                yield Input(name, value.value if isinstance(value, Input) else value)

    def protect(self, output: str | None, model: str, paths: Sequence[str]) -> None:
        refuse_overwriting(output, model, *self.given["then"], *input_files(paths))

    def read(self, path: str) -> Iterator[Any]:
        return (value.value if isinstance(value, Input) else value for value in self._named(path))

    def _named(self, path: str) -> Iterator[Any]:
        """Each input of a file. One that has a name and no field for it comes as an `Input`."""
        from grammars.formats.corpora import fasta, tagged
        from grammars.formats.lattices import reading as lattices
        from grammars.text.source import Source, suffix_of

        if (bundled := example_named(path)) is not None:
            yield bundled
            return
        source, format = Source.open(path, **self.reading), self.given["format"]
        if format is None:
            by_name = {".conllu": "conllu", ".conll": "conll", ".att": "att", ".csv": "frames", ".tsv": "frames"}
            format = (
                lattices.lattice_format(source)
                or lattices.binary_format(source)
                or by_name.get(suffix_of(path), "text")
            )
            if format == "text" and fasta.is_fasta(source.text[:100_000].split("\n"), source.name):
                format = "fasta"
        if format == "fasta":
            yield from (Input(*record) for record in fasta.records(source.lines(), source.name))
        elif format == "text":
            yield from (line for _, line in source.lines())
        elif format.lower() in tagged.TAGGED_FORMATS:
            stream = io.StringIO(source.text)
            stream.name = source.name
            column = None if format.lower() in tagged.JOINED_FORMATS else 0  # the tags are not wanted
            sentences = tagged.read_tagged(stream, format=format, column=column)
            yield from ([word for word, _ in sentence] for sentence in sentences)
        else:
            yield from self._lattices(source, format)

    def _lattices(self, source: Any, format: str, *more: str) -> Iterator[Any]:
        from grammars.formats.lattices.reading import FORMATS, parse_lattices

        if (
            format == "frames"
            and "lexicon" in self.given
            and self.given["symbols"] is None
            and source.name.endswith((".npy", ".npz"))
        ):
            warnings.warn(
                "the matrix's columns are read as numbers; --symbols names them", PathsumWarning, stacklevel=2
            )
        if format == "frames" and self._keeps_frames_dense(source):
            return self.frames(source, *more)
        # These may be meant for the model, so a format that has no use for them is not told.
        shared = [
            name
            for name in ("symbols", "token_type", "acceptor")
            if format in FORMATS and name in FORMATS[format].options
        ]
        return parse_lattices(source, format, **self.options(*_LATTICE_OPTIONS, *shared, *more))

    def _keeps_frames_dense(self, source: Any) -> bool:
        """Otherwise a matrix is a lattice with an arc for each entry, which any command can take."""
        if "lexicon" not in self.given:
            return False
        if self.options("lexicon", "unknown", "scheme", "beam", "width"):
            return True
        has_blank = self.given["blank"] is not None
        if self.given["symbols"] is None:
            return has_a_networks_header(source, has_blank)
        return has_blank or self._symbols_are_a_networks

    @cached_property
    def _symbols_are_a_networks(self) -> bool:
        return is_a_networks(self.given["symbols"])

    @cached_property
    def _network_symbols(self) -> Any:
        return network_symbols(self.given["symbols"], self.given.get("scheme"))

    def frames(self, source: Any, *more: str) -> Iterator[Any]:
        from grammars.formats.lattices.frames import frames_in
        from grammars.formats.lattices.options import Options
        from grammars.frames import USUAL_FRAME_SHIFT
        from grammars.units import USUAL

        options: dict[str, Any] = {"frame_shift": USUAL_FRAME_SHIFT} | self.options("logs", "frame_shift", *more)
        options["symbols"] = self._network_symbols
        blank = self.options("blank").get("blank", USUAL)
        scale = math.prod(self.options("acoustic_scale", "posterior_scale").values())
        return (each if scale == 1 else each.scaled(scale) for each in frames_in(source, Options(**options), blank))


def _are_labels(symbols: Sequence[object]) -> bool:
    return all(isinstance(symbol, int) for symbol in symbols)


def input_files(paths: Sequence[str]) -> list[str]:
    return [file for path in paths for file in (_lattice_files(path) if os.path.isdir(path) else [path])]


def _lattice_files(path: str) -> list[str]:
    """A folder's files with the names of lattices, which leaves out transcripts and tables."""
    from grammars.formats.lattices.reading import FORMATS
    from grammars.text.source import suffix_of

    suffixes = [".lat", ".fst", *(suffix for reader in FORMATS.values() for suffix in reader.suffixes)]
    visible = [name for name in sorted(os.listdir(path)) if not name.startswith(".")]
    names = [name for name in visible if suffix_of(name) in suffixes or _KALDI_JOB.fullmatch(name)]
    if not names:
        raise PathsumError(
            f"no file in the folder {path} ends in {', '.join(suffixes)}; name each with its own --input"
        )
    return [os.path.join(path, name) for name in names]


def refuse_overwriting(output: str | None, *read: str) -> None:
    target = os.path.expanduser(output or "-")
    if target == "-" or not os.path.isfile(target):
        return
    for path in map(os.path.expanduser, read):
        if os.path.isfile(path) and os.path.samefile(path, target):
            raise PathsumError(f"{output} is also read by this command, and would be lost; write to another file")


def example_named(name: str) -> Any:
    """The bundled example of that name, unless a file has it."""
    if name == "-" or os.path.exists(os.path.expanduser(name)):
        return None
    from grammars.examples import EXAMPLES, example

    if name not in EXAMPLES and not os.path.dirname(name) and "." not in name:
        raise PathsumError(f"no file or example {name!r}; the examples are {listed(EXAMPLES, len(EXAMPLES))}")
    return example(name) if name in EXAMPLES else None


def _gathering(*options: Callable[..., Any]) -> Callable[[Command], Command]:
    """Makes a decorator that adds the options to a command, and passes them to it as `files`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**given: Any) -> Any:
            return command(files=Files({name: given.pop(name) for name in names}), **given)

        own = len(getattr(gathered, "__click_params__", ()))
        for option in reversed(options):
            option(gathered)
        names = [parameter.name for parameter in gathered.__dict__["__click_params__"][own:]]
        return gathered

    return decorate


file_options = _gathering(*_MODEL_OPTIONS)
cascade_options = _gathering(*_CASCADE_OPTIONS, *_MODEL_OPTIONS)
search_options = _gathering(*_SEARCH_OPTIONS, *_CASCADE_OPTIONS, *_MODEL_OPTIONS)


def connected(address: str) -> Any:
    """A client of the Dask scheduler there."""
    from pathsum.parallel.cluster import require_dask

    distributed = require_dask()
    try:
        return distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PathsumError(f"cannot reach a Dask scheduler at {address}: {error}") from None
