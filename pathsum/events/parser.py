"""Events from text, as `pathsum ask` takes them. The text is parsed, never evaluated."""

from __future__ import annotations

import inspect
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

from grammars.errors import PathsumError, unknown_name
from pathsum.events import language as ev

DEEPEST = 100
ATOMS: dict[str, Callable[..., ev.Event]] = {
    maker.__name__: maker
    for maker in (ev.state, ev.transition, ev.symbol, ev.pattern, ev.string, ev.constituent, ev.rule, ev.arc)
}
RELATIONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_QUOTED = r"""'(?:[^'\\]|\\.)*'(?=\s*[,)])|"(?:[^"\\]|\\.)*"(?=\s*[,)])"""


_NUMBER = r"\d{1,18}"
_SPAN_END = r"[^\s,()]+"


class _Parser:
    """Recursive descent, in which & binds tighter than |. Each method reads its part of the text from `place` on."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.place = 0

    def take(self, pattern: str) -> str | None:
        """Reads what matches the regular expression, after any spaces. None if it does not come next."""
        found = re.compile(rf"\s*({pattern})").match(self.text, self.place)
        if found is None:
            return None
        self.place = found.end()
        return found[1]

    def need(self, pattern: str, what: str) -> str:
        """Like `take`, but the text is refused if it does not come next."""
        found = self.take(pattern)
        if found is None:
            rest = self.text[self.place :].strip()
            where = repr(rest) if rest else "the end"
            raise PathsumError(f"in the event {self.text!r}: expected {what} at {where}")
        return found

    def expression(self, depth: int) -> Any:
        """Factors joined by & and |."""
        alternatives = [[self.factor(depth)]]
        while joiner := self.take(r"[&|]"):
            if joiner == "|":
                alternatives.append([])
            alternatives[-1].append(self.factor(depth))
        if len(alternatives) == 1 and len(alternatives[0]) == 1:  # only a lone factor may be a bare count
            return alternatives[0][0]
        conjunctions = (reduce(operator.and_, map(ev.checked_event, factors)) for factors in alternatives)
        return reduce(operator.or_, conjunctions)

    def factor(self, depth: int) -> Any:
        """A negation, an atom, a count, or an expression in brackets."""
        if depth > DEEPEST:
            raise PathsumError(f"the event nests more than {DEEPEST} deep")
        if self.take("~"):
            return ~ev.checked_event(self.factor(depth + 1))
        name = self.take(r"[A-Za-z_]\w*")
        if name not in (None, "count", *ATOMS):
            raise unknown_name("event", name, ["count", *ATOMS], most=len(ATOMS) + 1)
        self.need(r"\(", "(" if name else "an event such as state(NN)")
        inner = self.atom(name) if name in ATOMS else self.expression(depth + 1)
        self.need(r"\)", ")")
        if name != "count":
            return inner
        count = ev.count(inner)
        relation = self.take("|".join(RELATIONS))
        if relation is None:
            return count
        return RELATIONS[relation](count, int(self.need(_NUMBER, "a number")))

    def atom(self, name: str) -> ev.Event:
        """The atom with this name, from its arguments. It reads up to the closing bracket."""
        arguments: list[Any] = []
        keywords: dict[str, Any] = {}
        while self.take(r"(?=\))") is None:
            if arguments or keywords:
                self.need(",", ", or )")
            if keyword := self.take(r"(?:at|span|on|label|head|dependent)\s*="):
                keywords[keyword.rstrip("= \t\n")] = self.value()
            else:
                arguments.append(self.value())
        try:
            bound = inspect.signature(ATOMS[name]).bind(*arguments, **keywords).arguments
        except TypeError as error:
            raise PathsumError(f"in the event {self.text!r}: {name}: {error}") from None
        for place in "at", "head", "dependent":
            if isinstance(bound.get(place), str):
                bound[place] = _as_position(bound[place])
        return ATOMS[name](**bound)

    def value(self) -> Any:
        """A quoted name, a span, a bare name or None."""
        if quoted := self.take(_QUOTED):
            return re.sub(r"""\\(['"\\])""", r"\1", quoted[1:-1])
        if span := self.take(rf"\(\s*{_SPAN_END}\s*,\s*{_SPAN_END}\s*\)"):
            return tuple(map(_as_position, re.findall(_SPAN_END, span)))
        bare = self.need(r"[^,()\s][^,()]*", "a name; quote one that has a comma or a bracket").strip()
        return None if bare == "None" else bare


def _as_position(text: str) -> int | str:
    """Digits are a number. Anything else is the name of a lattice's node."""
    return int(text) if re.fullmatch(_NUMBER, text) else text


def parse_event(text: str) -> ev.Event | ev.Count:
    """For example: state(ADJ) & ~transition(NN, V), or count(constituent(NP, span=(0, 2))) >= 1."""
    parser = _Parser(text)
    event = parser.expression(0)
    parser.need("$", "&, | or the end")
    return event
