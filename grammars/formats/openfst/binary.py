"""OpenFst's binary files, read and written with NumPy alone."""

from __future__ import annotations

import re
import struct
from typing import Any, NamedTuple

import numpy as np

from grammars.errors import FormatError, PathsumError, unknown_name
from grammars.weights import Array

FST_MAGIC = struct.pack("<i", 2125659606)
SYMBOLS_MAGIC = struct.pack("<i", 2125658996)
WEIGHT_TYPES = {"standard": "<f4", "log": "<f4", "log64": "<f8"}
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4
_EXPANDED_AND_MUTABLE = 3  # the properties that we assert; OpenFst works out the rest when it needs them
_ARC_FIELDS = ("ilabel", "olabel", "cost", "target")
_COMPACT_FIELDS = {
    "string": ("ilabel",),
    "weighted_string": ("ilabel", "cost"),
    "acceptor": ("ilabel", "cost", "target"),
    "unweighted_acceptor": ("ilabel", "target"),
    "unweighted": ("ilabel", "olabel", "target"),
}

Symbols = dict[int, str]


class RawFst(NamedTuple):
    """A machine as OpenFst holds it: costs are negative natural logs, label 0 is epsilon, and `start` is -1 if
    there is none. `final_cost` has one entry a state; arcs are grouped by `source`, in ascending order.
    """

    start: int
    final_cost: Array
    source: Array
    ilabel: Array
    olabel: Array
    cost: Array
    target: Array
    input_symbols: Symbols | None = None
    output_symbols: Symbols | None = None
    arc_type: str = "log64"
    generated: Symbols | None = None  # Thrax's names for the labels that are no characters


class Cursor:
    """A place in a file's bytes. Every size is checked against what is left before any memory is taken."""

    def __init__(self, data: bytes, name: str | None = None, position: int = 0) -> None:
        self.data, self.name, self.position = data, name, position

    @property
    def left(self) -> int:
        return len(self.data) - self.position

    def error(self, message: str) -> FormatError:
        return FormatError(f"{message} (at byte {self.position:,})", self.name)

    def skip(self, size: int, what: str) -> int:
        """Move on by `size` bytes, and return where they began."""
        if not 0 <= size <= self.left:
            raise self.error(f"the file is cut short or damaged in {what}")
        self.position += size
        return self.position - size

    def unpack(self, layout: str, what: str) -> tuple[Any, ...]:
        return struct.unpack_from(layout, self.data, self.skip(struct.calcsize(layout), what))

    def string(self, what: str) -> bytes:
        begin = self.skip(self.unpack("<i", what)[0], what)
        return self.data[begin : self.position]

    def array(self, dtype: Any, count: int, what: str) -> Array:
        return np.frombuffer(self.data, dtype, count, self.skip(np.dtype(dtype).itemsize * count, what))


class Header(NamedTuple):
    fst_type: str
    arc_type: str
    aligned: bool
    start: int
    states: int  # -1 where the writer did not know
    arcs: int
    input_symbols: Symbols | None
    output_symbols: Symbols | None


def read_header(cursor: Cursor) -> Header:
    """The header and symbol tables of a machine of any type. The cursor is left at its first state."""
    if cursor.unpack("4s", "the header")[0] != FST_MAGIC:
        raise cursor.error("expected an OpenFst machine")
    fst_type, arc_type = (cursor.string("the header").decode("latin-1") for _ in range(2))
    version, flags, _, start, states, arcs = cursor.unpack("<iiQqqq", "the header")
    inputs = read_symbol_table(cursor) if flags & _HAS_INPUT_SYMBOLS else None
    outputs = read_symbol_table(cursor) if flags & _HAS_OUTPUT_SYMBOLS else None
    return Header(fst_type, arc_type, version == 1 or bool(flags & _IS_ALIGNED), start, states, arcs, inputs, outputs)


def read_symbol_table(cursor: Cursor) -> Symbols:
    what = "a symbol table"
    cursor.skip(len(SYMBOLS_MAGIC), what)
    cursor.string(what)
    entries = [(cursor.string(what), cursor.unpack("<q", what)[0]) for _ in range(cursor.unpack("<qq", what)[1])]
    try:
        return {label: name.decode() for name, label in entries}
    except UnicodeDecodeError:
        return {label: name.decode("latin-1") for name, label in entries}


def decode(data: bytes, name: str | None = None) -> RawFst:
    return read_fst(Cursor(data, name))


def read_fst(cursor: Cursor) -> RawFst:
    header = read_header(cursor)
    if header.arc_type not in WEIGHT_TYPES:
        raise cursor.error(f"the arc type is {header.arc_type[:40]!r}; expected standard, log or log64")
    kind = re.fullmatch(r"vector|const(8|16|64)?|compact(8|16|64)?_(\w+)", header.fst_type)
    if not kind or (kind[3] and kind[3] not in _COMPACT_FIELDS):
        raise cursor.error(f"cannot read an FST of type {header.fst_type[:40]!r}; use fstconvert --fst_type=vector")
    index_type = f"<u{int(kind[1] or kind[2] or 32) // 8}"
    with np.errstate(invalid="ignore"):  # a signalling NaN, which is refused below
        if kind[0] == "vector":
            final, counts, arcs = _vector_body(cursor, header)
        elif kind[3]:
            final, counts, arcs = _compact_body(cursor, header, index_type, _COMPACT_FIELDS[kind[3]])
        else:
            final, counts, arcs = _const_body(cursor, header, index_type)
        final, cost = final.astype(float), arcs["cost"].astype(float)
    ilabel, olabel, target = (arcs[field].astype(np.int64) for field in ("ilabel", "olabel", "target"))
    if not -1 <= header.start < len(final) or ((target < 0) | (target >= len(final))).any():
        raise cursor.error(f"the start or an arc names a state that is not among the {len(final):,}")
    if (ilabel < 0).any() or (olabel < 0).any():
        raise cursor.error("an arc has a negative label")
    if not ((final > -np.inf).all() and (cost > -np.inf).all()):
        raise cursor.error("a cost is NaN or -Infinity")
    source = np.repeat(np.arange(len(final)), counts)
    tables = header.input_symbols, header.output_symbols
    return RawFst(header.start, final, source, ilabel, olabel, cost, target, *tables, header.arc_type)


def _record(fields: tuple[str, ...], arc_type: str, *, padded: bool) -> np.dtype[Any]:
    return np.dtype([(field, WEIGHT_TYPES[arc_type] if field == "cost" else "<i4") for field in fields], align=padded)


def _vector_records(arc_type: str) -> tuple[np.dtype[Any], np.dtype[Any]]:
    return np.dtype([("final", WEIGHT_TYPES[arc_type]), ("arcs", "<i8")]), _record(_ARC_FIELDS, arc_type, padded=False)


def _state_words(counts: Array, state: np.dtype[Any], arc: np.dtype[Any]) -> Array:
    """Which 4-byte words of a vector machine's body belong to states; the others belong to arcs."""
    runs = np.column_stack([np.full(len(counts), state.itemsize // 4), counts * (arc.itemsize // 4)])
    return np.repeat(np.tile([True, False], len(counts)), runs.ravel())


def _vector_body(cursor: Cursor, header: Header) -> tuple[Array, Array, Any]:
    state, arc = _vector_records(header.arc_type)
    count_at = struct.Struct(f"<{state.itemsize - 8}xQ").unpack_from
    data, position = cursor.data, cursor.position
    state_size, arc_size = state.itemsize, arc.itemsize
    last = len(data) - state_size
    most_states = cursor.left if header.states == -1 else header.states  # -1 says that they run to the end
    found = []
    for _ in range(most_states):
        if position > last:
            break
        (count,) = count_at(data, position)
        found.append(count)
        position += state_size + count * arc_size
    if header.states not in (-1, len(found)):
        raise cursor.error(f"the file is cut short or damaged after {len(found):,} of {header.states:,} states")
    words = cursor.array("<u4", (position - cursor.position) // 4, "the arcs")
    counts = np.array(found, np.int64)
    of_state = _state_words(counts, state, arc)
    return words[of_state].view(state)["final"], counts, words[~of_state].view(arc)


def _block(cursor: Cursor, header: Header, dtype: Any, count: int, what: str) -> Array:
    if header.aligned:
        cursor.skip(-cursor.position % 16, what)
    return cursor.array(dtype, count, what)


def _const_body(cursor: Cursor, header: Header, index_type: str) -> tuple[Array, Array, Any]:
    layout = [("final", WEIGHT_TYPES[header.arc_type]), ("first", index_type), ("arcs", index_type)]
    state = np.dtype([*layout, ("epsilons", f"(2,){index_type}")], align=True)
    states = _block(cursor, header, state, header.states, "the states")
    arcs = _block(cursor, header, _record(_ARC_FIELDS, header.arc_type, padded=True), header.arcs, "the arcs")
    counts = _run_lengths(cursor, np.append(states["first"].astype(np.int64), len(arcs)))
    if (counts != states["arcs"]).any():
        raise cursor.error("the states' arc counts do not match their offsets")
    return states["final"], counts, arcs


def _run_lengths(cursor: Cursor, offsets: Array) -> Array:
    if offsets[0] != 0 or (offsets[1:] < offsets[:-1]).any():
        raise cursor.error("the states' offsets are out of order")
    return np.diff(offsets)


def _compact_body(cursor: Cursor, header: Header, index_type: str, fields: tuple[str, ...]) -> tuple[Array, Array, Any]:
    """An element with label -1 is its state's final weight. A string has one element a state."""
    if not 0 <= header.states <= cursor.left:
        raise cursor.error(f"the file is too short for its {header.states:,} states")
    if "target" in fields:
        offsets = _block(cursor, header, index_type, header.states + 1, "the states").astype(np.int64)
    else:
        offsets = np.arange(header.states + 1)
    elements = _block(cursor, header, _record(fields, header.arc_type, padded=True), int(offsets[-1]), "the arcs")
    source = np.repeat(np.arange(header.states), _run_lengths(cursor, offsets))
    columns = {"olabel": elements["ilabel"], "cost": np.zeros(len(source)), "target": source + 1}
    columns |= {field: elements[field] for field in fields}
    is_arc = elements["ilabel"] != -1
    final = np.full(header.states, np.inf)
    final[source[~is_arc]] = columns["cost"][~is_arc]
    counts = np.bincount(source[is_arc], minlength=header.states)
    return final, counts, {field: column[is_arc] for field, column in columns.items()}


def checked_arc_type(arc_type: str) -> str:
    if not isinstance(arc_type, str) or arc_type not in WEIGHT_TYPES:
        raise unknown_name("arc type", arc_type, WEIGHT_TYPES)
    return arc_type


def packed_string(text: str) -> bytes:
    try:
        data = text.encode()
    except UnicodeEncodeError:
        raise PathsumError(f"{text!r} is not valid Unicode, so OpenFst cannot hold it") from None
    return struct.pack("<i", len(data)) + data


def _packed_symbols(symbols: Symbols) -> bytes:
    head = SYMBOLS_MAGIC + packed_string("symbols") + struct.pack("<qq", max(symbols, default=-1) + 1, len(symbols))
    return head + b"".join(packed_string(name) + struct.pack("<q", label) for label, name in symbols.items())


def encode(raw: RawFst) -> bytes:
    """As a vector machine. log64 keeps every bit of a cost; standard and log round it to float32."""
    state, arc = _vector_records(checked_arc_type(raw.arc_type))
    counts = np.bincount(np.asarray(raw.source, np.int64), minlength=len(raw.final_cost))
    order = np.argsort(raw.source, kind="stable") if (np.diff(raw.source) < 0).any() else slice(None)
    states, arcs = np.empty(len(counts), state), np.empty(len(raw.source), arc)
    try:
        with np.errstate(over="raise"):
            states["final"], states["arcs"] = raw.final_cost, counts
            for field in _ARC_FIELDS:
                arcs[field] = getattr(raw, field)[order]
    except FloatingPointError:
        raise PathsumError(f"a cost is too large for the {raw.arc_type} arc type; use log64") from None
    of_state = _state_words(counts, state, arc)
    words = np.empty(len(of_state), "<u4")
    words[of_state], words[~of_state] = states.view("<u4"), arcs.view("<u4")
    tables = {_HAS_INPUT_SYMBOLS: raw.input_symbols, _HAS_OUTPUT_SYMBOLS: raw.output_symbols}
    packed = {flag: _packed_symbols(table) for flag, table in tables.items() if table is not None}
    sizes = struct.pack("<iiQqqq", 2, sum(packed), _EXPANDED_AND_MUTABLE, raw.start, len(states), len(arcs))
    return b"".join([FST_MAGIC, *map(packed_string, ("vector", raw.arc_type)), sizes, *packed.values(), words.data])
