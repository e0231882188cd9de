"""Kaldi's archives of Lattice, CompactLattice and plain FSTs, in text and binary."""

from __future__ import annotations

import itertools
import math
import re
import warnings
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from grammars.errors import PathsumWarning, listed, unknown_name
from grammars.formats.lattices.options import Options
from grammars.formats.openfst.binary import FST_MAGIC, WEIGHT_TYPES, Cursor, read_fst, read_header
from grammars.formats.openfst.labels import MAX_LABEL
from grammars.lattice import Lattice
from grammars.text.fields import count, is_count, is_number, key_of, number, stem_of, writable
from grammars.text.source import Source, text_of

# Under a key it may be any machine; without one, a machine of plain weights is OpenFst's own file.
BINARY_START = re.compile(
    rb"\s*(?:(\S{1,4096}) (?:\0B)?(?=MAGIC)|(?=MAGIC\x06\0\0\0vector.\0\0\0(?:compact)?lattice))".replace(
        b"MAGIC", re.escape(FST_MAGIC)
    ),
    re.DOTALL,
)
_SCRIPTED_BINARY = re.compile(rb"(?:\0B)?(?=" + re.escape(FST_MAGIC) + rb")")
_SCRIPTED_TEXT = re.compile(rb"[ \r]*\n?((?:[0-9][^\n]*\n?)*)(?:\r?\n|\Z)")
_ARC_TYPES = {"lattice4": "ff", "lattice8": "dd", "compactlattice44": "ffi", "compactlattice84": "ddi"}
_FRAME_SHIFT = 0.01
_ALIGNMENT = re.compile(r"(\d+(_\d+)*)?")


class _Weight(NamedTuple):
    """Two costs, and the length of a CompactLattice's string of transition ids."""

    graph: float = 0.0
    acoustic: float = 0.0
    frames: int = 0


class _Arc(NamedTuple):
    source: int
    target: int
    label: str
    weight: _Weight
    line: int | None = None


@dataclass
class _Entry:
    name: str | None
    start: int | None = None
    arcs: list[_Arc] = field(default_factory=list)
    targets: set[int] = field(default_factory=set)
    finals: dict[int, _Weight] = field(default_factory=dict)
    has_pairs: bool | None = None  # of costs; a plain FST has one cost


def parse_kaldi(source: Source, options: Options) -> Iterator[Lattice]:
    entries = _binary_entries(source) if BINARY_START.match(source.data) else _text_entries(source)
    return (_lattice(entry, source, options) for entry in entries)


def scripted_lattice(key: str, cursor: Cursor, options: Options) -> Lattice:
    """The entry that a script file points at."""
    source = Source(b"", cursor.name)
    if binary := _SCRIPTED_BINARY.match(cursor.data, cursor.position):
        cursor.position = binary.end()
        return _lattice(_binary_entry(key, cursor), source, options)
    if not (text := _SCRIPTED_TEXT.match(cursor.data, cursor.position)):
        raise cursor.error(f"the entry {key!r:.60} of the script file is no Kaldi lattice, FST or matrix")
    source = Source(b"key\n" + text[1] + b"\n", f"{cursor.name}:{cursor.position}", "utf-8")
    return _lattice(replace(next(_text_entries(source)), name=key), source, options)


def is_fst_table(source: Source) -> bool:
    """Machines under keys. A key that is a number might be the start of one AT&T machine, if arcs left that state."""
    lines = [text for _, text in source.lines() if not text.startswith("#")]
    start = next((index for index, text in enumerate(lines) if text.strip()), 0)
    if not lines or len(key := lines[start].split()) != 1:
        return False
    rows = list(itertools.takewhile(bool, map(str.split, lines[start + 1 :])))
    arcs = [row for row in rows if len(row) > 2]
    if not arcs or not all(len(row) in (4, 5) and all(map(is_count, row[:2])) for row in arcs):
        return False
    if not all(is_count(row[0]) and (len(row) not in (2, 5) or is_number(row[-1])) for row in rows):
        return False
    if not is_count(key[0]):
        return True
    rest = [text.split() for text in lines[start + 1 + len(rows) :]]
    if not rest:
        return all(key[0] not in row[:2] for row in arcs)
    later = [row for row in rest if row]
    has_second_key = len(later) > 1 and len(later[0]) == 1 and len(later[1]) > 3 and later[1][0] == arcs[0][0]
    return lines[start].endswith(" ") or has_second_key or all(row[0] != key[0] for row in arcs + later if len(row) > 2)


def _text_entries(source: Source) -> Iterator[_Entry]:
    entry, after_blank, spaced, line = None, False, False, 0
    for line, text in source.lines():
        fields = text.split()
        if not fields or (fields[0].startswith("#") and (len(fields) > 1 or fields[0] == "#")):
            after_blank = after_blank or not fields
            continue
        if _is_key(fields, entry, after_blank, spaced):
            if entry:
                yield _finished(entry, source, line)
            entry = _Entry(text.strip())
        else:
            spaced = spaced or (after_blank and entry is not None)
            entry = entry or _Entry(stem_of(source))
            _add_row(entry, fields, source, line)
        after_blank = False
    if entry:
        if entry.start is None and not after_blank:
            raise source.error(f"the file is cut short after the key {entry.name!r:.60}", line)
        yield _finished(entry, source, line)


def _is_key(fields: list[str], entry: _Entry | None, after_blank: bool, spaced: bool) -> bool:
    """A key, which may be a number, follows a blank line. But files get joined without one, or `spaced` with more."""
    if not is_count(fields[0]):
        return entry is None or after_blank or (len(fields) == 1 and bool(entry.finals))
    if len(fields) > 1 or entry is None:
        return len(fields) == 1
    return after_blank and not ((spaced or not entry.finals) and int(fields[0]) in entry.targets)


def _add_row(entry: _Entry, fields: list[str], source: Source, line: int) -> None:
    state = count(source, fields[0], "a state", line)
    entry.start = state if entry.start is None else entry.start
    weighted = len(fields) in (2, 5) or (len(fields) == 4 and fields[3].strip(",").count(",") > 0)
    if weighted and entry.has_pairs is None:
        entry.has_pairs = "," in fields[-1]
    if weighted and not entry.has_pairs:
        weight = _Weight(number(source, fields.pop(), "a cost", line, math.inf))
    else:
        weight = _text_weight(fields.pop(), source, line) if weighted else _Weight()
    if len(fields) > 4:
        raise source.error(
            "expected 'state state word graph,acoustic,ids' or 'state state id word graph,acoustic'", line
        )
    if len(fields) == 1:
        entry.finals[state] = weight
    else:
        entry.arcs.append(_Arc(state, count(source, fields[1], "a state", line), fields[-1], weight, line))
        entry.targets.add(entry.arcs[-1].target)


def _text_weight(text: str, source: Source, line: int) -> _Weight:
    parts = text.split(",")
    alignment = parts.pop() if len(parts) == 3 else ""
    if len(parts) != 2 or not _ALIGNMENT.fullmatch(alignment):
        raise source.error(f"expected a weight such as 1.5,20.25 or 1.5,20.25,3_3_4, found {text[:40]!r}", line)
    graph, acoustic = (number(source, part, "a cost", line, math.inf) for part in parts)
    return _Weight(graph, acoustic, alignment.count("_") + 1 if alignment else 0)


def _finished(entry: _Entry, source: Source, line: int) -> _Entry:
    if entry.arcs and not entry.finals:
        raise source.error(f"the lattice {entry.name!r:.60} has no final state; is the file cut short?", line)
    return entry


def _binary_entries(source: Source) -> Iterator[_Entry]:
    cursor = Cursor(source.data, source.name)
    while cursor.left:
        if not (key := BINARY_START.match(cursor.data, cursor.position)):
            if cursor.data[cursor.position :].isspace():
                return
            raise cursor.error("the file is cut short or damaged: expected a key and a Kaldi lattice")
        cursor.position = key.end()
        yield _binary_entry(key[1].decode(errors="backslashreplace") if key[1] else stem_of(source), cursor)


def _binary_entry(name: str | None, cursor: Cursor) -> _Entry:
    begin, header = cursor.position, read_header(cursor)
    if header.arc_type in WEIGHT_TYPES:
        cursor.position = begin
        return _plain_entry(name, cursor)
    if header.arc_type not in _ARC_TYPES:
        known = ", ".join([*_ARC_TYPES, *WEIGHT_TYPES])
        raise cursor.error(f"the arc type is {header.arc_type[:40]!r}; expected one of {known}")
    layout, entry = "<" + _ARC_TYPES[header.arc_type], _Entry(name)
    for state in range(header.states):  # a false count soon runs out of bytes
        final = _binary_weight(cursor, layout)
        if max(final.graph, final.acoustic) < math.inf:
            entry.finals[state] = final
        for _ in range(cursor.unpack("<Q", "a state")[0]):
            _, word = cursor.unpack("<II", "an arc")
            weight = _binary_weight(cursor, layout)
            entry.arcs.append(_Arc(state, cursor.unpack("<I", "an arc")[0], str(word), weight))
    if not -1 <= header.start < header.states or any(arc.target >= header.states for arc in entry.arcs):
        raise cursor.error(f"the start or an arc names a state that is not among the {header.states:,}")
    entry.start = header.start if header.start >= 0 else None
    return entry


def _plain_entry(name: str | None, cursor: Cursor) -> _Entry:
    """As in a Lattice, the words are the output labels. The one cost counts as the graph's."""
    raw = read_fst(cursor)
    columns = raw.source.tolist(), raw.target.tolist(), raw.olabel.tolist(), raw.cost.tolist()
    arcs = [_Arc(state, target, str(word), _Weight(cost)) for state, target, word, cost in zip(*columns)]
    finals = {state: _Weight(cost) for state, cost in enumerate(raw.final_cost.tolist()) if cost < math.inf}
    return _Entry(name, raw.start if raw.start >= 0 else None, arcs, finals=finals)


def _binary_weight(cursor: Cursor, layout: str) -> _Weight:
    weight = _Weight(*cursor.unpack(layout, "a weight"))
    cursor.skip(4 * weight.frames, "a weight's transition ids")
    if not (weight.graph > -math.inf and weight.acoustic > -math.inf):
        raise cursor.error("a cost is NaN or -Infinity")
    return weight


def _lattice(entry: _Entry, source: Source, options: Options) -> Lattice:
    if entry.start is None:  # Kaldi writes such a lattice where decoding failed
        return Lattice(0, [], {}, name=entry.name)

    def log_weight(weight: _Weight) -> float:
        return options.joined(0.0 - weight.acoustic, 0.0 - weight.graph)

    words = _words(entry, source, options)
    arcs = [(arc.source, word, arc.target, log_weight(arc.weight)) for arc, word in zip(entry.arcs, words)]
    stop = {state: log_weight(weight) for state, weight in entry.finals.items()}
    times = _times(entry, entry.start, _FRAME_SHIFT if options.frame_shift is None else options.frame_shift)
    lattice = Lattice(entry.start, arcs, stop, logs=True, name=entry.name, times=times)
    if options.table is None or not all(is_count(arc.label) for arc in entry.arcs):
        return lattice
    return lattice.with_word_ids({word: int(arc.label) for arc, word in zip(entry.arcs, words)})


def _words(entry: _Entry, source: Source, options: Options) -> list[Hashable]:
    """Labels are ids, unless a script has already put words in their place."""
    words: list[Hashable] = [arc.label for arc in entry.arcs]
    if all(is_count(arc.label) for arc in entry.arcs):
        table = options.table
        for index, arc in enumerate(entry.arcs):
            label = int(arc.label)
            if label == 0:
                words[index] = None
            elif table is None:
                words[index] = label
            elif label in table:
                words[index] = table[label]
            else:
                raise source.error(f"word id {label} of lattice {entry.name!r:.60} is not in symbols=", arc.line)
    marks = options.marks() | {"<eps>"}
    return [None if word in marks else word for word in words]


def _times(entry: _Entry, start: int, frame_shift: float) -> list[tuple[float, float]] | None:
    """A transition id is one frame. None without them, or where paths disagree on when they reach a state."""
    if not any(arc.weight.frames for arc in entry.arcs):
        return None
    leaving: dict[int, list[_Arc]] = {}
    for arc in entry.arcs:
        leaving.setdefault(arc.source, []).append(arc)
    frame, reached = {start: 0}, [start]
    for state in reached:
        for arc in leaving.get(state, ()):
            if arc.target not in frame:
                reached.append(arc.target)
            if frame.setdefault(arc.target, frame[state] + arc.weight.frames) != frame[state] + arc.weight.frames:
                return None
    seconds = {state: round(frames * frame_shift, 9) for state, frames in frame.items()}
    return [(seconds.get(arc.source, math.nan), seconds.get(arc.target, math.nan)) for arc in entry.arcs]


def kaldi_text(lattices: Iterable[Lattice], symbols: object = None) -> tuple[str, str]:
    """A CompactLattice archive and its symbol table. Ids are those of `symbols`, or else those that the words had.

    Weights go in the graph cost, which no acoustic scale touches. Arcs of weight zero are left out: Kaldi refuses them.
    """
    table = Options(symbols=symbols).table
    lattices = list(lattices)
    ids = {str(word): label for label, word in ({0: "<eps>"} | (table or _former_ids(lattices))).items()}
    unused = itertools.count(max(ids.values()) + 1)
    reserved = [word for word, label in ids.items() if label == 0]

    def label(word: Hashable) -> int:
        if word is None:
            return 0
        text = writable(word, "Kaldi", reserved)
        if table is not None and isinstance(word, int) and word and word in table:  # read without its table
            return word
        if table is not None and text not in ids:
            raise unknown_name("id in symbols= for the word", text, ids)
        if text not in ids:
            ids[text] = next(unused)
        return ids[text]

    lines = []
    for index, lattice in enumerate(lattices):
        columns = lattice.source.tolist(), lattice.target.tolist(), lattice.words, (0.0 - lattice.log_weight).tolist()
        arcs = [f"{q}\t{r}\t{label(word)}\t{cost!r},0," for q, r, word, cost in zip(*columns) if cost < math.inf]
        finals = [f"{q}\t{cost!r},0," for q, cost in enumerate((0.0 - lattice.log_stop).tolist()) if cost < math.inf]
        rows = arcs + finals
        if not finals or not rows[0].startswith(f"{lattice.start_node}\t"):  # the first row names the start
            rows.insert(0, f"{lattice.start_node}\tInfinity,Infinity,")
        lines += [f"{key_of(lattice.name, index)} ", *rows, ""]
    return text_of(lines), text_of(f"{word} {label}" for word, label in ids.items())


def _former_ids(lattices: list[Lattice]) -> dict[int, str]:
    """The words by the ids that they were read with. Where all words are numbers, they are those ids themselves."""
    claims = [(label, str(word)) for lattice in lattices for word, label in lattice.word_ids.items()]
    others = {str(word) for lattice in lattices for word in lattice.symbols if word not in lattice.word_ids}
    if all(is_count(word) and word == str(int(word)) for word in others):
        claims += [(int(word), word) for word in others if 0 < int(word) < MAX_LABEL]
    table: dict[int, str] = {}
    placed: set[str] = set()
    moved: list[str] = []
    for label, word in dict.fromkeys(claims):
        if label in table or word in placed:
            moved.append(word)
        else:
            table[label] = word
            placed.add(word)
    if moved:
        message = f"the lattices were read with different symbol tables, so the ids of {listed(moved)} change"
        warnings.warn(f"{message}; read the archive with the table written beside it", PathsumWarning, stacklevel=4)
    return dict(sorted(table.items()))
