"""Regular expressions over names, as automata that are made deterministic a step at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from grammars.errors import PathsumError
from grammars.limits import Limits

OPERATORS = "()|*+?.^$[]{}"
DEEPEST = 100
_QUOTED = re.compile(r"""'((?:[^'\\]|\\.)+)'|"((?:[^"\\]|\\.)+)\"""")
_REPEAT = re.compile(r"\{(\d{1,9})(,(\d{0,9}))?\}")
_PLAIN = re.compile(r"[^\s()|*+?^$\[\]{}.]+")
_CHUNK = re.compile(r"\S+")
_REPEAT_SIGNS = {"*": (0, None), "+": (1, None), "?": (0, 1)}
_START, _ACCEPT = 0, 1  # a matcher's first two states
BEGINNING = -1  # in a set of states: nothing has been read yet


class _Names(NamedTuple):
    """One name among these ids, or if negated, one that is not."""

    ids: frozenset[int]
    is_negated: bool = False


class _Anchor(NamedTuple):
    sign: str  # ^ or $


class _Concatenation(NamedTuple):
    parts: Sequence[Node]


class _Alternatives(NamedTuple):
    parts: Sequence[Node]


class _Repeat(NamedTuple):
    part: Node
    least: int
    most: int | None


Node = _Names | _Anchor | _Concatenation | _Alternatives | _Repeat
_ANY_NAME = _Names(frozenset(), is_negated=True)


class _Token(NamedTuple):
    """`kind` is "name", with the name as its value; "repeat", with (least, most); "end"; or an operator."""

    kind: str
    value: Any = None


def _tokens(text: str, is_name: Callable[[str], bool]) -> list[_Token]:
    tokens = []
    place = 0
    while chunk := _CHUNK.search(text, place):
        place = chunk.start()
        if known := _known_name(chunk.group(), is_name):
            tokens.append(_Token("name", known))
            place += len(known)
        elif found := _QUOTED.match(text, place):
            tokens.append(_Token("name", re.sub(r"\\(.)", r"\1", found[1] or found[2])))
            place = found.end()
        elif found := _REPEAT.match(text, place):
            tokens.append(_Token("repeat", _repeat_bounds(found)))
            place = found.end()
        elif found := _PLAIN.match(text, place):
            tokens.append(_Token("name", found.group()))
            place = found.end()
        else:
            tokens.append(_Token(text[place]))
            place += 1
    return tokens


def _known_name(chunk: str, is_name: Callable[[str], bool]) -> str | None:
    """The longest known name that begins the chunk and ends with it or at an operator. So PRP$ is read whole."""
    for end in range(len(chunk), 1, -1):
        if end == len(chunk) or chunk[end] in OPERATORS:
            name = chunk[:end]
            if name.strip(OPERATORS) and is_name(name):
                return name
    return None


def _repeat_bounds(found: re.Match[str]) -> tuple[int, int | None]:
    """Of {m}, {m,} or {m,n}."""
    least, after_least, most = found.groups()
    if after_least is None:
        return int(least), int(least)
    return int(least), int(most) if most else None


def parsed(text: str, is_name: Callable[[str], bool], resolve: Callable[[str], int]) -> Node:
    """The pattern's tree. `is_name` tells known names from operators, and `resolve` gives a name's id."""
    return _Parser(text, _tokens(text, is_name), resolve).pattern()


class _Parser:
    """Recursive descent over a stack of tokens, whose top is the next one."""

    def __init__(self, text: str, tokens: list[_Token], resolve: Callable[[str], int]) -> None:
        self._text = text
        self._tokens = [_Token("end"), *reversed(tokens)]
        self._resolve = resolve

    def pattern(self) -> Node:
        tree = self._alternatives(0)
        if not self._take("end"):
            raise self._error(") closes nothing")
        return tree

    @property
    def _next_kind(self) -> str:
        return self._tokens[-1].kind

    def _take(self, kind: str) -> bool:
        """Reads the next token, if it is of this kind."""
        if self._next_kind != kind:
            return False
        self._tokens.pop()
        return True

    def _error(self, problem: str) -> PathsumError:
        return PathsumError(f"pattern {self._text!r}: {problem}")

    def _alternatives(self, depth: int) -> Node:
        options: list[list[Node]] = [[]]
        while self._next_kind not in ("end", ")"):
            if self._take("|"):
                options.append([])
            else:
                options[-1].append(self._repeated(self._item(depth)))
        if not all(options):
            raise self._error("it, or one of its alternatives, is empty")
        return _Alternatives([_Concatenation(option) for option in options])

    def _item(self, depth: int) -> Node:
        """A name, a dot, an anchor, a set or a group."""
        if depth > DEEPEST:
            raise self._error(f"it nests more than {DEEPEST} deep")
        kind, value = self._tokens.pop()
        if kind == "name":
            return _Names(frozenset([self._resolve(value)]))
        if kind == ".":
            return _ANY_NAME
        if kind in ("^", "$"):
            return _Anchor(kind)
        if kind == "[":
            return self._set()
        if kind == "(":
            group = self._alternatives(depth + 1)
            if not self._take(")"):
                raise self._error("( is never closed")
            return group
        sign = "{" if kind == "repeat" else kind
        raise self._error(f"{sign} stands where a name should; quote it if it is one")

    def _set(self) -> Node:
        is_negated = self._take("^")
        ids = set()
        while self._next_kind == "name":
            ids.add(self._resolve(self._tokens.pop().value))
        if not self._take("]"):
            raise self._error("[ is never closed")
        return _Names(frozenset(ids), is_negated)

    def _repeated(self, item: Node) -> Node:
        """The item, with the repeat that follows it, if one does."""
        if self._next_kind in _REPEAT_SIGNS:
            least, most = _REPEAT_SIGNS[self._tokens.pop().kind]
        elif self._next_kind == "repeat":
            least, most = self._tokens.pop().value
        else:
            return item
        if most is not None and most < least:
            raise self._error(f"{{{least},{most}}} can never match")
        return _Repeat(item, least, most)


def quoted(name: object) -> str:
    """The name as a pattern that matches it alone."""
    return '"' + str(name).replace("\\", "\\\\").replace('"', '\\"') + '"'


def literal(ids: Sequence[int | None]) -> Node:
    """Just this whole sequence, where None is any name."""
    names = [_ANY_NAME if number is None else _Names(frozenset([number])) for number in ids]
    return _Concatenation([_Anchor("^"), *names, _Anchor("$")])


class Matcher:
    """Thompson's construction, simulated on sets of states. A match may begin at any place."""

    def __init__(self, tree: Node, limits: Limits) -> None:
        self._limits = limits
        # Each state's arcs, as (label, target). An empty arc has the anchor that it needs as its label, or "".
        self._name_arcs: list[list[tuple[_Names, int]]] = [[], []]
        self._empty_arcs: list[list[tuple[str, int]]] = [[], []]
        self._link(self._add(tree, _START), _ACCEPT)
        self.start = self._closure([_START], "^") | {BEGINNING}

    def _new_state(self) -> int:
        state = len(self._name_arcs)
        self._limits.check("max_states", state, f"the pattern has {state:,} states or more")
        self._name_arcs.append([])
        self._empty_arcs.append([])
        return state

    def _link(self, source: int, target: int, anchor: str = "") -> None:
        self._empty_arcs[source].append((anchor, target))

    def _add(self, node: Node, source: int) -> int:
        """Adds the paths for `node` from `source`, and returns the state where they end."""
        if isinstance(node, _Concatenation):
            for part in node.parts:
                source = self._add(part, source)
            return source
        end = self._new_state()
        if isinstance(node, _Names):
            self._name_arcs[source].append((node, end))
        elif isinstance(node, _Anchor):
            self._link(source, end, node.sign)
        elif isinstance(node, _Alternatives):
            for part in node.parts:
                self._link(self._add(part, source), end)
        else:
            for _ in range(node.least):
                source = self._add(node.part, source)
            self._link(source, end)
            if node.most is None:
                self._link(self._add(node.part, end), end)
            else:
                for _ in range(node.most - node.least):
                    source = self._add(node.part, source)
                    self._link(source, end)
        return end

    def _closure(self, states: Iterable[int], anchors: str = "") -> frozenset[int]:
        """The states that these reach without reading, at a place where the given anchors hold."""
        reached = set(states)
        stack = list(reached)
        while stack:
            for anchor, target in self._empty_arcs[stack.pop()]:
                if target not in reached and (not anchor or anchor in anchors):
                    reached.add(target)
                    stack.append(target)
        return frozenset(reached)

    def _name_arcs_from(self, states: frozenset[int]) -> list[tuple[_Names, int]]:
        return [arc for state in states - {BEGINNING} for arc in self._name_arcs[state]]

    def step(self, states: frozenset[int], *names: int) -> frozenset[int]:
        """The states after one word, which goes by any of these names."""
        targets = [_START]
        for label, target in self._name_arcs_from(states):
            is_listed = not label.ids.isdisjoint(names)
            if is_listed != label.is_negated:
                targets.append(target)
        return self._closure(targets)

    def awaited(self, states: frozenset[int]) -> set[int]:
        """The names that the next step treats differently from any other name."""
        return {name for label, _ in self._name_arcs_from(states) for name in label.ids}

    def matches(self, states: frozenset[int]) -> bool:
        """Whether a match ends here."""
        return _ACCEPT in states

    def matches_at_end(self, states: frozenset[int]) -> bool:
        """Whether a match ends here, if the sequence does too."""
        anchors = "^$" if BEGINNING in states else "$"
        return _ACCEPT in self._closure(states - {BEGINNING}, anchors)

    def is_spent(self, states: frozenset[int]) -> bool:
        """Whether no later match is possible, since every way on needs the sequence's beginning."""
        for state in states - {BEGINNING}:
            if self._name_arcs[state] or any(anchor == "$" for anchor, _ in self._empty_arcs[state]):
                return False
        return True
