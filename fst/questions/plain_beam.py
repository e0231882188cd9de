"""The textbook beam search for one path: after each word, only the best few ways to that point go on."""

from __future__ import annotations

import numpy as np

from fst.composition import Composition, is_whole
from fst.core.machine import Machine
from fst.core.steps import ArcPath
from fst.routes.sparse import plain_beam_arcs, plain_beam_search
from grammars.vocabulary import Vocabulary


def beam_path(composition: Composition, width: int, reverse: bool) -> ArcPath | None:
    """The best path that the beam keeps to the end, or None if it runs into a dead end. The input must be acyclic."""
    problem = composition.problem
    if reverse or not problem.models or problem.beam is not None or not is_whole(composition):
        return _over_graph(composition, width, reverse)
    # Over the models themselves, the search costs only what it keeps.
    return plain_beam_search(problem, width)


def _over_graph(composition: Composition, width: int, reverse: bool) -> ArcPath | None:
    """The trellis is taken as a machine that reads the input's arcs by number, so it can be searched either way."""
    trellis = composition.graph()
    acceptor = composition.problem.input.lattice.graph()
    arc_count = len(acceptor.source)
    acceptor = acceptor._replace(
        label=np.arange(arc_count), log_weight=np.zeros(arc_count), log_stop=acceptor.unweighted().log_stop
    )
    graph = trellis.graph
    if reverse:
        graph, acceptor = graph.reversed(), acceptor.reversed()
    machine = Machine.of_graph(graph, Vocabulary(range(arc_count)))
    arcs = plain_beam_arcs(machine, acceptor, composition.problem.limits, width)
    if arcs is None:
        return None
    if reverse:
        arcs = arcs[::-1]
    is_own = arcs < len(trellis.graph.source)  # reversing adds arcs from a new start
    return trellis.path_along(arcs[is_own].tolist())
