"""HTK's Standard Lattice Format, as HTK, SRILM and PocketSphinx write it."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any

import numpy as np

from grammars.formats.lattices.options import MARKS, Options, scaled
from grammars.lattice import Lattice
from grammars.text.fields import count, log_of, number, stem_of, writable
from grammars.text.source import Source, text_of
from grammars.weights import Array, checked, log_sum_by, shaped

_NULL = "!NULL"
_SILENCES = {"sil", "SIL", "sp"}
_OUR_COMMENT = "# Lattice written by pathsum: every word but !NULL is a word"
_SHORT_NAMES = {
    **{"VERSION": "V", "UTTERANCE": "U", "SUBLAT": "S", "NODES": "N", "LINKS": "L", "START": "S", "END": "E"},
    **{"time": "t", "WORD": "W", "acoustic": "a", "language": "l", "pronunciation": "r", "posterior": "p"},
    **{"ngram": "n", "duration": "ds"},
}
# A quote that is never closed, as in W='em, is part of the word.
_FIELD = re.compile(r"""([^\s=]+)=("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|(?:\\.|[^ \t])*)(?:[ \t]+|$)""")
_ESCAPE = re.compile(r"((?:\\[0-3][0-7]{2})+)|\\(.)")

Fields = dict[str, tuple[str, int]]  # each value with its line


@dataclass
class _Section:
    """The lines of one lattice."""

    source: Source
    comments: list[str] = field(default_factory=list)
    header: Fields = field(default_factory=dict)
    nodes: dict[int, Fields] = field(default_factory=dict)
    links: dict[int, Fields] = field(default_factory=dict)
    last_line: int = 0

    def number(self, fields: Fields, name: str, default: float, infinity: float | None = None) -> float:
        if name not in fields:
            return default
        return number(self.source, fields[name][0], f"{name}=", fields[name][1], infinity)

    def count(self, fields: Fields, name: str) -> int:
        if name not in fields:
            raise self.source.error(f"the link lacks {name}=", fields["J"][1])
        return count(self.source, fields[name][0], f"{name}=", fields[name][1])

    def node(self, fields: Fields, name: str) -> int:
        node = self.count(fields, name)
        if self.nodes and node not in self.nodes:
            raise self.source.error(f"{name}={node} names a node that is not defined", fields[name][1])
        return node


def parse_slf(source: Source, options: Options) -> Iterator[Lattice]:
    """One lattice, or several that were joined end to end."""
    section = _Section(source)
    comments = []
    for line, raw in source.lines():
        text = raw.strip()
        if text.startswith("#"):
            comments.append(text)
        elif text and text != ".":
            fields = _fields(source, text, line)
            kind = next((key for key in ("J", "I") if key in fields), None)  # a link, a node, or part of the header
            if (kind is None and "S" in fields) or (kind == "I" and "L" in fields):
                raise source.error("sub-lattices are not supported; expand them first", line)
            if kind is None and (section.nodes or section.links):
                yield _lattice(section, options)
                section = _Section(source)
            if kind is None:
                section.header.update(fields)
            else:
                defined = section.links if kind == "J" else section.nodes
                index = section.count(fields, kind)
                if defined.setdefault(index, fields) is not fields:
                    raise source.error(f"{kind}={index} is defined twice", line)
            section.comments += comments
            section.last_line = line
            comments = []
    yield _lattice(section, options)


def _fields(source: Source, text: str, line: int) -> Fields:
    fields, position = {}, 0
    while position < len(text) and text[position] != "#":
        if not (match := _FIELD.match(text, position)):
            raise source.error(f"expected an SLF field such as W=word, found {text[position:][:40]!r}", line)
        fields[_SHORT_NAMES.get(match[1], match[1])] = match[2], line
        position = match.end()
    return fields


def _unquoted(value: str) -> str:
    if len(value) > 2 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    return unicodedata.normalize("NFC", _ESCAPE.sub(_unescaped, value)) if "\\" in value else value


def _unescaped(match: re.Match[str]) -> str:
    """HTK writes each byte beyond ASCII in octal."""
    if not match[1]:
        return match[2]
    data = bytes(int(digits, 8) for digits in match[1].split("\\")[1:])
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _lattice(section: _Section, options: Options) -> Lattice:
    header, nodes = section.header, section.nodes
    _check_counts(section)
    links = [section.links[index] for index in sorted(section.links)]
    pairs = [(section.node(link, "S"), section.node(link, "E")) for link in links]
    start, ends = _start_and_ends(section, pairs)

    # PocketSphinx signs its files, and alone numbers their nodes from the end.
    sphinx = any("PocketSphinx" in comment for comment in section.comments)
    sphinx = sphinx or (ends == {0} and "end" in header and nodes.get(0, {}).get("W", ("",))[0] == "!SENT_END")
    at_start = options.node_times == "start" or (options.node_times is None and sphinx)
    marks = options.marks(() if _OUR_COMMENT in section.comments else MARKS | _SILENCES) | {_NULL, ""}

    def word(fields: Fields) -> str:
        written = fields.get("W", (_NULL,))[0]
        return written if sphinx else _unquoted(written)  # PocketSphinx escapes nothing

    # A node's word, and any score with it, belongs to the links that span the word's time.
    links = [nodes.get(pair[0 if at_start else 1], {}) | link for pair, link in zip(pairs, links)]
    words = [word(link) for link in links]
    weights = _log_weights(section, links, words, pairs, options)
    seconds = section.number(header, "tscale", 1.0)
    time = {node: section.number(fields, "t", math.nan) * seconds for node, fields in nodes.items()}
    spans = [(time.get(source, math.nan), time.get(target, math.nan)) for source, target in pairs]

    # No link spans the word of the first node (HTK) or the last (PocketSphinx), so it gets an arc after the links.
    spare = max(nodes, default=0) + 1
    for node in list(ends) if at_start else [start]:
        if (outer := word(nodes.get(node, {}))) not in marks:
            pairs.append((node, spare) if at_start else (spare, node))
            spans.append((time[node], math.nan) if at_start else (0.0, time[node]))
            words.append(outer)
            weights.append(0.0)
            start, ends = (start, ends - {node} | {spare}) if at_start else (spare, ends)

    arcs = [(q, None if text in marks else text, r, weight) for (q, r), text, weight in zip(pairs, words, weights)]
    name = _unquoted(header["U"][0]) if "U" in header else stem_of(section.source)
    timed = any("t" in fields for fields in nodes.values())
    return Lattice(
        start, arcs, dict.fromkeys(ends, 0.0), logs=True, name=name, times=spans if timed else None, nodes=nodes
    )


def _check_counts(section: _Section) -> None:
    for name, what, found in (("N", "nodes", len(section.nodes)), ("L", "links", len(section.links))):
        optional = name == "N" and not found and section.links
        if name in section.header and not optional and (stated := section.count(section.header, name)) != found:
            hint = "; is the file cut short?" if found < stated else ""
            raise section.source.error(f"{name}={stated}, but there are {found} {what}{hint}", section.last_line)
    if not section.links and not (section.nodes and "L" in section.header):
        raise section.source.error("expected the nodes (I=) and links (J=) of an SLF lattice", section.last_line)


def _start_and_ends(section: _Section, pairs: list[tuple[int, int]]) -> tuple[int, set[int]]:
    header = section.header
    sources, targets = {pair[0] for pair in pairs}, {pair[1] for pair in pairs}
    lone = set() if pairs else set(section.nodes)
    starts = {section.node(header, "start")} if "start" in header else sources - targets | lone
    ends = {section.node(header, "end")} if "end" in header else targets - sources | lone
    if len(starts) != 1:
        raise section.source.error(f"{len(starts)} nodes have no link into them; say which is first with start=")
    if not ends:
        raise section.source.error("every node has a link out of it; say which is last with end=")
    return starts.pop(), ends


def _log_weights(
    section: _Section, links: list[Fields], words: list[str], pairs: list[tuple[int, int]], options: Options
) -> list[float]:
    header, source = section.header, section.source
    unscaled = options.acoustic_scale is None and options.lm_scale is None and options.posterior_scale is None
    if unscaled and any("p" in link for link in links) and not any("l" in link or "n" in link for link in links):
        return _local_probabilities(section, links, pairs)

    base = section.number(header, "base", math.e)
    if base < 0 or base == 1:
        raise source.error(f"base={base:g} is no base of logarithms; 0 means plain probabilities", header["base"][1])

    def score(fields: Fields, name: str) -> float:
        if name not in fields:
            return 0.0
        value = section.number(fields, name, 0.0, -math.inf)
        return value * math.log(base) if base else log_of(source, value, f"with base=0, {name}=", fields[name][1])

    lmscale = section.number(header, "lmscale", 1.0)
    scales = {
        "a": section.number(header, "acscale", 1.0) if options.acoustic_scale is None else options.acoustic_scale,
        "l": lmscale if options.lm_scale is None else options.lm_scale,
        "r": section.number(header, "prscale", 1.0),
        "n": section.number(header, "ngscale", 1.0) if options.lm_scale is None else options.lm_scale,
    }
    # SRILM's further scores count where the header gives them a scale.
    further = {"ds": "duscale"} | {f"x{index}": f"x{index}scale" for index in range(1, 10)}
    scales |= {name: factor for name, key in further.items() if (factor := section.number(header, key, 0.0))}
    # Beside l=, n= is the n-gram's part of that score, unless the header gives it a scale of its own.
    is_part = "ngscale" not in header and "n" in chain.from_iterable(links) and any(score(k, "l") for k in links)
    if is_part or not section.number(header, "ngscale", 1.0):
        del scales["n"]
    penalty = score(header, "wdpenalty") if section.number(header, "wdpenalty", 0.0) else 0.0
    overall = options.posterior_scale
    if overall is None:
        overall = 1 / lmscale if lmscale > 0 else 1.0
    log_weights = []
    for link, word in zip(links, words):
        total = sum(scaled(score(link, name), scale) for name, scale in scales.items())
        word_count = 0 if word == _NULL else 1
        log_weights.append(scaled(total + penalty * word_count, overall))
    return log_weights


def _local_probabilities(section: _Section, links: list[Fields], pairs: list[tuple[int, int]]) -> list[float]:
    """Each posterior over the sum leaving its node, so that the arcs' marginals are the posteriors again."""
    for link in links:
        if "p" not in link:
            raise section.source.error("this link lacks the p= that others have", link["J"][1])
    posterior = np.array([log_of(section.source, section.number(link, "p", 0), "p=", link["p"][1]) for link in links])
    _, group = np.unique([source for source, _ in pairs], return_inverse=True)
    leaving = log_sum_by(group, posterior, len(links))[group]
    return (posterior - np.where(leaving > -np.inf, leaving, 0)).tolist()


def slf_text(lattices: Iterable[Lattice], posteriors: Iterable[Array] | None = None) -> str:
    """Words on links, link J=j for arc j, and log weights in `a=`. `posteriors` has each lattice's arc marginals."""
    given: Iterable[Array | None] = repeat(None) if posteriors is None else posteriors
    return "".join(text_of(_lines(lattice, marginals)) for lattice, marginals in zip(lattices, given))


def _lines(lattice: Lattice, marginals: Array | None) -> Iterator[str]:
    posterior = np.zeros(len(lattice.source))
    if marginals is not None:
        posterior = checked(shaped(marginals, "posteriors", posterior.shape), "the posterior of arc {}".format)
    times, links, end = _graph(lattice, posterior)
    yield from (_OUR_COMMENT, "VERSION=1.0")
    if lattice.name:
        yield f"UTTERANCE={_quoted(lattice.name)}"
    yield from (f"start={lattice.start_node}", f"end={end}", f"N={len(times)}\tL={len(links)}")
    for node, time in enumerate(times):
        yield f"I={node}" + (f"\tt={time!r}" if math.isfinite(time) else "")
    for index, (source, target, word, weight, prob) in enumerate(links):
        written = _NULL if word is None else _quoted(writable(word, "SLF", [_NULL], spaces=True))
        # With l= present, a reader takes the exact weights and not the rounded posteriors.
        scores = f"a={weight!r}\tl=0" + ("" if marginals is None else f"\tp={prob:.9g}")
        yield f"J={index}\tS={source}\tE={target}\tW={written}\t{scores}"


def _graph(lattice: Lattice, posterior: Array) -> tuple[list[float], list[tuple[Any, ...]], int]:
    """Node times, links and the end. SLF has one end and one time a node; null links make up the difference."""
    size = len(lattice.nodes)
    times = [math.nan] * size
    links: list[tuple[Any, ...]] = []
    nulls: list[tuple[Any, ...]] = []
    spans: Iterable[Any] = repeat((math.nan, math.nan)) if lattice.times is None else lattice.times.tolist()
    columns = lattice.source.tolist(), lattice.target.tolist(), lattice.words, lattice.log_weight.tolist()
    for source, target, word, weight, prob, span in zip(*columns, posterior.tolist(), spans):
        pair = [source, target]
        for side, time in enumerate(span):
            if math.isnan(times[pair[side]]):
                times[pair[side]] = time
            elif word is not None and abs(times[pair[side]] - time) > 1e-9:
                pair[side] = len(times)
                times.append(time)
                nulls.append((*((pair[1], target) if side else (source, pair[0])), None, 0.0, prob))
        links.append((*pair, word, weight, prob))

    ends = np.flatnonzero(lattice.log_stop > -np.inf).tolist()
    if len(ends) == 1 and lattice.log_stop[ends[0]] == 0 and ends[0] not in lattice.source:
        return times, links + nulls, ends[0]
    stopping = np.bincount(lattice.target, posterior, size) - np.bincount(lattice.source, posterior, size)
    stopping[lattice.start_node] += 1
    nulls += [(node, len(times), None, float(lattice.log_stop[node]), max(0.0, stopping[node])) for node in ends]
    last_time = max((time for time in times if math.isfinite(time)), default=math.nan)
    return [*times, last_time], links + nulls, len(times)


def _quoted(text: object) -> str:
    """HTK's escapes: a backslash before a backslash or an opening quote, and octal for white space."""
    escaped = re.sub(r"""\\|^['"]""", r"\\\g<0>", str(text))
    return re.sub(r"[\s\0-\x1f]", lambda match: "".join(f"\\{byte:03o}" for byte in match[0].encode()), escaped)
