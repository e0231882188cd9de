"""The distribution over the parses of a grammar, with an input or with none."""

from __future__ import annotations

from grammars.limits import Beam, Limits
from grammars.pcfg import PCFG
from pathsum.distributions.trees.base import TreeDistribution
from pathsum.distributions.trees.of_input import InputTrees
from pathsum.distributions.trees.unbounded import UnboundedTrees
from pathsum.evidence import Evidence

__all__ = ["InputTrees", "TreeDistribution", "tree_distribution"]


def tree_distribution(grammar: PCFG, evidence: Evidence, limits: Limits, beam: Beam | None = None) -> TreeDistribution:
    if evidence.is_absent:
        return UnboundedTrees(grammar, evidence, limits, beam)
    return InputTrees(grammar, evidence, limits, beam)
