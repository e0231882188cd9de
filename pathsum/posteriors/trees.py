"""The questions that only a posterior over parses answers."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from itertools import islice
from typing import Any, NoReturn

from grammars.algebra.semiring import LOG, MAX
from grammars.errors import PathsumError
from grammars.support.options import checks_options
from grammars.weights import whole_number
from pathsum.decoding.brackets import most_correct_brackets
from pathsum.decoding.phrases import best_phrases
from pathsum.decoding.tree_strings import best_strings_of_trees
from pathsum.distributions.trees import TreeDistribution
from pathsum.posteriors.base import Posterior
from pathsum.questions.pruning import pruned_trees
from pathsum.structures import Parse, Reading
from pathsum.table import Table


class TreePosterior(Posterior[Parse]):
    """Over the parses of a grammar. With no input, tables have no span axes."""

    _distribution: TreeDistribution

    def log_inside(self) -> Table:
        """[start, end, label]: the weight of all ways in which the label covers the span."""
        return self._distribution.log_inside()

    def log_outside(self) -> Table:
        """The weight of all that can surround it. Inside plus outside, less log_total, is the log marginal."""
        return self._distribution.log_outside()

    def rule_counts(self) -> Table:
        """[rule]: its expected number of uses."""
        return self._distribution.rule_counts()

    def position_entropy(self) -> Table:
        """[position]: the entropy of the label over the word that begins there, given that one does."""
        return self._distribution.position_entropy()

    def rule_marginals(self) -> Table:
        """[start, end, rule], with rules written as "VP -> VP PP"."""
        return self._distribution.rule_marginals(LOG)

    def max_rule_marginals(self) -> Table:
        """[start, end, rule]: the log weight of the best parse that uses the rule over the span."""
        return self._distribution.rule_marginals(MAX)

    @checks_options
    def phrases(self, label: Hashable, k: int = 5) -> list[Reading]:
        """The k likeliest word strings under a label. Each `prob` is the probability that a constituent with that label
        and just those words occurs at least once, so they may sum to more or less than 1.
        """
        return list(islice(best_phrases(self._distribution, label), whole_number(k, "k")))

    def _decoded(self, method: str, options: dict[str, Any]) -> Parse:
        if method != "mbr":
            raise PathsumError(f"the {method} decoder goes position by position, which a tree does not; use 'mbr'")
        return most_correct_brackets(self._distribution, **options)

    def _best_strings(self, on: str | None) -> Iterator[Reading]:
        if on not in (None, "symbols"):
            raise PathsumError(f"a grammar has no {on}; its strings are the words, on='symbols'")
        return best_strings_of_trees(self._distribution)

    def _pruned(
        self, threshold: float | None, beam: float | None, coarse: Mapping[Any, Hashable] | None
    ) -> TreeDistribution:
        return pruned_trees(self._distribution, threshold, beam, coarse)

    def _only_for_paths(self, *_: Any) -> NoReturn:
        raise PathsumError(
            "a grammar has no states and is no finite machine; see log_inside, log_outside and rule_marginals"
        )

    log_forward = log_backward = edge_marginals = max_edge_marginals = to_transducer = _only_for_paths
