"""The textbook beam search for one path: after each word, only the best few ways to that point go on."""

from __future__ import annotations

import numpy as np

from fst.composition import Composition
from fst.core.inputs import order_of
from fst.core.machine import Machine
from fst.core.steps import ArcPath
from fst.explicit.route import Explicit
from fst.sparse.found import Found
from fst.sparse.reading import Watching, reading_of_graph
from fst.sparse.route import Sparse
from grammars.limits import Beam
from grammars.vocabulary import Vocabulary


def searched(whole: Composition, width: int) -> ArcPath | None:
    """Left to right over the models themselves, at the cost of what is kept. None if no path is left."""
    rows = Sparse(whole.models, whole.given, whole.limits, Beam(width=width), guided=False)
    return rows.best()() if rows.found.best_weight > -np.inf else None


def searched_in_trellis(composition: Composition, width: int, reverse: bool) -> ArcPath | None:
    """The trellis is taken as a machine that reads the input's arcs by number, so it can be run either way."""
    trellis, given = composition.trellis, composition.given.lattice.graph()
    graph, arcs = trellis.graph, len(given.source)
    given = given._replace(
        label=np.arange(arcs), log_weight=np.zeros(arcs), log_stop=np.where(given.log_stop > -np.inf, 0, -np.inf)
    )
    if reverse:
        graph, given = graph.reversed(), given.reversed()
    none, order = np.full(graph.size, -1), order_of(given.size, given.source, given.target)
    assert order is not None
    machine = Machine(graph, Vocabulary(range(arcs)), (), none, False, np.empty((0, 0)), none, 0)
    found = Found(
        [machine], reading_of_graph(given, order), Watching(), composition.limits, Beam(width=width), guided=False
    )
    if found.best_weight == -np.inf:
        return None
    taken = found.best_steps().arcs[0][:: -1 if reverse else 1]
    explicit = Explicit(composition.models, composition.given, composition.limits, trellis=trellis)
    return explicit.walk_along(taken[taken < len(trellis.graph.source)].tolist())
