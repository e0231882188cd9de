"""The distribution over the whole words that paths read or write."""

from __future__ import annotations

from grammars.errors import PathsumError
from pathsum.distributions.output_words import EXACT_FLOOR, wording_of
from pathsum.distributions.paths import PathDistribution
from pathsum.evidence import Evidence


def whole_words(dist: PathDistribution, on: str) -> PathDistribution:
    """The distribution over the lattice of the words that are read (`on` is "symbols") or written ("output")."""

    def build() -> PathDistribution:
        floor = _floor(dist, on)
        words = wording_of(dist.channels, on).lattice(dist.trellis, floor)
        return PathDistribution(None, Evidence(words.lattice), dist.limits)

    return dist.remembered(("words", on), build)


def loses_words(dist: PathDistribution) -> bool:
    """Whether the lattice of the words written leaves out enough to show in a string's probability."""
    return _floor(dist, "output") > EXACT_FLOOR


def _floor(dist: PathDistribution, on: str) -> float:
    """The posterior under which a word is left out."""
    if dist.evidence.is_absent:
        raise PathsumError("words with places and times need an input, and there is none")
    dist.require_mass()

    def build() -> float:
        return wording_of(dist.channels, on).floor_for(dist.trellis, dist.is_exact)

    return dist.remembered(("floor", on), build)
