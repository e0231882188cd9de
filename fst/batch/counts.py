"""The expected counts of a batch, as its pieces and single strings add to them."""

from __future__ import annotations

import numpy as np

from fst.dense.counts import add_symbol_counts
from fst.dense.side_by_side import StateCounts
from grammars.emissions import SymbolWeights
from grammars.model import Model
from grammars.weights import Array


class Counter:
    """`parameters` has a count for each entry of a model's Markov chain, and then of its emission scores."""

    def __init__(self, model: Model) -> None:
        self._chain = model.markov_chain()
        self._scores = model.emission_scores()
        stop_count = 0 if self._chain.stop is None else self._chain.size
        self.chain_size = self._chain.size + len(self._chain.transition_values) + stop_count
        self._counts = np.zeros(self.chain_size + self._scores.entry_count + 1)  # one more, for `add_symbol_counts`
        self.parameters = self._counts[:-1]

    def add_by_state(self, counts: StateCounts, rows: Array) -> None:
        """Row n of their emissions is the model's row `rows[n]`."""
        chain = self._chain
        parts = [counts.start[: chain.size], counts.transitions[chain.transition_pairs()]]
        if chain.stop is not None:
            parts.append(counts.stop[: chain.size])
        self.parameters[: self.chain_size] += np.concatenate(parts)
        self._add_emissions(rows, chain.tag_of, counts.emissions)

    def add_by_position(self, counts: Array, rows: Array) -> None:
        """From the counts of the chain's entries, followed by those of [position, tag] in a string of these rows."""
        tags = np.arange(self._scores.tag_count)
        self.parameters[: self.chain_size] += counts[: self.chain_size]
        self._add_emissions(rows, tags, counts[self.chain_size :].reshape(-1, len(tags)))

    def _add_emissions(self, rows: Array, tag_of: Array, counts: Array) -> None:
        """counts[n, column] is that of row `rows[n]` under the tag `tag_of[column]`."""
        scores = self._scores
        if isinstance(scores, SymbolWeights):
            add_symbol_counts(scores, tag_of, rows, counts, self._counts[self.chain_size :])
            return
        if len(rows) == 0:
            return
        by_tag = counts[:, : len(tag_of)]
        if not np.array_equal(tag_of, np.arange(scores.tag_count)):
            by_tag = by_tag @ np.eye(scores.tag_count)[tag_of]
        table = self.parameters[self.chain_size :].reshape(-1, scores.tag_count)
        table[rows[0] : rows[-1] + 1] += by_tag  # positions come in order
