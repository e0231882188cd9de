"""The symbols to which foma and HFST give a meaning: names for epsilon and white space, and flag diacritics."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from grammars.formats.openfst.binary import RawFst, Symbols
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress

EPSILONS = ("@0@", "@_EPSILON_SYMBOL_@")
ESCAPES = {"@_SPACE_@": " ", "@_TAB_@": "\t", "@_COLON_@": ":"}
_ESCAPE = re.compile("|".join(ESCAPES))
_FLAG = re.compile(r"@(?:([PNUE])\.([^.@]+)\.([^@]+)|([RDC])\.([^.@]+)(?:\.([^@]+))?)@")

Setting = tuple[str, bool] | None  # a feature's value, and whether it is that value or anything but
Settings = frozenset[tuple[str, Setting]]


class Flag(NamedTuple):
    operation: str
    feature: str
    value: str | None

    def applied(self, settings: Settings) -> Settings | None:
        """The settings after it, or None if it blocks the path."""
        features = dict(settings)
        now, value = features.get(self.feature), self.value or ""
        if self.operation in "RD":
            holds = now is not None if self.value is None else now == (value, True)
            return settings if holds == (self.operation == "R") else None
        if self.operation == "E":  # its value names another feature
            return settings if now == features.get(value) else None
        if self.operation == "U" and now is not None and (now[0] == value) != now[1]:
            return None
        features[self.feature] = None if self.operation == "C" else (value, self.operation != "N")
        return frozenset(item for item in features.items() if item[1] is not None)


def resolved(raw: RawFst) -> RawFst:
    """The same relation with ordinary symbols. Each flag becomes an epsilon, on the paths that it lets through."""
    tables = raw.input_symbols or {}, raw.output_symbols or {}
    if not any("@" in name for table in tables for name in table.values()):
        return raw
    flags = [_flags(table) for table in tables]
    if any(flags):
        raw = _obeying(raw, *flags)
    silent = [[*found, *(n for n, name in table.items() if name in EPSILONS)] for table, found in zip(tables, flags)]
    return raw._replace(
        ilabel=np.where(np.isin(raw.ilabel, silent[0]), 0, raw.ilabel),
        olabel=np.where(np.isin(raw.olabel, silent[1]), 0, raw.olabel),
        input_symbols=_unescaped(raw.input_symbols),
        output_symbols=_unescaped(raw.output_symbols),
    )


def _unescaped(table: Symbols | None) -> Symbols | None:
    return table and {label: _ESCAPE.sub(lambda found: ESCAPES[found[0]], name) for label, name in table.items()}


def _flags(table: Symbols) -> dict[int, Flag]:
    matches = ((label, _FLAG.fullmatch(name)) for label, name in table.items())
    return {
        label: Flag(found[1] or found[4], found[2] or found[5], found[3] or found[6])
        for label, found in matches
        if found
    }


def _obeying(raw: RawFst, input_flags: dict[int, Flag], output_flags: dict[int, Flag]) -> RawFst:
    """The product of the machine and the settings of its features, as far as the start reaches."""
    flags = [input_flags.get(i) or output_flags.get(o) for i, o in zip(raw.ilabel.tolist(), raw.olabel.tolist())]
    if raw.start < 0 or not any(flags):
        return raw
    first, targets = np.searchsorted(raw.source, np.arange(len(raw.final_cost) + 1)).tolist(), raw.target.tolist()
    live = _tested_later(raw, flags)
    pairs: list[tuple[int, Settings]] = [(raw.start, frozenset())]
    number, rows = {pairs[0]: 0}, []
    for source, (state, settings) in enumerate(pairs):  # the list grows
        if source % 20_000 == 19_999:
            report_progress("states with flags", source)
            require_bytes(1000 * len(pairs), "following the flag diacritics", "remove some with foma's eliminate flag")
        for arc in range(first[state], first[state + 1]):
            after = flag.applied(settings) if (flag := flags[arc]) else settings
            if after is not None:
                pair = targets[arc], frozenset(item for item in after if targets[arc] in live.get(item[0], ()))
                if number.setdefault(pair, len(pairs)) == len(pairs):
                    pairs.append(pair)
                rows.append((source, arc, number[pair]))
    origin, arcs, target = np.array(rows, np.int64).reshape(-1, 3).T
    final_cost = raw.final_cost[[state for state, _ in pairs]]
    return RawFst(0, final_cost, origin, raw.ilabel[arcs], raw.olabel[arcs], raw.cost[arcs], target, *raw[7:])


def _tested_later(raw: RawFst, flags: list[Flag | None]) -> dict[str, set[int]]:
    """For each feature, the states from which its value can still matter. Elsewhere it is forgotten."""
    sources = raw.source.tolist()
    entering: list[list[int]] = [[] for _ in raw.final_cost]
    live: dict[str, set[int]] = {}
    for arc, (target, flag) in enumerate(zip(raw.target.tolist(), flags)):
        entering[target].append(arc)
        if flag and flag.operation in "RDUE":
            for feature in (flag.feature, flag.value or "")[: 1 + (flag.operation == "E")]:
                live.setdefault(feature, set()).add(sources[arc])
    for feature, states in live.items():
        waiting = list(states)
        while waiting:
            for arc in entering[waiting.pop()]:
                is_reset = (flag := flags[arc]) and flag.feature == feature and flag.operation in "PNC"
                if not is_reset and sources[arc] not in states:
                    states.add(sources[arc])
                    waiting.append(sources[arc])
    return live
