"""A distribution over paths as a machine, for other tools."""

from __future__ import annotations

import numpy as np

from grammars.automata import Transducer
from pathsum.distributions.paths import PathDistribution


def to_transducer(dist: PathDistribution) -> Transducer:
    """The whole composition, words in and output out, pushed so that its paths sum to 1."""
    dist.require_mass()
    trellis, channels = dist.trellis.trimmed(), dist.channels
    graph = trellis.paths.pushed
    return Transducer.from_arrays(
        source=graph.source,
        label=channels.labels_on(trellis.steps, "symbols"),
        output=channels.labels_on(trellis.steps, "output"),
        target=graph.target,
        log_weight=graph.log_weight,
        log_start=np.where(np.arange(graph.size) == graph.start, 0, -np.inf),
        log_stop=graph.log_stop,
        symbols=channels.symbols,
        output_symbols=channels.written,
        token_type=dist.evidence.token_type,
    )
