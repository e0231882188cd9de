"""The posterior of each entry of a network's frames."""

from __future__ import annotations

from typing import Any

from grammars.errors import PathsumError
from pathsum.distributions.base import Distribution
from pathsum.table import Axis, Table


def frame_marginals(dist: Distribution[Any]) -> Table:
    frames = dist.own_evidence.frames
    if frames is None:
        raise PathsumError("frame_marginals needs Frames as the input; for a lattice, see arc_marginals")
    dist.require_mass()
    values = dist.own_input_counts().reshape(frames.log_probs.shape)
    return Table([Axis("frame", range(len(frames))), Axis("symbol", frames.symbols)], values)
