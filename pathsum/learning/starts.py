"""The HMM that `fit` makes for a corpus, when it is given only a number of states."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import count, islice

import numpy as np

from grammars.errors import PathsumError, listed
from grammars.estimation.observations import in_order, warn_of_real_numbers
from grammars.frames import Frames
from grammars.hmm import HMM
from grammars.limits import Limits
from grammars.vocabulary import ANY
from pathsum.learning.training_inputs import Example


def uniform_hmm(states: int, examples: Iterable[Example], limits: Limits) -> HMM:
    """An HMM with equal weights over the examples' words, which are sorted if they are numbers.

    The examples' tags name its first states, and the rest are numbered.
    """
    words: dict[Hashable, None] = {}
    tags: dict[Hashable, None] = {}
    for example in examples:
        words.update(dict.fromkeys(_words_of(example)))
        tags.update(dict.fromkeys(example.tags or ()))
    tags.pop(None, None)
    words.pop(ANY, None)
    if not words:
        raise PathsumError("there are no words to train on")
    if len(tags) > states:
        raise PathsumError(f"the inputs have {len(tags)} tags ({listed(tags)}), which {states} states cannot hold")
    warn_of_real_numbers(words)
    size = states * (states + len(words))
    limits.check("max_arcs", size, f"{states:,} states over {len(words):,} words have {size:,} weights")

    taken = set(map(str, tags))
    free_numbers = (number for number in count() if str(number) not in taken)
    names = in_order([*tags, *islice(free_numbers, states - len(tags))])
    start = np.full(states, 1 / states)
    transitions = np.full((states, states), 1 / (states + 1))
    stop = np.full(states, 1 / (states + 1))
    emissions = np.full((states, len(words)), 1 / len(words))
    return HMM.from_arrays(start, transitions, emissions, stop, names, in_order(words))


def _words_of(example: Example) -> Iterable[Hashable]:
    """The tokens of a string, the symbols of a lattice, or the units of Frames."""
    given = example.given
    if isinstance(given, Frames):
        return [name for name in given.symbols if name != given.blank]
    return getattr(given, "symbols", given)
