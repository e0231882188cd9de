"""Writing models, lattices, posteriors and trees in the formats of other tools."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from fst import is_fst
from grammars.errors import NoPathError, PathsumError, PathsumWarning, unknown_name
from grammars.formats import dot
from grammars.formats.corpora import captions, ctm, tagged
from grammars.formats.corpora import trees as brackets
from grammars.formats.lattices import kaldi, plf, sausage, slf
from grammars.formats.models import arpa, hmm_table, model_json
from grammars.formats.objects import from_foreign
from grammars.formats.openfst import att, binary, far, k2
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.limits import Limits
from grammars.model import Frozen, replaced
from grammars.ngram import NgramModel
from grammars.pcfg import PCFG
from grammars.support.options import checks_options
from grammars.text.source import PathLike, suffix_of, write
from grammars.tree import Tree
from pathsum.files.as_fst import exported, finite_form, is_cascade, is_posterior, labels_from
from pathsum.files.conllu import conllu_of
from pathsum.inference import infer
from pathsum.posteriors.base import distribution_of
from pathsum.posteriors.trees import TreePosterior
from pathsum.structures import Word

Written = str | bytes | tuple[str, dict[str, str]]  # a file, perhaps with those that go beside it, by suffix

TABLE_SUFFIXES = (".isyms", ".osyms")  # of the symbol tables that go beside AT&T text
_ALIASES = {
    "openfst": "fst",
    "htk": "slf",
    "penn": "brackets",
    "trees": "brackets",
    "tree": "brackets",
    "nltk": "grammar",
    "pcfg": "grammar",
}
_FST_OPTIONS = ("arc_type", "symbols", "output_symbols", "backoff", "optimize", "ctc", "max_arcs")


def format_by_name(name: str | None) -> str | None:
    plain = (name or "").lower().removesuffix(".gz")
    return next((format for format, row in WRITERS.items() if plain.endswith(tuple(row.suffixes.split()))), None)


def format_named(format: str, known: Collection[str]) -> str:
    name = str(format).lower()
    if name not in known and _ALIASES.get(name) not in known:
        raise unknown_name("format", format, known)
    return name if name in known else _ALIASES[name]


@checks_options
def save(
    obj: Any,
    path: PathLike,
    *,
    format: str | None = None,
    arc_type: str | None = None,
    symbols: Any = None,
    output_symbols: Any = None,
    backoff: str | None = None,
    optimize: bool = False,
    ctc: str | None = None,
    max_arcs: int = Limits.max_arcs,
) -> None:
    """Write a model, lattice, posterior, parse or tree, or a list, dict or batch of them, all or nothing.

    The format is `format`, else the one that the name's extension stands for, else JSON. A name that ends in .gz is
    zipped; "-" is standard output. OpenFst formats take the options of `to_fst`, and those that hold one machine take
    a list of models as a cascade. Tables go beside AT&T and k2 text as NAME.isyms and NAME.osyms, and beside Kaldi
    text as NAME.syms.
    """
    if isinstance(obj, str | os.PathLike) or not (isinstance(path, str | os.PathLike) or hasattr(path, "write")):
        raise PathsumError("save takes the object first, then a file's name or an open file")
    obj = from_foreign(obj)
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else str(getattr(path, "name", ""))
    format = saved_format(name, format, obj)
    given = {"arc_type": arc_type, "symbols": symbols, "output_symbols": output_symbols}
    given |= {"backoff": backoff, "optimize": optimize or None, "ctc": ctc}
    writer = WRITERS[format]
    options = {key: value for key, value in given.items() if value is not None}
    if unused := [key for key in options if key not in writer.options]:
        raise PathsumError(f"{unused[0]}= does not apply to the {format} format")
    if "max_arcs" in writer.options:
        options["max_arcs"] = max_arcs
    if format in ("textgrid", "srt") and isinstance(obj, list) and not obj:
        obj = [obj]  # no words, and not no utterances
    if writer.takes == "cascade" and is_cascade(obj):
        written = writer.write(obj, **options)
    elif writer.takes == "many":
        written = writer.write(_items(obj), **options)
    else:
        written = writer.write(_only(obj, format), **options)
    content, tables = written if isinstance(written, tuple) else (written, {})
    is_file = isinstance(path, str | os.PathLike) and path != "-" and (os.path.isfile(path) or not os.path.exists(path))
    if is_file:
        for suffix, text in tables.items():
            write(name + suffix, text)
    write(path, content)


def saved_format(name: str, format: str | None = None, obj: Any = None) -> str:
    """The format that `save` takes for this file."""
    if format is not None:
        return format_named(format, WRITERS)
    if format := format_by_name(name):
        return format
    if suffix_of(name) == ".txt" and isinstance(obj, PCFG):
        return "grammar"
    if suffix_of(name) in (".txt", ".png", ".svg", ".pdf", ".xlsx") or not isinstance(obj, Frozen):
        raise PathsumError(
            f"the name {name!r} does not say which format; give format= (--to), one of {', '.join(WRITERS)}"
        )
    return "json"


class _Item(NamedTuple):
    name: str | None
    value: Any


def _items(obj: Any) -> list[_Item]:
    if isinstance(obj, Mapping):
        return [_Item(str(key), from_foreign(value)) for key, value in obj.items()]
    if isinstance(obj, list) and obj and all(isinstance(value, Word) for value in obj):
        return [_Item(None, obj)]
    is_many = (isinstance(obj, Iterable) or hasattr(obj, "__getitem__")) and not (is_fst(obj) or is_posterior(obj))
    values = [from_foreign(value) for value in obj] if is_many and not hasattr(obj, "tree") else [obj]
    return [
        _Item(getattr(distribution_of(value).evidence if is_posterior(value) else value, "name", None), value)
        for value in values
    ]


def _only(obj: Any, format: str) -> Any:
    items = _items(obj)
    if len(items) != 1:
        raise PathsumError(f"the {format} format holds one thing, not {len(items):,}; FAR, SLF and Kaldi hold many")
    return items[0].value


def _is_impossible(value: Any) -> bool:
    return is_posterior(value) and value.log_total == -np.inf


def _possible(items: list[_Item], *, padded: bool = False) -> list[_Item]:
    """For formats that name their entries: an impossible input in a batch is left out, and the rest go on."""
    if len(items) == 1:
        return items
    width = len(str(len(items))) if padded else 0  # an archive sorts its keys as text
    items = [_Item(name or f"utt{index:0{width}}", value) for index, (name, value) in enumerate(items, 1)]
    for name, value in items:
        if _is_impossible(value):
            warnings.warn(f"{name} has no path under the model, so it is left out", PathsumWarning, stacklevel=3)
    return [item for item in items if not _is_impossible(item.value)]


def _in_place(items: list[_Item]) -> list[_Item]:
    """For formats that know an entry only by its place, where leaving one out would shift the rest."""
    for index, (_, value) in enumerate(items):
        if len(items) > 1 and _is_impossible(value):
            raise NoPathError(f"input {index} has no path under the model; save only those whose log_total is finite")
    return items


def _keyed(items: list[_Item]) -> dict[str, Any]:
    keys = ["utt1" if name is None else str(name) for name, _ in items]
    if twice := [key for key, count in Counter(keys).items() if count > 1]:
        raise PathsumError(f"two entries are both named {twice[0]!r}; give a dict with distinct keys")
    return {key: value for key, (_, value) in zip(keys, items)}


def _expect(value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise PathsumError(f"this format is for {kind.__name__} objects, and cannot hold this {type(value).__name__}")
    return value


def _posterior(value: Any) -> Any:
    return value if is_posterior(value) else infer(_expect(value, Lattice))


def _lattice(item: _Item) -> Lattice:
    lattice = item.value.to_lattice() if is_posterior(item.value) else item.value
    return replaced(_expect(lattice, Lattice), name=item.name)


def _slf(items: list[_Item]) -> str:
    items = _possible(items)
    return slf.slf_text(map(_lattice, items), (_arc_posteriors(value) for _, value in items))


def _arc_posteriors(value: Any) -> Any:
    if is_posterior(value) and distribution_of(value).evidence.frames is not None:
        value = value.to_lattice()
    posterior = _posterior(value)
    is_dead_lattice = posterior is not value and _is_impossible(posterior)
    return np.zeros(len(value.source)) if is_dead_lattice else posterior.arc_marginals()


def _sausage(items: list[_Item]) -> str:
    def network(value: Any) -> Lattice:
        is_one = isinstance(value, Lattice) and value.slots() is not None
        return value if is_one else _posterior(value).confusion_network()

    return sausage.sausage_text(_lattice(_Item(name, network(value))) for name, value in _possible(items))


def _ctm(items: list[_Item]) -> str:
    items = _possible([_Item(name, value if isinstance(value, list) else _posterior(value)) for name, value in items])
    return ctm.ctm_text([_words(value) for _, value in items], [name for name, _ in items])


def _conllu(items: list[_Item]) -> str:
    return conllu_of([value for _, value in items], [name for name, _ in items])


def _words(value: Any) -> list[Any]:
    """A list is what `words` gave already, for a path other than the best."""
    return value if isinstance(value, list) else _posterior(value).words()


def _tree(value: Any) -> Tree:
    best = value.best() if is_posterior(value) else value
    return _expect(getattr(best, "tree", best), Tree)


def _dot(value: Any) -> str:
    if isinstance(value, TreePosterior):
        return dot.dot_text(_tree(value))
    if is_posterior(value) and value.model is None:
        return dot.dot_text(value.lattice, value.arc_marginals())
    return dot.dot_text(getattr(value, "tree", None) or finite_form(value))


def _att(value: Any, **options: Any) -> Written:
    content, *tables = att.att_text(exported(value, **options))
    return content, dict(zip(TABLE_SUFFIXES, tables))


def _k2(value: Any, symbols: Any = None, **options: Any) -> Written:
    raw = exported(value, symbols=k2.with_blank_as_zero(labels_from(symbols)), **options)
    return k2.k2_text(raw), dict(zip(TABLE_SUFFIXES, att.tables_text(raw)))


def _far(items: list[_Item], **options: Any) -> bytes:
    return far.far_bytes({key: exported(x, **options) for key, x in _keyed(_possible(items, padded=True)).items()})


def _kaldi(items: list[_Item], symbols: Any = None) -> Written:
    content, table = kaldi.kaldi_text(map(_lattice, _possible(items)), symbols)
    return content, {".syms": table}


class Writer(NamedTuple):
    """`write` gets one thing (which may be a "cascade") or many as named items, and the `options` that were given."""

    suffixes: str
    takes: Literal["one", "cascade", "many"]
    write: Callable[..., Written]
    options: tuple[str, ...] = ()


WRITERS = {
    "json": Writer(".json", "one", lambda value: model_json.json_text(finite_form(value))),
    "fst": Writer(
        ".fst .fsa .ofst", "cascade", lambda value, **options: binary.encode(exported(value, **options)), _FST_OPTIONS
    ),
    "att": Writer(".att .fst.txt", "cascade", _att, _FST_OPTIONS),
    "k2": Writer(".k2 .k2.txt", "cascade", _k2, ("symbols", "output_symbols", "backoff", "optimize", "max_arcs")),
    "far": Writer(".far", "many", _far, _FST_OPTIONS),
    "arpa": Writer(".arpa .lm", "one", lambda value: arpa.arpa_text(_expect(value, NgramModel))),
    "grammar": Writer(".pcfg .cfg .grammar .gr .lt", "one", lambda value: _expect(value, PCFG).to_string()),
    "csv": Writer(".csv", "one", lambda value: hmm_table.hmm_table_text(_expect(value, HMM), ",")),
    "tsv": Writer(".tsv", "one", lambda value: hmm_table.hmm_table_text(_expect(value, HMM), "\t")),
    "dot": Writer(".dot .gv", "one", _dot),
    "slf": Writer(".slf .lat .htk", "many", _slf),
    "kaldi": Writer(".ark .ark.txt", "many", _kaldi, ("symbols",)),
    "sausage": Writer(".sausage .mesh .cn", "many", _sausage),
    "plf": Writer(".plf", "many", lambda items: plf.plf_text(map(_lattice, _in_place(items)))),
    "ctm": Writer(".ctm", "many", _ctm),
    "conll": Writer(".conll", "many", lambda items: tagged.conll_text(_words(value) for _, value in _in_place(items))),
    "conllu": Writer(".conllu", "many", _conllu),
    "textgrid": Writer(".textgrid", "one", lambda value: captions.textgrid_text(_words(value))),
    "srt": Writer(".srt", "one", lambda value: captions.srt_text(_words(value))),
    "brackets": Writer(
        ".mrg .ptb .trees", "many", lambda items: brackets.brackets_text(_tree(value) for _, value in _in_place(items))
    ),
}
