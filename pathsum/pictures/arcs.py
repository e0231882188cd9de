"""A dependency tree as arcs over its sentence, with their rivals under it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from grammars.dependency_sentence import DependencySentence
from grammars.errors import PathsumError
from grammars.formats.dot import BLUE, FAINT, INK, ORANGE, shown
from pathsum.dependency_tree import DependencyTree
from pathsum.pictures.canvas import Canvas, width_of
from pathsum.pictures.picture import Picture
from pathsum.pictures.selection import left_out
from pathsum.posteriors.dependencies import DependencyPosterior

LEAST_RIVAL = 0.05
_STOREY, _CORNER, _LONGEST = 19, 7, 24  # points, points and letters


class _Arc(NamedTuple):
    head: int
    word: int
    text: str = ""
    pen: float = 1.0


def of_tree(tree: DependencyTree | DependencySentence, limit: int = 60) -> Picture:
    if tree.heads is None:
        raise PathsumError("the sentence has a word with no head, so there is no tree to draw")
    words, tags = (tree.words, tree.tags) if isinstance(tree, DependencySentence) else (tree.symbols, _tags(tree))
    labels = [_name(label) for label in tree.labels or [None] * len(words)]
    return _drawn(words, tags, list(map(_Arc, tree.heads, range(1, len(words) + 1), labels)), [], limit, INK)


def of_posterior(
    post: DependencyPosterior,
    mark: DependencyTree | None = None,
    limit: int = 60,
    words: Sequence[Hashable] | None = None,
) -> Picture:
    tree = mark or post.best()
    if words is not None and len(words) != len(tree.heads):
        raise PathsumError(f"words= has {len(words)} words, and the tree has {len(tree.heads)}")
    if post.lattice is None:
        return of_tree(tree, limit)
    numbers = [0, *(arc + 1 for arc in tree.word_arcs or ())]
    marginals = np.atleast_3d(post.marginals()).sum(axis=2)[np.ix_(numbers, numbers)]
    chosen = zip(tree.heads, tree.labels or [None] * len(tree.heads), post.confidences(tree))
    own = [_weighted(head, word, value, label) for word, (head, label, value) in enumerate(chosen, 1)]
    likely = np.argwhere(marginals >= LEAST_RIVAL).tolist()
    rivals = [_weighted(head, word, marginals[head, word]) for head, word in likely if tree.heads[word - 1] != head]
    caption = f"Numbers and line weights are posteriors. The {'chosen' if mark else 'best'} tree is orange"
    caption += f", and other arcs of {LEAST_RIVAL} or more are blue." if rivals else "."
    return _drawn(words or tree.symbols, _tags(tree), own, rivals, limit, ORANGE, caption)


def _name(label: Hashable) -> str:
    return "" if label in (None, "_") else shown(label, _LONGEST)


def _tags(tree: DependencyTree) -> Sequence[Hashable]:
    return () if tree.labels or tree.word_states == tree.symbols else tree.word_states


def _weighted(head: int, word: int, posterior: float, label: Hashable = None) -> _Arc:
    return _Arc(head, word, f"{_name(label)} {posterior:.2f}".strip(), 0.4 + 2.2 * posterior)


def _drawn(
    words: Sequence[Hashable],
    tags: Sequence[Hashable],
    own: list[_Arc],
    rivals: list[_Arc],
    limit: int,
    color: str,
    caption: str = "",
) -> Picture:
    canvas, size = Canvas(), min(len(words), limit)
    own, rivals = ([arc for arc in arcs if max(arc.head, arc.word) <= size] for arcs in (own, rivals))
    names = ["root", *(shown(word, _LONGEST) for word in words[:size])]
    notes = ["", *(_name(tag) for tag in tags or [None] * size)]

    # Each gap is wide enough for its words, and for the text of an arc between them.
    widths = np.array([max(width_of(name, 11), width_of(note, 8), 26) for name, note in zip(names, notes)])
    gaps = (widths[:-1] + widths[1:]) / 2 + 14
    for arc in (arc for arc in own + rivals if abs(arc.head - arc.word) == 1):
        gap = min(arc.head, arc.word)
        gaps[gap] = max(gaps[gap], width_of(arc.text, 8) + 36)
    centres = [0.0, *np.cumsum(gaps).tolist()]
    for number, (x, name, note) in enumerate(zip(centres, names, notes)):
        canvas.text(x, 0, name, 11, INK if number else FAINT)
        canvas.text(x, 13, f"{number} {note}".strip() if name != str(number) else note, 8, FAINT)
    _stack(canvas, own, centres, -10, -1, color)
    _stack(canvas, rivals, centres, 22, 1, BLUE)
    return canvas.finished(caption, left_out(size, len(words), "words", "first"))


def _stack(canvas: Canvas, arcs: list[_Arc], centres: list[float], base: float, way: int, color: str) -> None:
    """Short arcs first, each a storey beyond those that it overlaps. `way` is -1 for upwards."""
    storeys = np.zeros(len(centres), int)
    arcs = sorted(arcs, key=lambda arc: abs(arc.head - arc.word))

    def foot(arc: _Arc, word: int) -> float:
        """Arcs that meet at a word stand side by side, the longest in the middle, so that they do not cross."""
        side = 1 if arc.head + arc.word > 2 * word else -1
        alike = [other for other in arcs if word in other[:2] and (other.head + other.word - 2 * word) * side > 0]
        return centres[word] + side * (3 + min(5, 12 / len(alike)) * (len(alike) - 1 - alike.index(arc)))

    turn = np.linspace(0, np.pi / 2, 7)
    for arc in arcs:
        under = slice(*sorted(arc[:2]))
        storeys[under] = storey = storeys[under].max() + 1
        begin = foot(arc, arc.head)
        end = foot(arc, arc.word)
        top = base + way * (4 + _STOREY * storey)
        inward = np.sign(end - begin) * _CORNER * (1 - np.cos(turn))
        ys = top - way * _CORNER * (1 - np.sin(turn))
        points = [(begin, base), *zip(begin + inward, ys), *zip(end - inward[::-1], ys[::-1]), (end, base + way * 5)]
        canvas.line(points, color, arc.pen)
        canvas.polygon([(end, base), (end - 2.8, base + way * 7), (end + 2.8, base + way * 7)], color)
        if arc.text:
            canvas.box((begin + end) / 2, top, width_of(arc.text, 8) + 4, 10, "white", "white")
            canvas.text((begin + end) / 2, top, arc.text, 8)
