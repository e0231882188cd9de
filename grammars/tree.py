"""Parse trees. Nothing here recurses, so depth is no limit."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from grammars.display import Displayed

OPEN, WORD, CLOSE = range(3)
_BRACKET_NAMES = str.maketrans({"(": "-LRB-", ")": "-RRB-"})


class Tree(Displayed):
    """A label over children, each a `Tree` or a word. `str(tree)` is one line of Penn brackets."""

    __slots__ = ("children", "label")

    def __init__(self, label: str, children: Iterable[Tree | Hashable] = ()) -> None:
        self.label = label
        self.children = tuple(children)

    @classmethod
    def from_string(cls, text: str) -> Tree:
        """One tree in Penn brackets, with its labels as written."""
        from grammars.formats.brackets import parse_tree

        return parse_tree(text)

    def to_nltk(self) -> Any:
        from grammars.interop import to_nltk

        return to_nltk(self)

    def walk(self) -> Iterator[tuple[int, Any]]:
        """(OPEN, tree), (WORD, word) and (CLOSE, tree), left to right."""
        stack: list[tuple[int, Any]] = [(OPEN, self)]
        while stack:
            kind, item = step = stack.pop()
            yield step
            if kind == OPEN:
                stack.append((CLOSE, item))
                stack += [(OPEN if isinstance(child, Tree) else WORD, child) for child in reversed(item.children)]

    def leaves(self) -> list[Hashable]:
        return [item for kind, item in self.walk() if kind == WORD]

    def spans(self) -> list[tuple[int, int, Tree]]:
        """(start, end, subtree) of every constituent, children before their parent."""
        found, starts, position = [], [], 0
        for kind, item in self.walk():
            if kind == OPEN:
                starts.append(position)
            elif kind == WORD:
                position += 1
            else:
                found.append((starts.pop(), position, item))
        return found

    @property
    def is_preterminal(self) -> bool:
        return len(self.children) == 1 and not isinstance(self.children[0], Tree)

    def _flat(self) -> tuple[Any, ...]:
        return tuple((kind, item if kind == WORD else item.label) for kind, item in self.walk())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._flat() == other._flat()

    def __hash__(self) -> int:
        return hash(self._flat())

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._flat(),)

    def __str__(self) -> str:
        pieces = []
        for kind, item in self._flat():
            text = str(item).translate(_BRACKET_NAMES)
            pieces.append(f" ({text}" if kind == OPEN else f" {text}" if kind == WORD else ")")
        return "".join(pieces)[1:]

    def __repr__(self) -> str:
        return f"<Tree {self}>"


def _rebuilt(flat: Iterable[tuple[int, Any]]) -> Tree:
    stack: list[list[Any]] = [[]]
    for kind, item in flat:
        if kind == OPEN:
            stack.append([])
        else:
            child = item if kind == WORD else Tree(item, stack.pop())
            stack[-1].append(child)
    return stack[0][0]
