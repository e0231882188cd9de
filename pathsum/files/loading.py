"""`load`: any model or lattice from any of its formats."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Hashable
from itertools import islice
from typing import Any, NamedTuple

from fst import from_pynini, is_fst
from grammars.errors import PathsumError
from grammars.formats.lattices import reading as lattices
from grammars.formats.models import arpa, fsg, hmm_table, jsgf, model_json
from grammars.formats.models.dependency_scores import one_sentence
from grammars.formats.objects import from_foreign
from grammars.formats.openfst import att, binary, far
from grammars.formats.openfst.backoff import model_of
from grammars.formats.openfst.binary import RawFst
from grammars.lattice import Lattice
from grammars.limits import MAX_BYTES
from grammars.model import Model
from grammars.pcfg import PCFG
from grammars.support.options import checks_options
from grammars.text import rule_notation as grammar_text
from grammars.text.source import Source
from pathsum.files import recognising
from pathsum.files.saving import TABLE_SUFFIXES, format_named


@checks_options
def load(
    path: Any,
    *,
    format: str | None = None,
    symbols: Any = None,
    output_symbols: Any = None,
    acceptor: bool | None = None,
    backoff: bool | None = None,
    key: str | None = None,
    start: str | None = None,
    neg_log2: bool = False,
    token_type: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
    acoustic_scale: float | None = None,
    lm_scale: float | None = None,
    posterior_scale: float | None = None,
    epsilons: Collection[str] | None = None,
    node_times: str | None = None,
    frame_shift: float | None = None,
    logs: bool | None = None,
    blank: Hashable = None,
    min_prob: float | None = None,
) -> Any:
    """The model or lattice in a file, whose format is known by its content and name unless `format` gives it.

    `path` may be gzipped, "-", an open file, or an object of hmmlearn, NLTK or pynini. OpenFst machines come as a
    `Transducer`, with `symbols` and `output_symbols` as their tables and `token_type` for byte or UTF-8 labels.
    With `backoff=True`, a language model's epsilon or #0 arcs are followed only where a word has no arc; that is the
    default for #0. `acceptor` says how to read AT&T text; `key` picks from an archive; `start` is a grammar's start
    symbol, and `neg_log2` says that its weights are -log2. Lattice files take the options of `read_lattices`.
    """
    given = {"symbols": symbols, "output_symbols": output_symbols, "acceptor": acceptor, "key": key, "start": start}
    given |= {"neg_log2": neg_log2 or None, "token_type": token_type, "epsilons": epsilons, "node_times": node_times}
    given |= {"acoustic_scale": acoustic_scale, "lm_scale": lm_scale, "posterior_scale": posterior_scale}
    given |= {"frame_shift": frame_shift, "logs": logs, "blank": blank, "min_prob": min_prob, "backoff": backoff}
    options = {name: value for name, value in given.items() if value is not None}
    if is_fst(path):
        _check_options("fst", options)
        return _machine(from_pynini(path), encoding, **options)
    if (converted := from_foreign(path)) is not path:
        return converted
    source = Source.open(path, encoding, max_bytes)
    format = (
        recognising.format_of(source)
        if format is None
        else format_named(format, [*READERS, *recognising.LATTICE_FORMATS])
    )
    if format not in READERS:
        return _one_lattice(source, format, options)
    _check_options(format, options)
    return READERS[format].read(source, **options)


def _check_options(format: str, options: dict[str, Any]) -> None:
    if unused := [name for name in options if name not in OPTIONS[format]]:
        raise PathsumError(f"{unused[0]}= does not apply to the {format} format")


def _one_lattice(source: Source, format: str, options: dict[str, Any]) -> Lattice:
    if "backoff" in options:
        raise PathsumError(f"backoff= does not apply to the {format} format")
    found = list(islice(lattices.parse_lattices(source, format, **options), 2))
    if len(found) > 1:
        raise source.error("the file holds several lattices; use read_lattices, or name one with key=")
    if not found:
        raise source.error("the file holds no lattice")
    return found[0]


def _machine(
    raw: RawFst,
    encoding: str | None,
    symbols: Any = None,
    output_symbols: Any = None,
    token_type: str | None = None,
    backoff: bool | None = None,
) -> Model:
    inputs, outputs = att.symbol_table(symbols, encoding), att.symbol_table(output_symbols, encoding)
    if inputs and not outputs and raw.input_symbols == raw.output_symbols and (raw.ilabel == raw.olabel).all():
        outputs = inputs
    raw = raw._replace(input_symbols=inputs or raw.input_symbols, output_symbols=outputs or raw.output_symbols)
    return model_of(raw, token_type, backoff)


def _fst(source: Source, **options: Any) -> Model:
    return _machine(binary.decode(source.data, source.name), source.encoding, **options)


def _far(source: Source, key: str | None = None, **options: Any) -> Model:
    return _machine(far.far_entry(source, key), source.encoding, **options)


def _att(
    source: Source,
    symbols: Any = None,
    output_symbols: Any = None,
    acceptor: bool | None = None,
    key: str | None = None,
    **options: Any,
) -> Model:
    beside = [f"{source.name}{suffix}" for suffix in TABLE_SUFFIXES]
    if symbols is None and output_symbols is None and all(map(os.path.isfile, beside)):
        symbols, output_symbols = beside
    tables = att.symbol_table(symbols, source.encoding), att.symbol_table(output_symbols, source.encoding)
    return model_of(att.read_att(source, *tables, acceptor, key), **options)


def _arpa(source: Source, backoff: bool = True) -> Model:
    if backoff is not True:
        raise PathsumError("an ARPA model always backs off; to sum its back-off arcs, save it with backoff='epsilon'")
    return arpa.read_arpa(source)


def _grammar(source: Source, start: str | None = None, neg_log2: bool = False) -> PCFG:
    return PCFG.of(grammar_text.read_rules(source, start, neg_log2=neg_log2))


class Reader(NamedTuple):
    """`read` gets the source, and those of `options` that were given."""

    read: Callable[..., Any]
    options: tuple[str, ...] = ()


_MACHINE_OPTIONS = ("symbols", "output_symbols", "token_type", "backoff")
READERS = {
    "json": Reader(model_json.read_json),
    "fst": Reader(_fst, _MACHINE_OPTIONS),
    "far": Reader(_far, (*_MACHINE_OPTIONS, "key")),
    "att": Reader(_att, (*_MACHINE_OPTIONS, "acceptor", "key")),
    "k2": Reader(_att, (*_MACHINE_OPTIONS, "acceptor")),
    "arpa": Reader(_arpa, ("backoff",)),
    "grammar": Reader(_grammar, ("start", "neg_log2")),
    "jsgf": Reader(jsgf.read_jsgf, ("start",)),
    "fsg": Reader(fsg.read_fsg),
    "dependencies": Reader(lambda source, key=None: one_sentence(source, key, MAX_BYTES), ("key",)),
    "csv": Reader(hmm_table.read_hmm_table),
    "tsv": Reader(hmm_table.read_hmm_table),
}
OPTIONS = {format: reader.options for format, reader in READERS.items()}
