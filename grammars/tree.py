"""Parse trees. Nothing here recurses, so depth is no limit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

from grammars.errors import FormatError, required
from grammars.support.display import Displayed
from grammars.text.brackets import bracketed_trees
from grammars.text.source import Source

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
        trees = list(bracketed_trees(Tree, Source.of_text(text).lines(), None, True, True, len(text)))
        if len(trees) != 1:
            raise FormatError(f"expected one tree in brackets, found {len(trees)}")
        return trees[0]

    def to_nltk(self) -> Any:
        nltk = required("nltk")
        return _copied(
            self, lambda node: getattr(node, "children", None), lambda node, kids: nltk.Tree(node.label, kids)
        )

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
            if kind == OPEN:
                pieces.append(f" ({text}")
            elif kind == WORD:
                pieces.append(f" {text}")
            else:
                pieces.append(")")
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


def as_tree(obj: Any) -> Any:
    """Our Tree for one of NLTK's, and anything else as it is."""
    if not (isinstance(obj, list) and hasattr(obj, "label") and hasattr(obj, "productions")):
        return obj
    return _copied(
        obj,
        lambda node: node if hasattr(node, "productions") else None,
        lambda node, kids: Tree(str(node.label()), kids),
    )


def _copied(root: Any, children: Callable[[Any], Iterable[Any] | None], build: Callable[[Any, list[Any]], Any]) -> Any:
    """A tree built again from the leaves up, without recursion. A word's `children` are None."""
    finished = object()
    stack: list[tuple[Any, Any, list[Any]]] = [(None, iter([root]), [])]
    while True:
        node, rest, built = stack[-1]
        child = next(rest, finished)
        if child is finished:
            stack.pop()
            if not stack:
                return built[0]
            stack[-1][2].append(build(node, built))
        elif (below := children(child)) is None:
            built.append(child)
        else:
            stack.append((child, iter(below), []))
