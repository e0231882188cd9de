"""The labels and symbol tables of a cascade that leaves as one machine."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from fst import behind_ctc, static_graph
from grammars.errors import PathsumError, listed, unknown_name
from grammars.formats.openfst.binary import RawFst, Symbols
from grammars.formats.openfst.labels import BACKOFF_NAME, EPSILON_NAMES, given_table, numerals, with_symbol
from grammars.formats.openfst.machines import to_raw
from grammars.limits import Limits
from grammars.model import Model


def cascade_graph(
    stages: Sequence[Model],
    *,
    symbols: Any,
    output_symbols: Any,
    backoff: str | None,
    optimize: bool,
    ctc: str | None,
    max_arcs: int,
) -> RawFst:
    """The options are those of `to_fst`, with files read already."""
    if ctc is not None and symbols is not None:
        symbols = _frame_table(symbols, ctc)
    raws = _matched(stages, symbols, output_symbols, backoff, max_arcs)
    table = raws[0].input_symbols
    own = raws[-1].input_symbols or {}
    backs_off = backoff is not None and getattr(stages[-1], "backs_off", False)
    label = with_symbol(own, BACKOFF_NAME)[0] if backs_off else None
    spare, limits = 1 + max([int(raws[0].ilabel.max(initial=0)), *(table or ())]), Limits(max_arcs=max_arcs)
    graph = static_graph(raws, label, spare, optimize, limits)
    marks = np.unique(graph.ilabel[graph.ilabel >= spare])
    relabelled = np.zeros(len(marks), np.int64)
    if backoff == BACKOFF_NAME and ctc is None:
        table = table or numerals(raws[0].ilabel.tolist())
        for place, name in enumerate(_mark_names((marks - spare).tolist(), table, raws[0])):
            relabelled[place], table = with_symbol(table, name)
    ilabel = graph.ilabel.copy()
    ilabel[ilabel >= spare] = relabelled[np.searchsorted(marks, ilabel[ilabel >= spare])]
    graph = graph._replace(ilabel=ilabel)
    if ctc is not None:
        blank, table = with_symbol(table or numerals(raws[0].ilabel.tolist()), str(ctc))
        if (graph.ilabel == blank).any():
            raise PathsumError(f"the blank {ctc!r} is also a symbol that the model reads")
        graph = behind_ctc(graph, blank, limits)
    return graph._replace(input_symbols=table, output_symbols=raws[-1].output_symbols)


def _matched(
    stages: Sequence[Model], symbols: Any, output_symbols: Any, backoff: str | None, max_arcs: int
) -> list[RawFst]:
    """Each stage as a machine that writes the labels which the next one reads."""
    closed = [stages[0]]
    for place, stage in enumerate(stages[1:], 2):
        closed.append(stage.adapted_to(closed[-1].written_symbols))
        if closed[-2].written_symbols and all(
            closed[-1].vocabulary.find(word) < 0 for word in closed[-2].written_symbols
        ):
            written = listed(closed[-2].written_symbols, 3)
            raise PathsumError(f"stage {place} reads nothing that the one before it writes, such as {written}")
    raws = []
    for place, (stage, following) in enumerate(zip_longest(closed, closed[1:])):
        style = backoff if getattr(stage, "backs_off", False) else None
        if style == BACKOFF_NAME and following is not None:
            raise PathsumError("backoff='#0' needs the language model to be the last stage; give 'epsilon'")
        reads = stage if place or symbols is None else symbols
        writes = output_symbols if following is None else following
        style = BACKOFF_NAME if style and following is None else style
        raws.append(to_raw(stage, symbols=reads, output_symbols=writes, backoff=style, max_arcs=max_arcs))
    return raws


def _mark_names(marks: list[int], table: Symbols, first: RawFst) -> list[str]:
    """#0 for back-off, and for the other marks the first of #1, #2 and so on that the first stage does not read."""
    taken = {table.get(label) for label in np.unique(first.ilabel).tolist()}
    free = [name for n in range(1, max(marks, default=0) + len(taken) + 1) if (name := f"#{n}") not in taken]
    return [free[mark - 1] if mark else BACKOFF_NAME for mark in marks]


def _frame_table(symbols: Any, blank: str) -> Symbols:
    """Label 0 is epsilon, so ids that are a network's columns move up by one."""
    table = given_table(getattr(symbols, "symbols", symbols))
    if 0 in table and (table[0] not in EPSILON_NAMES or table[0] == blank):
        table = {label + 1: name for label, name in table.items()}
    if str(blank) not in table.values():
        raise unknown_name("symbol for the blank:", blank, table.values())
    return {0: EPSILON_NAMES[0]} | table
