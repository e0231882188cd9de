"""The posterior of a structure's text."""

from __future__ import annotations

import math
from typing import Any

from pathsum.distributions.base import Distribution
from pathsum.distributions.cascade_trees import CascadeTrees
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.whole_words import loses_words, whole_words
from pathsum.events.language import string
from pathsum.structures import Path, Structure


def text_prob(dist: Distribution[Any], structure: Structure) -> float | None:
    """The posterior of the structure's text, summed over all the structures that have it.

    It is None if the structure shows more than a text, as the tags and trees of a string do.
    """
    if isinstance(dist, CascadeTrees):
        return math.exp(dist.log_prob(string(structure.symbols)))
    if not (isinstance(dist, PathDistribution) and isinstance(structure, Path)) or str(structure) != structure.text:
        return None
    channels, evidence = dist.channels, dist.evidence
    if evidence.is_absent or (evidence.is_string and not channels.writes_own_words):
        return None
    if not channels.shows_wording or loses_words(dist):
        return math.exp(dist.log_prob(string(structure.output, on=channels.default)))
    of_words = whole_words(dist, "output")
    if not set(structure.output) <= set(of_words.channels.symbols):
        return 0.0
    return math.exp(of_words.log_prob(string(structure.output)) + min(of_words.log_total, 0))
