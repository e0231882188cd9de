"""An HMM of any order from tagged sentences."""

from __future__ import annotations

import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from grammars.errors import LimitError, PathsumError, PathsumWarning
from grammars.estimation.emissions import estimate_emissions
from grammars.estimation.observations import NO_TAG, in_order, warn_of_real_numbers
from grammars.support.fresh_names import FreshNames
from grammars.vocabulary import BEGIN
from grammars.weights import Array, checked

MAX_TRANSITIONS = 5_000_000
EDGE = -1  # in a history, the start of the sentence; as what follows, its end
History = tuple[int, ...]


class Tagger(NamedTuple):
    """The arguments of `HMM`."""

    start: dict[Hashable, float]
    transitions: dict[Hashable, dict[Hashable, float]]
    emissions: dict[Hashable, dict[Hashable, float]]
    stop: dict[Hashable, float]
    states: list[Hashable]
    symbols: list[Hashable]
    tags: dict[Hashable, Hashable] | None
    unknown: str | None


def estimate_tagger(
    tagged: Iterable[Sequence[tuple[str, Hashable]]], order: int, smoothing: float, unknown_words: bool
) -> Tagger:
    """States are the tags or, above order 1, the histories of tags that were seen. Empty sentences are skipped.

    A word whose tag is not known is left out, with the transitions into it and out of it.
    """
    if not isinstance(order, Integral) or order < 1:
        raise PathsumError(f"order must be a whole number from 1 up, not {order!r}")
    smoothing = float(checked([smoothing], lambda _: "smoothing")[0])
    tags, pairs, followers = _counted(tagged, order)
    if smoothing and len(followers) * len(tags) > MAX_TRANSITIONS:
        raise LimitError(
            f"order {order} over {len(tags):,} tags needs {len(followers) * len(tags):,} transitions, past the limit "
            f"of {MAX_TRANSITIONS:,}; lower the order, or keep only those seen with smoothing=0"
        )
    rows = _interpolated(followers, len(tags), smoothing)
    names = [*tags, FreshNames(tags).new(BEGIN)]
    states: dict[History, Hashable] = {(tag,): name for tag, name in enumerate(tags)} if order == 1 else {}
    transitions: dict[History, dict[Hashable, float]] = {}
    reached: list[History] = [(EDGE,), *states]
    for history in reached:
        transitions[history] = {}
        for tag in np.flatnonzero(rows[history][:EDGE]).tolist():
            # A history never seen predicts just as its longest seen suffix does, so that is its state.
            longer = (*history, tag)[-order:]
            target = next(longer[cut:] for cut in range(order) if longer[cut:] in rows)
            if target not in states:
                states[target] = tags[tag] if order == 1 else tuple(names[past] for past in target)
                reached.append(target)
            transitions[history][states[target]] = rows[history][tag]
    first = transitions.pop((EDGE,))
    nonempty = sum(first.values())
    emissions = estimate_emissions(pairs, smoothing, unknown_words)
    rank = {tag: place for place, tag in enumerate(in_order(tags))}
    ranks = [*map(rank.__getitem__, tags), EDGE]
    words = in_order(word for word, _ in pairs)
    warn_of_real_numbers(words)
    return Tagger(
        start={state: weight / nonempty for state, weight in first.items()},
        transitions={states[history]: row for history, row in transitions.items()},
        emissions=emissions,
        symbols=words if all(isinstance(word, Integral) for word in words) else [],
        stop={state: rows[history][EDGE] for history, state in states.items()},
        states=[states[history] for history in sorted(states, key=lambda past: [ranks[tag] for tag in past[::-1]])],
        tags=None if order == 1 else {state: tags[history[-1]] for history, state in states.items()},
        unknown="classes" if unknown_words else None,
    )


def _counted(
    tagged: Iterable[Sequence[tuple[str, Hashable]]], order: int
) -> tuple[list[Hashable], Counter[tuple[Hashable, Hashable]], dict[History, Counter[int]]]:
    """The tags, the counts of (word, tag), and what follows each history of up to `order` tags."""
    index: dict[Hashable, int] = {}
    pairs: Counter[tuple[Hashable, Hashable]] = Counter()
    followers: dict[History, Counter[int]] = defaultdict(Counter)
    if not isinstance(tagged, Iterable) or isinstance(tagged, str):
        raise PathsumError(f"expected sentences of (word, tag), not {tagged!r:.60}; for a file use read_tagged")
    untagged = 0
    for number, sentence in enumerate(tagged):
        runs = [[EDGE]]  # of known tags
        for token in sentence if isinstance(sentence, Iterable) else [sentence]:
            try:
                word, tag = () if isinstance(token, str) else token
                if tag not in NO_TAG:
                    pairs[word, tag] += 1
            except (TypeError, ValueError):
                raise PathsumError(f"sentence {number} has {token!r:.60} where (word, tag) should be") from None
            if tag in NO_TAG:
                runs.append([])
            else:
                runs[-1].append(index.setdefault(tag, len(index)))
        untagged += len(runs) - 1
        if runs != [[EDGE]]:
            runs[-1].append(EDGE)
            _add_followers(followers, runs, order)
    if untagged and not pairs:
        raise PathsumError(
            "every tag is '_' or empty, which means unknown; choose the tags' column with column= (--column), "
            "or learn without tags with fit (--states)"
        )
    if untagged:
        message = f"{untagged:,} words have the tag '_' or none, and are left out; fit learns from such words too"
        warnings.warn(message, PathsumWarning, stacklevel=4)
        for history in [(EDGE,), *((tag,) for tag in index.values())]:  # seen only before words of unknown tag
            followers[history] = followers[history] or Counter(followers[()])
    if not pairs:
        raise PathsumError("there are no tagged words to estimate from")
    return list(index), pairs, followers


def _add_followers(followers: dict[History, Counter[int]], runs: list[list[int]], order: int) -> None:
    """The first run opens with the sentence's start, which follows nothing."""
    for number, ids in enumerate(runs):
        for end in range(number == 0, len(ids)):
            for begin in range(max(0, end - order), end + 1):
                followers[tuple(ids[begin:end])][ids[end]] += 1


def _interpolated(followers: dict[History, Counter[int]], size: int, smoothing: float) -> dict[History, Array]:
    """Witten-Bell: the more kinds of tag follow a history, the more it leans on the next shorter one."""
    rows: dict[History, Array] = {}
    for history in sorted(followers, key=len):
        counts = followers[history]
        row = np.zeros(size + 1)
        row[list(counts)] = list(counts.values())
        if history:
            row += smoothing * len(counts) * rows[history[1:]]
        rows[history] = row / row.sum()
    return rows
