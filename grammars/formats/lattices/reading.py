"""Lattices from a file of any format that we know, recognised by its content and then by its name."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Collection, Hashable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from grammars.errors import FormatError, LimitError, PathsumError, unknown_name
from grammars.formats.lattices import kaldi_script
from grammars.formats.lattices.frames import is_binary_frames, parse_frames
from grammars.formats.lattices.kaldi import BINARY_START, is_fst_table, parse_kaldi, scripted_lattice
from grammars.formats.lattices.kaldi_matrices import opens_text_matrix
from grammars.formats.lattices.nbest import is_marked_nbest, parse_nbest
from grammars.formats.lattices.options import Options
from grammars.formats.lattices.plf import parse_plf
from grammars.formats.lattices.sausage import parse_sausages
from grammars.formats.lattices.slf import parse_slf
from grammars.formats.openfst.att import is_att, read_att_machines
from grammars.formats.openfst.binary import FST_MAGIC, RawFst, decode
from grammars.formats.openfst.far import FAR_MAGICS, far_entry, read_far
from grammars.formats.openfst.machines import as_lattice
from grammars.lattice import Lattice
from grammars.limits import MAX_BYTES
from grammars.model import replaced
from grammars.support.options import checks_options
from grammars.text.fields import content_lines, is_count, is_number, is_real, stem_of
from grammars.text.source import PathLike, Source, suffix_of
from grammars.vocabulary import coded

_SLF = re.compile(r"(\w+=\S*\s+)*?(VERSION|UTTERANCE|NODES|LINKS|[VUNLIJ]|lmscale|base)=\S")
_PLF = re.compile(r"""\(\s*(\(\s*\)\s*,\s*)*\(\s*\(\s*u?['"]""")
_SAUSAGE = re.compile(r"numaligns\s+\d+$|align\s+\d+\s+\S+\s+\d")
_KALDI_ROW = re.compile(r"\d+\s+(\d+\s+(\S+\s+){1,2})?([-+\d.eE]+|Infinity),([-+\d.eE]+|Infinity)(,[\d_]*)?$")


@checks_options
def read_lattices(
    path: PathLike,
    *,
    format: str | None = None,
    symbols: Any = None,
    acoustic_scale: float | None = None,
    lm_scale: float | None = None,
    posterior_scale: float | None = None,
    epsilons: Collection[str] | None = None,
    node_times: str | None = None,
    frame_shift: float | None = None,
    logs: bool | None = None,
    blank: Hashable = None,
    min_prob: float | None = None,
    token_type: str | None = None,
    key: str | None = None,
    acceptor: bool | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> Iterator[Lattice]:
    """Each lattice of a file, with its name, and its times where the file has them.

    format: "slf", "kaldi", "plf", "sausage", "nbest", "frames", "fst", "att" or "far"; recognised by default.
    symbols: the words of ids, as a symbol table's file, a dict or a list; for frames also a vocab.json or tokens.txt.
    acoustic_scale, lm_scale: multiply the two log scores, in place of an SLF header's scales or of 1.
    posterior_scale: multiplies the whole log weight; 1/lmscale where an SLF header has one, else 1.
    epsilons: the words to read as epsilon, in place of the usual silence and sentence marks.
    node_times: whether an SLF node's time is its word's "end" (HTK) or "start" (PocketSphinx).
    frame_shift: seconds a frame; 0.01 for Kaldi.
    logs: whether the scores of a PLF, n-best or frames file are natural logs; seen from the scores by default.
    blank, min_prob: as for `Lattice.from_frames`.
    key: the name of the one lattice to read.
    token_type, acceptor: as for `load`, for OpenFst files.
    """
    given = locals()
    options = {field.name: given[field.name] for field in dataclasses.fields(Options)}
    return parse_lattices(Source.open(path, encoding, max_bytes), format, **options)


def parse_lattices(source: Source, format: str | None = None, **options: Any) -> Iterator[Lattice]:
    """`read_lattices` for a file that is open already."""
    known = [field.name for field in dataclasses.fields(Options)]
    for name in options.keys() - known:
        raise unknown_name("option for lattices", name, known)
    chosen = Options(**options)
    format = format or lattice_format(source) or _shared_format(source)
    if format not in FORMATS:
        raise unknown_name("lattice format", format, FORMATS)
    reader = FORMATS[format]
    chosen.warn_unused(
        f"the {format} format", *(name for name in known if name not in f"{reader.options} posterior_scale key".split())
    )
    if "symbols" in reader.options and format != "frames":
        _ = chosen.table  # a fault in the table is reported at once, under its own name
    lattices = reader.parse(source, chosen)
    if chosen.key is not None:
        lattices = _named(lattices, str(chosen.key))
    # SLF applies the scale itself, since the header has a default for it.
    return _checked(lattices, source, None if format == "slf" else chosen.posterior_scale)


def _named(lattices: Iterator[Lattice], key: str) -> Iterator[Lattice]:
    names = []
    for lattice in lattices:
        if lattice.name == key:
            yield lattice
            return
        names.append(lattice.name)
    raise unknown_name("lattice named", key, names)


def _checked(lattices: Iterator[Lattice], source: Source, scale: float | None) -> Iterator[Lattice]:
    try:
        for lattice in lattices:
            if lattice.times is not None and np.isinf(lattice.times).any():
                raise source.error("a time is too large for a float")
            if scale is None:
                yield lattice
            else:
                yield lattice.scaled(scale)
    except (FormatError, LimitError):
        raise
    except PathsumError as error:  # what the lattice itself refuses, such as an overflowed score, lacks the file's name
        raise source.error(str(error)) from None


def lattice_format(source: Source) -> str | None:
    """The format of a file that can only hold lattices. None for any other, OpenFst's included."""
    if BINARY_START.match(source.data):
        return "kaldi"
    if is_binary_frames(source):
        return "frames"
    if binary_format(source):
        return None
    head = [text[:1000] for _, text in islice(content_lines(source), 50)]
    first = next((text for text in head if text != "()"), "")
    if _SLF.match(first) or (re.match(r"\w+=", first) and any(map(_SLF.match, head))):
        return "slf"
    if _PLF.match(first):
        return "plf"
    if any(map(_SAUSAGE.match, head[:3])):
        return "sausage"
    if kaldi_script.is_script(source):
        entry = next(kaldi_script.entries(source), None)
        return "frames" if entry and kaldi_script.matrix_of(entry) is not None else "kaldi"
    if _is_kaldi_text(head) or (len(first.split()) == 1 and is_fst_table(source)):
        return "kaldi"
    if opens_text_matrix(first) and (first != "[" or all(map(is_number, "".join(head[1:2]).rstrip("]").split()))):
        return "frames"
    is_named_att = (source.name or "").lower().removesuffix(".gz").endswith((".att", ".fst.txt"))
    if is_marked_nbest(first) and not (is_named_att and is_att(source)):  # a lexicon's first arc may read |
        return "nbest"
    return next((name for name, reader in FORMATS.items() if suffix_of(source.name) in reader.suffixes), None)


def _is_kaldi_text(head: list[str]) -> bool:
    """Rows with pairs of costs, or rows of ids under a key."""
    rows = [text.split() for text in head]
    keyed = len(rows) > 2 and len(rows[0]) == 1
    # With no key above it, "0,5" is as likely to be a decimal comma.
    costs = [row[-1] for row, text in zip(rows, head) if _KALDI_ROW.match(text)]
    if any(keyed or "." in cost or cost.count(",") == 2 for cost in costs):
        return True
    ids = keyed and len(rows[1]) in (3, 4) and all(is_count(cell) for row in rows[1:3] for cell in row)
    return ids and not is_count(rows[0][0])


def binary_format(source: Source) -> str | None:
    """Which of OpenFst's binary files it is, if either."""
    if source.data.startswith(FST_MAGIC):
        return "fst"
    if source.data.startswith(FAR_MAGICS):
        return "far"
    return None


def _shared_format(source: Source) -> str:
    """The format of a file that is known to hold lattices, among those that might have held a model or a table."""
    if binary := binary_format(source):
        return binary
    lines = [text for _, text in content_lines(source) if text.strip(' \t,;"')]
    if not lines:
        raise source.error("the file is empty; expected lattices")
    if is_att(source) and any(len(text.split()) <= 2 and is_count(text.split()[0]) for text in lines):
        return "att"
    tail = [[cell for cell in re.split(r'[\s,;"]+', text) if cell] for text in lines[-3:]]
    is_sheet = suffix_of(source.name) in (".csv", ".tsv")
    has_header = is_sheet and not any(map(is_number, re.split(r'[\s,;"]+', lines[0])))
    if (len(tail[-1]) > 1 and all(map(is_number, tail[-1]))) or (has_header and sum(map(is_real, tail[-1])) > 1):
        return "frames"
    # Whole numbers beside words are as likely to be a symbol table, or transcripts under their ids.
    has_score = any(is_number(cell) and not is_count(cell) for row in tail for cell in [*row[:2], *row[-1:]])
    rows = [text.split() for text in lines[-3:]]  # for a comma may also mark decimals
    if has_score or any(is_real(cell) for row in rows for cell in [*row[:3], *row[-1:]]):
        return "nbest"
    line, text = next(content_lines(source))
    raise source.error(f"{text[:40]!r} starts no lattice that we know; give format= ({', '.join(FORMATS)})", line)


def _machine(raw: RawFst, name: str | None, options: Options) -> Lattice:
    if options.table is not None:
        raw = raw._replace(input_symbols=options.table, output_symbols=options.table)
    lattice = as_lattice(raw, options.token_type, name=name)
    if raw.input_symbols:
        used = set(lattice.symbols)
        lattice = lattice.with_word_ids({word: label for label, word in raw.input_symbols.items() if word in used})
    if options.epsilons is None:
        return lattice
    marks = options.marks()
    words = [None if word in marks else word for word in lattice.words]
    symbols, label = coded(words)
    return replaced(lattice, symbols=symbols, label=label)


def _parse_kaldi(source: Source, options: Options) -> Iterator[Lattice]:
    if BINARY_START.match(source.data) or not kaldi_script.is_script(source):
        yield from parse_kaldi(source, options)
    else:
        yield from (scripted_lattice(key, cursor, options) for key, cursor, _ in kaldi_script.entries(source))


def _parse_fst(source: Source, options: Options) -> Iterator[Lattice]:
    yield _machine(decode(source.data, source.name), stem_of(source), options)


def _parse_att(source: Source, options: Options) -> Iterator[Lattice]:
    machines, stem = read_att_machines(source, options.table, options.acceptor), stem_of(source)
    for number, raw in enumerate(machines, 1):
        yield _machine(raw, stem if len(machines) == 1 else str(number), options)


def _parse_far(source: Source, options: Options) -> Iterator[Lattice]:
    machines = read_far(source) if options.key is None else [(options.key, far_entry(source, options.key))]
    yield from (_machine(raw, key, options) for key, raw in machines)


class _Reader(NamedTuple):
    parse: Callable[[Source, Options], Iterator[Lattice]]
    options: str  # those that it uses
    suffixes: tuple[str, ...] = ()


FORMATS = {
    "slf": _Reader(parse_slf, "acoustic_scale lm_scale epsilons node_times", (".slf", ".htk")),
    "kaldi": _Reader(_parse_kaldi, "symbols acoustic_scale lm_scale epsilons frame_shift", (".ark",)),
    "plf": _Reader(parse_plf, "epsilons logs", (".plf",)),
    "sausage": _Reader(parse_sausages, "epsilons", (".sausage", ".mesh", ".cn")),
    "nbest": _Reader(parse_nbest, "acoustic_scale lm_scale epsilons logs", (".nbest",)),
    "frames": _Reader(parse_frames, "symbols logs blank min_prob frame_shift", (".npy", ".npz")),
    "fst": _Reader(_parse_fst, "symbols epsilons token_type"),
    "att": _Reader(_parse_att, "symbols epsilons token_type acceptor"),
    "far": _Reader(_parse_far, "symbols epsilons token_type"),
}
