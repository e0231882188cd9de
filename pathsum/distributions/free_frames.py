"""One string's weight over frames that have no model, under CTC.

It is the total of the string's own acceptor. That is offered one symbol at a time, where an event's automaton would be
shown them all.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from fst import Composition, Problem
from grammars.algebra.semiring import LOG
from grammars.any_string import is_any_string
from grammars.automata import PFSA
from grammars.limits import Limits
from pathsum.events.path_channels import PathChannels


def are_free_frames(channels: PathChannels) -> bool:
    """Whether the input is frames under CTC, and the model gives every string a weight of 1."""
    frames, models = channels.evidence.frames, channels.models
    if frames is None or frames.blank_column is None or len(models) != 1:
        return False
    return is_any_string(models[0], frames.symbols)


def string_log_weight(channels: PathChannels, tokens: Sequence[Hashable], limits: Limits) -> float:
    channel = channels.of_last_machine(["symbols"])["symbols"]
    symbols = [channels.symbols[channel.resolve(token)] for token in tokens]
    arcs = [(place, symbol, place + 1, 1) for place, symbol in enumerate(symbols)]
    acceptor = PFSA({0: 1}, arcs, {len(arcs): 1})
    return Composition(Problem([acceptor], channels.evidence, limits)).total(LOG)
