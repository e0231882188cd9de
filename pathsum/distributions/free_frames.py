"""Frames on their own, under CTC."""

from __future__ import annotations

from fst import Composition, Problem
from grammars.algebra.semiring import LOG
from grammars.automata import PFSA
from grammars.vocabulary import ANY
from pathsum.distributions.paths import PathDistribution
from pathsum.events import language as ev
from pathsum.evidence import tokens_of


class FreeFrames(PathDistribution):
    """The model gives every string a weight of 1, so one string's weight is that of its own acceptor over the frames.

    The acceptor is offered one symbol at a time, where an event's automaton would be shown them all.
    """

    def log_prob(self, event: ev.Event) -> float:
        if self.whole is not None or not isinstance(event, ev.String) or event.on == "states":
            return super().log_prob(event)
        self.require_mass()
        channel = self.channels.of_last_machine(["symbols"])["symbols"]
        tokens = tokens_of(event.text, channel.token_type)
        if any(token is ANY for token in tokens):
            return super().log_prob(event)
        symbols = [self.evidence.symbols[channel.resolve(token)] for token in tokens]
        arcs = [(place, symbol, place + 1, 1) for place, symbol in enumerate(symbols)]
        acceptor = PFSA({0: 1}, arcs, {len(arcs): 1})
        log_weight = Composition(Problem([acceptor], self.evidence, self.limits)).total(LOG)
        return min(0.0, log_weight - self.log_total)
