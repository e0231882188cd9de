"""The chart and the tree."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from grammars.formats.dot import BLUE, FAINT, ORANGE, shown
from grammars.tree import CLOSE, OPEN, Tree
from pathsum.pictures.canvas import PAGE, RULE, Canvas, shade, width_of
from pathsum.pictures.grids import LONGEST_LABEL, VISIBLE
from pathsum.pictures.picture import Picture
from pathsum.pictures.selection import bracket_places, bracket_posteriors, heaviest, in_order, is_string, left_out

_RECURS = "A label that can recur over one span has its expected count, which may pass 1."


def chart(post: Any, mark: Any = None, limit: int = 50) -> Picture:
    canvas, table, lattice = Canvas(), post.marginals(), post.lattice
    (start, end, label), values = table.entries()
    if is_string(lattice):
        nodes = list(range(min(limit + 1, len(lattice.nodes))))
        note = left_out(len(nodes) - 1, len(lattice.source), "words", "first")
    else:
        mass = np.bincount(np.append(start, end), np.tile(values, 2), len(lattice.nodes))
        nodes = in_order(lattice, [node for node in heaviest(mass, limit + 1) if mass[node]])
        note = "Spans run between nodes. " + left_out(len(nodes), len(lattice.nodes), "nodes")
    place, labels = {node: number for number, node in enumerate(nodes)}, table.axes["label"]
    cells = defaultdict(list)
    for n in sorted(np.flatnonzero(values >= VISIBLE).tolist(), key=lambda n: -values[n]):
        if start[n] in place and end[n] in place:
            cells[place[start[n]], place[end[n]]].append((f"{shown(labels[label[n]], 12)} {values[n]:.2f}", values[n]))
    marked = {(place.get(first), place.get(last)) for first, last, _ in bracket_places(post, mark or post.best())}
    size = 9 if len(nodes) <= 14 else 8
    step, widths = 2 * size + 8, [0.0] + [24.0] * (len(nodes) - 1)
    for (_, last), entries in cells.items():
        widths[last] = max(widths[last], *(width_of(text, size) + 8 for text, _ in entries[:2]))
    edge, posteriors = list(accumulate(widths)), post.arc_marginals()
    for first, node in enumerate(nodes[:-1]):
        y, leaving = 22 + first * step, np.flatnonzero((lattice.source == node) & (lattice.label >= 0))
        word = lattice.words[leaving[np.argmax(posteriors[leaving])]] if len(leaving) else ""
        canvas.text(edge[first] - 6, y, shown(word, LONGEST_LABEL), align="right")
        canvas.text(edge[-1] + 6, y, shown(lattice.nodes[node], 8), 8, FAINT, "left")
        canvas.text(edge[first] + widths[first + 1] / 2, 0, shown(lattice.nodes[nodes[first + 1]], 8), 8, FAINT)
        for last in range(first + 1, len(nodes)):
            entries, x = cells[first, last][:2], edge[last] - widths[last] / 2
            fill = shade(entries[0][1] if entries else 0)
            canvas.box(x, y, widths[last], step, fill, *((ORANGE, 1.8) if (first, last) in marked else (RULE, 0.5)))
            for line, (text, _) in enumerate(entries):
                canvas.text(x, y + (line - (len(entries) - 1) / 2) * (size + 2), text, size)
    return canvas.finished(
        "A span starts at its row and ends at its column. Each has its two likeliest labels, with their posteriors; "
        f"the {'chosen' if mark else 'best'} parse is outlined.",
        f"{note} {_RECURS if values.max(initial=0) >= 1.005 else ''}".strip(),
    )


@dataclass(eq=False)
class _Node:
    text: str
    is_word: bool = False
    posterior: float | None = None
    children: list[_Node] = field(default_factory=list)
    height: int = 0
    room: float = 0  # what its subtree takes, along the sentence
    along: float = 0

    @property
    def width(self) -> float:
        return width_of(self.text, 10 if self.is_word else 9) + (0 if self.is_word else 8)


def _nodes(tree: Tree, posteriors: list[float] | None, limit: int) -> list[_Node]:
    """Children before their parent, as far as `limit` words and a height of `limit`."""
    nodes, words, numbers = [], 0, iter(posteriors or ())
    stack: list[list[_Node] | None] = [[]]
    for kind, item in tree.walk():
        if kind == OPEN:
            stack.append([] if words < limit and len(stack) <= limit else None)
            continue
        if kind == CLOSE:
            children, posterior = stack.pop(), next(numbers, None)
            if children is None:
                continue
            text = shown(item.label, LONGEST_LABEL) + ("" if posterior is None else f" {posterior:.2f}")
            if len(children) < len(item.children):
                children.append(_Node("…", True))
                nodes.append(children[-1])
            node = _Node(text, False, posterior, children, 1 + max((child.height for child in children), default=0))
        else:
            node, words = _Node(shown(item, LONGEST_LABEL), True), words + 1
            if words > limit:
                continue
        if (siblings := stack[-1]) is not None:
            siblings.append(node)
            nodes.append(node)
    return nodes


def _spread(nodes: list[_Node], sideways: bool) -> None:
    for node in nodes:
        node.room = max(19 if sideways else node.width + 10, sum(child.room for child in node.children))
    nodes[-1].along = nodes[-1].room / 2
    for node in reversed(nodes):
        edge = node.along - sum(child.room for child in node.children) / 2
        for child in node.children:
            child.along, edge = edge + child.room / 2, edge + child.room
    for node in nodes:
        if node.children and (sideways or node.room > node.width + 10):
            slack = (node.room - (19 if sideways else node.width + 10)) / 2
            middle = (node.children[0].along + node.children[-1].along) / 2
            node.along = min(max(middle, node.along - slack), node.along + slack)


def tree(x: Any, mark: Any = None, limit: int = 80) -> Picture:
    """Of a Tree, a Parse or a posterior. A long sentence runs down the page."""
    canvas, posteriors, caption = Canvas(), None, ""
    if not isinstance(x, Tree):
        parse = x if hasattr(x, "tree") else mark or x.best()
        posteriors = None if parse is x else bracket_posteriors(x, parse)
        x, caption = parse.tree, f"This parse has probability {parse.prob:.3g}."
    nodes = _nodes(x, posteriors, limit)
    _spread(nodes, sideways=False)
    if sideways := nodes[-1].room > PAGE:
        _spread(nodes, sideways=True)
    thickness = [0.0] * (nodes[-1].height + 1)
    for node in nodes:
        thickness[node.height] = max(thickness[node.height], node.width if sideways else 16)
    gap = 10 if sideways else 18
    front = [-far for far in accumulate(size + gap for size in thickness)]
    front = [place - front[-1] for place in front]

    def at(along: float, across: float) -> tuple[float, float]:
        return (across, along) if sideways else (along, across)

    for node in nodes:
        own, level = node.width if sideways else 16, front[node.height]
        fork = level + thickness[node.height] + gap / 2
        for child in node.children:
            route = (node.along, level + own), (node.along, fork), (child.along, fork)
            canvas.line([at(*point) for point in (*route, (child.along, front[child.height] - 2 * child.is_word))])
        fill = shade(0.08 if node.posterior is None else node.posterior)
        if node.is_word:
            canvas.text(*at(node.along, level + own / 2), node.text)
        else:
            canvas.box(*at(node.along, level + own / 2), node.width, 16, fill, BLUE)
            canvas.text(*at(node.along, level + own / 2), node.text, 9)
    if posteriors:
        caption += f" Each bracket has its own posterior. {_RECURS if max(posteriors) >= 1.005 else ''}"
    is_cut = sum(not node.is_word for node in nodes) < len(x.spans()) or len(x.leaves()) > limit
    return canvas.finished(caption, f"Cut at {limit:,} words and {limit:,} levels." if is_cut else "")
