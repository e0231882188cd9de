"""States against positions: the heat map and the trellis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from grammars.automata import Automaton
from grammars.errors import PathsumError
from grammars.formats.dot import BLUE, FAINT, ORANGE, shown
from grammars.vocabulary import decoded
from grammars.weights import Array
from pathsum.evidence import holds_its_input, tags_each_word
from pathsum.pictures.canvas import ROW, RULE, Canvas, folded, shade, width_of
from pathsum.pictures.picture import Picture
from pathsum.pictures.selection import busiest_nodes, heaviest, is_string, left_out
from pathsum.table import Table

LONGEST_LABEL = 24
TIGHTEST_COLUMN = 54  # of a trellis, in points
VISIBLE = 0.005  # what rounds to 0.00 is left blank
_MOST_STATES = 20


class Grid(NamedTuple):
    """`values` is [column, row]; `columns` and `rows` say where each lies in the table."""

    values: Array
    columns: list[int]
    rows: list[int]
    headings: list[tuple[str, str]]
    names: list[str]
    notes: list[str]


def _grid(table: Table, limit: int, post: Any, given: Sequence[Any] | None) -> Grid:
    (across, positions), (down, states) = table.axes.items()
    notes = [left_out(limit, len(positions), f"{across}s", "first")]
    words: dict[int, Any] = dict.fromkeys(range(min(limit, len(positions))), "")
    if given is not None:
        if len(given) != len(positions):
            raise PathsumError(f"words= has {len(given):,} words, for {len(positions):,} {across}s")
        words = dict(zip(words, given))
    elif post is not None and not is_string(post.lattice):
        words = busiest_nodes(post.lattice, post.arc_marginals(), limit)
        notes = [
            "A column is a node, under the likeliest word that leaves it.",
            left_out(len(words), len(positions) - 1, "nodes"),
        ]
        if not tags_each_word(post.model):
            words |= dict.fromkeys(np.flatnonzero(post.lattice.log_stop > -np.inf)[:1].tolist(), "")
    elif post is not None and not holds_its_input(post.model):
        read = decoded(post.lattice.symbols, post.lattice.label[:limit])
        words = dict(zip(words, read if len(positions) == len(post.lattice.label) else ["", *read]))
    if not words or not len(states):
        raise PathsumError(f"there is nothing to draw: the table has no {down if words else across}s")
    values = table.at(*np.meshgrid(list(words), np.arange(len(states)), indexing="ij"))
    weight = _intensities(values, table.logs).max(axis=0)
    rows = heaviest(weight, _MOST_STATES)
    if len(states) > 8:
        rows = [row for row in rows if weight[row] >= VISIBLE] or rows
    headings = [(shown(word, LONGEST_LABEL), shown(positions[column], LONGEST_LABEL)) for column, word in words.items()]
    names = [shown(states[row], LONGEST_LABEL) for row in rows]
    return Grid(
        values[:, rows], list(words), rows, headings, names, [*notes, left_out(len(rows), len(states), f"{down}s")]
    )


def _intensities(values: Array, logs: bool) -> Array:
    """From 0 to 1. Logs are compared within a column, since they fall along the input."""
    if logs:
        return np.exp(values - np.maximum(values.max(axis=1, keepdims=True), -1e300))
    return np.minimum(values / max(1, values[np.isfinite(values)].max(initial=0)), 1)


def _marked_cells(post: Any, path: Any, states: Sequence[Any]) -> list[tuple[int, int]]:
    """(position, state) along the path, where the model has one state a word."""
    index = {state: number for number, state in enumerate(states)}
    if tags_each_word(post.model):
        return [(post.lattice.source[arc], index[state]) for arc, state in zip(path.word_arcs, path.word_states)]
    in_step = isinstance(post.model, Automaton) and all(symbol is not None for _, symbol, _ in path.arcs)
    if in_step and is_string(post.lattice) and len(path.states) == len(post.lattice.nodes):
        return [(position, index[state]) for position, state in enumerate(path.states)]
    return []


def _frame(canvas: Canvas, grid: Grid, centres: dict[int, float], top: float, step: float) -> None:
    for column, x in centres.items():
        word, position = grid.headings[column]
        canvas.text(x, top - 20, word or position)
        canvas.text(x, top - 33, position if word else "", 7, FAINT)
    for row, name in enumerate(grid.names):
        canvas.text(-6, top + row * step, name, align="right")


def heatmap(x: Any, mark: Any = None, limit: int = 60, words: Any = None) -> Picture:
    canvas = Canvas()
    post, table = (None, x) if isinstance(x, Table) else (x, x.marginals())
    grid = _grid(table, limit, post, words)
    step = 18
    marked = set(_marked_cells(post, mark or post.best(), table.axes["state"])) if post else set()
    intensities = _intensities(grid.values, table.logs)
    texts = [[_cell_text(value, table.logs) for value in column] for column in grid.values.tolist()]
    widths = [max(32, *(width_of(text) + 8 for text in (*head, *cells))) for head, cells in zip(grid.headings, texts)]
    for fold, centres in enumerate(folded(widths)):
        top = 33 + fold * (len(grid.rows) * step + 46)
        _frame(canvas, grid, centres, top, step)
        for column, centre in centres.items():
            for row, text in enumerate(texts[column]):
                fill = shade(intensities[column, row])
                look = (ORANGE, 1.8) if (grid.columns[column], grid.rows[row]) in marked else (RULE, 0.5)
                canvas.box(centre, top + row * step, widths[column], step, fill, *look)
                if text:
                    canvas.text(centre, top + row * step, text, 9)
    if post:
        caption = "The posterior of each state."
        if marked:
            caption += f" The {'chosen' if mark else 'best'} path is outlined."
    elif table.logs:
        caption = "Log weights, shaded against the largest in each column."
    else:
        caption = ""
    return canvas.finished(caption, " ".join(grid.notes).strip())


def _cell_text(value: float, logs: bool) -> str:
    return f"{value:.2f}" if value >= VISIBLE or (logs and value > -np.inf) else ""


def trellis(post: Any, mark: Any = None, limit: int = 60, words: Any = None) -> Picture:
    canvas = Canvas()
    table = post.marginals()
    edges = post.edge_marginals()
    grid = _grid(table, limit, post, words)
    # The height of a row, and the least width of a column.
    if len(grid.rows) <= 6 and len(grid.columns) <= 7:
        step, least = 40, 96
    elif len(grid.columns) <= 8:
        step, least = 24, 76
    else:
        step, least = 24, TIGHTEST_COLUMN
    path = dict(_marked_cells(post, mark or post.best(), table.axes["state"]))
    needed = [width_of(word) + 10 for word, _ in grid.headings]
    while least > TIGHTEST_COLUMN and sum(max(least, width) for width in needed) > ROW:  # narrow before folding
        least -= 1
    widths = [max(least, width) for width in needed]
    pairs = np.meshgrid(grid.rows, grid.rows, indexing="ij")
    for fold, centres in enumerate(folded(widths, overlap=1)):
        top = 33 + fold * (len(grid.rows) * step + 46)
        _frame(canvas, grid, centres, top, step)
        for row in range(len(grid.rows)):
            ends = 0, max(centres.values()) + 20
            canvas.line([(x, top + row * step) for x in ends], "#eef1f4", 0.6)
        for column, x in centres.items():
            on_path = [path.get(column) == state for state in grid.rows]
            if column + 1 in centres:
                posteriors = edges.at(np.full_like(pairs[0], column), *pairs)
                best = np.outer(on_path, [path.get(column + 1) == state for state in grid.rows])
                visible = np.argwhere((posteriors >= VISIBLE) | best).tolist()
                for here, there in sorted(visible, key=lambda at: best[*at]):  # the best is drawn last, on top
                    points = [(x + 13, top + here * step), (centres[column + 1] - 13, top + there * step)]
                    canvas.line(points, ORANGE if best[here, there] else BLUE, 0.3 + 5 * posteriors[here, there])
            for row, value in enumerate(grid.values[column].tolist()):
                if value >= VISIBLE or on_path[row]:
                    fill = shade(value)
                    canvas.box(x, top + row * step, 29, 16, fill, *((ORANGE, 1.6) if on_path[row] else (BLUE, 0.6)))
                    canvas.text(x, top + row * step, f"{value:.2f}", 9)
    return canvas.finished(
        f"Numbers and line weights are posteriors; those under {VISIBLE} are left out. "
        f"The {'chosen' if mark else 'best'} path is orange.",
        " ".join(grid.notes).strip(),
    )
