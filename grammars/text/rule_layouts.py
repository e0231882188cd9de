"""How a grammar's lines are laid out: where the weight stands, whether there is an arrow, and which lines are no rules.

Each choice is made for the whole text. `rule_notation` then reads the rules in the layout that was found.
"""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from grammars.errors import PathsumWarning
from grammars.text.fields import is_number, is_real
from grammars.text.source import Source
from grammars.text.spreadsheets import tabbed

ARROW = "(?:-->|->|→|::=)"
NUMBER = r"[-+]?(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:[eE][-+]?\d++)?"
QUOTED = r"""(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""
_PENN_BRACKET = "-[LR][RCS]B-"  # its last dash is no part of an arrow that follows
HEAD = re.compile(rf"(label{QUOTED}|\S++)\s++{ARROW}(?!\S)|({_PENN_BRACKET}|[^\s#]+?)\s*+{ARROW}")
ENDS_IN_BRACKETS = re.compile(rf"\[\s*+{NUMBER}\s*+\]$")

_BRACKETED = re.compile(rf"\[\s*+{NUMBER}\s*+\]")
_WEIGHT = rf"{NUMBER}(?:/\d++)?"
_LEADING = rf"[\[(<]?({_WEIGHT})[\])>]?(?:\s*+[:;](?!\S)(?!\s*+{ARROW}))?\s++(?:{NUMBER}\s++)?"
_WEIGHT_FIRST = re.compile(rf"{_LEADING}(\S++)\s++{ARROW}(?!\S)")
_TIGHT_WEIGHT_FIRST = re.compile(rf"{_LEADING}({_PENN_BRACKET}|\S+?)\s*+{ARROW}")
_OTHER_ARROW = re.compile(rf"((?:{NUMBER}\s++)?\w[^\s:=]*+)\s*+(==>|=>|⟶|⇒|:=|:|=)(?!\S)")
_START = re.compile(rf"(?i:start(?:[ _]symbol)?\s*+[:=]?\s*+)?(\S+?)(?:[;:\s]++{NUMBER})?")
# The ways to end a rule with its weight. The first that ends most rules is taken, and else the last.
_TRAILING = [
    *(re.compile(rf"\s*{mark}\s*+({_WEIGHT})$") for mark in (";", ":", "#", "@", r"\|\|\|", "=", r",(?=\s)")),
    *(re.compile(rf"\s*{left}\s*+({_WEIGHT})\s*+{right}$") for left, right in ((r"\(", r"\)"), "<>", "{}")),
    re.compile(rf"(?:^|\s)({_WEIGHT})$"),
]
_BAR = re.compile(r"(?<=[\d)>}])\s*+\|\s*+(?=\S)(?![<\d.]\S*$)|(?<=[\d)>}])\s++\|\s++(?=\S++\s)")
_COMMENT = re.compile(r"(?<=[\d)>}])\s++#\s*+[^\s\d.].*+(?<!\d)$")
_MOST_TITLES = 8

Line = tuple[int, str]


class Row(NamedTuple):
    """One rule's text, with its weight taken off."""

    line: int
    lhs: str
    body: str
    weight: str | None


def logical_lines(source: Source) -> Iterator[Line]:
    """Without blank lines and comments. `# -> ...` is a rule for the Penn tag, and so is `# # 1.0`."""
    for number, raw in tabbed(source.lines(), source.name, least_cells=3):
        line = raw.strip()
        is_penn_tag = line.startswith("#") and (
            ((head := HEAD.match(line)) and head[1] == "#") or re.fullmatch(rf"#\s++#\s++{NUMBER}", line)
        )
        if line and (is_penn_tag or not (line[0] == "#" or (line.startswith("// ") and not HEAD.match(line)))):
            yield number, line


def joined(lines: list[Line]) -> list[Line]:
    """A line continues after a backslash, and before a bar."""
    groups: list[tuple[int, list[str]]] = []
    continued = False
    for number, line in lines:
        if not (continued or (groups and line[0] == "|")):
            groups.append((number, []))
        continued = line[-1] == "\\"
        groups[-1][1].append(line.removesuffix("\\"))
    return [(number, text) for number, parts in groups if (text := " ".join(parts).strip())]


def weight_first(text: str) -> re.Match[str] | None:
    """The weight and the left side of `0.5 NP --> DT NN`."""
    return _WEIGHT_FIRST.match(text) or (None if HEAD.match(text) else _TIGHT_WEIGHT_FIRST.match(text))


def has_arrow(text: str) -> bool:
    return bool(HEAD.match(text) or weight_first(text))


def with_usual_arrows(lines: list[Line]) -> list[Line]:
    """Where most lines have `=>`, `:` or the like in an arrow's place, and none has an arrow."""
    found = [_OTHER_ARROW.match(text) for _, text in lines]
    marks = Counter(match[2] for match in found if match and not is_number(match[1]))
    if 2 * max(marks.values(), default=0) <= len(lines) or any(has_arrow(text) for _, text in lines):
        return lines
    mark = marks.most_common(1)[0][0]
    return [
        (number, f"{match[1]} ->{text[match.end() :]}" if match and match[2] == mark else text)
        for (number, text), match in zip(lines, found)
    ]


def opens_with_weight(text: str) -> bool:
    fields = text.split(None, 1)
    return len(fields) > 1 and re.fullmatch(_WEIGHT, fields[0]) is not None


def closes_with_weight(text: str) -> bool:
    fields = text.rsplit(None, 1)
    return len(fields) > 1 and re.fullmatch(_WEIGHT, fields[1]) is not None


def rule_test(lines: list[Line]) -> Callable[[str], bool]:
    """Which of `has_arrow`, `opens_with_weight` and `closes_with_weight` most lines pass."""
    plain = [text for _, text in lines if not has_arrow(text)]
    arrows = len(lines) - len(plain)
    weight_first = sum(map(opens_with_weight, plain))
    weight_last = sum(map(closes_with_weight, plain))
    if arrows >= max(weight_first, weight_last):
        return has_arrow
    return opens_with_weight if weight_first >= weight_last else closes_with_weight


def without_titles(source: Source, lines: list[Line], is_rule: Callable[[str], bool]) -> tuple[list[Line], str | None]:
    """The lines less titles and headings, and the start symbol if a line above the rules names it.

    A line that may be a damaged rule stays, so that it is refused by its number.
    """
    ruled = [is_rule(text) for _, text in lines]
    if all(ruled) or not any(ruled):
        return lines, None
    fields = [re.sub(ARROW, " ", text, count=1).split() or [""] for (_, text), ok in zip(lines, ruled) if ok]
    heads = set()
    for row in fields:
        is_weight_first = len(row) > 1 and is_number(row[0].strip("[]()<>:;"))
        heads.add(row[1] if is_weight_first else row[0])
    symbols = {cell for row in fields for cell in row if not is_number(cell)}
    first = ruled.index(True)
    kept: list[Line] = []
    starts: list[tuple[int, str]] = []
    for index, (number, text) in enumerate(lines):
        start = _START.fullmatch(text[:200])
        is_above = index < first <= _MOST_TITLES
        if index < first and start and start[1] in heads:
            starts.append((number, start[1]))
        elif ruled[index] or not _is_title(text, heads, symbols, is_above):
            kept.append((number, text))
    if len(starts) > 1:
        raise source.error("a second start symbol; add a new one with a rule for each, such as TOP -> S", starts[1][0])
    return kept, starts[0][1] if starts else None


def _is_title(text: str, heads: set[str], symbols: set[str], is_above: bool) -> bool:
    words = text.split()
    if max(map(len, words)) < 3:
        return False
    known = sum(word in heads or (word in symbols and word.isupper()) for word in words)
    if is_above:
        has_weight = is_real(words[0]) or is_real(words[-1].strip("[]()"))
        return 2 * known < len(words) and not (known and has_weight) and not re.search(ARROW, text)
    is_heading = re.fullmatch(r"[^\W\d_]+( [^\W\d_]+){0,3}:?|[-=*_]{3,}", text[:200]) is not None
    return is_heading and not known and words[0] not in symbols and not (words[1:] and words[0].isupper())


def trailing_weights(source: Source, lines: list[Line]) -> list[Row] | None:
    """A row for each alternative of `NP -> DT NN 0.5 | NN 0.5`, or None if numbers at the end are no weights."""
    rows = []
    for number, text in lines:
        if not (head := HEAD.match(text)) or _BRACKETED.search(text):
            return None
        body = _COMMENT.sub("", text[head.end() :]).strip()
        rows += [Row(number, head[1] or head[2], part.strip(), None) for part in _BAR.split(body)]
    for pattern in _TRAILING:
        if 2 * sum(bool(pattern.search(row.body[-60:])) for row in rows) > len(rows):
            break
    weighed = [_weighed(row, pattern, _TRAILING[-1]) for row in rows]
    weights = [row.weight for row in weighed if row.weight is not None]
    if not weights or set(weights) <= {row.lhs for row in rows}:  # states that go by numbers
        return None
    if len(rows) > 2 and weights == [str(place) for place in range(1, len(rows) + 1)] and pattern is not _TRAILING[-1]:
        return None  # the rules' own numbers
    if any("|" in (items := row.body.split()) and len(items) > 1 for row in weighed):  # alternatives with no weight
        return None
    has_fraction = any(row.weight and row.body and (is_real(row.weight) or "/" in row.weight) for row in weighed)
    if len(weights) < len(rows):
        is_word_list = any(row.weight and not row.body for row in weighed) or any("|" in row.body for row in rows)
        return weighed if has_fraction and not is_word_list and 2 * len(weights) >= len(rows) else None
    if not has_fraction and all(re.search(r"\d:\d+$", row.body) for row in rows):  # times of day
        return None
    if has_fraction or pattern is not _TRAILING[-1]:
        return weighed
    if not all(row.body for row in weighed):  # Digit -> 0 | 1
        return None
    if len(rows) > 1 and set(weights) != {"1"} and not any(re.fullmatch(QUOTED, row.body) for row in weighed):
        doubt = "every rule ends in a whole number, which may be its weight or a word, and is read as its weight"
        remedy = "write weights in brackets, as [3], or words in quotes, as '3'"
        warnings.warn(str(source.error(f"{doubt}; {remedy}")), PathsumWarning, stacklevel=2)
    return weighed if len(rows) > 1 else None


def _weighed(row: Row, *patterns: re.Pattern[str]) -> Row:
    for pattern in patterns:
        if match := pattern.search(row.body, max(len(row.body) - 60, 0)):
            return row._replace(body=row.body[: match.start()].strip(), weight=match[1])
    return row
