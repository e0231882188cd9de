"""The probability of every whole entity, from states that are named in a tagging scheme such as BIO."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array
from pathsum.distributions.paths import PathDistribution
from pathsum.evidence import tags_each_word
from pathsum.questions.path_tables import edge_marginals
from pathsum.questions.tag_schemes import TagSet
from pathsum.table import Axis, Table

NEGLIGIBLE = 1e-20  # an entity that is less likely is left out, or there would be one for every pair of positions
MOST_NODES = 30_000_000


class _Tokens(NamedTuple):
    """The posterior as a Markov chain. A node is a hidden state at a position, and `onward` its next node's chances."""

    position: Array
    state: Array
    mass: Array
    onward: Any


def span_marginals(dist: PathDistribution, scheme: str | None = None) -> Table:
    """Each entity's mass is carried along, a token at a time, from all the places where one begins at once."""
    if not (dist.evidence.is_string and tags_each_word(dist.model)):
        raise PathsumError("span_marginals needs a Chain, or an HMM over a string: a state for each token")
    tags = TagSet(dist.channels.states, scheme)
    dist.require_mass()
    position, state, mass, onward = _from_edges(dist) if _is_markov(dist) else _from_trellis(dist)
    source, target, chance = onward.row, onward.col, onward.data
    continues = tags.continues()[state[source], state[target]]

    # Neither is found by subtraction, so an entity that is nearly impossible keeps its digits.
    breaking = np.where(continues, 0, chance)
    beginning = np.bincount(target, mass[source] * breaking, len(mass)) + np.where(position == 0, mass, 0)
    is_last = position == len(dist.evidence.tokens) - 1
    chance_of_ending = np.bincount(source, breaking, len(mass)) + is_last
    going_on = type(onward)((chance[continues], (target[continues], source[continues])), onward.shape).tocsr()

    # The mass of the entities that have just `width` tokens so far, by the node of their last.
    open_mass = np.where(tags.type_of[state] >= 0, beginning, 0)
    found = [(*np.empty((3, 0), np.int64), np.empty(0))]
    width = size = 0
    while len(nodes := np.flatnonzero(open_mass > NEGLIGIBLE)):
        width += 1
        size += len(nodes)
        end = position[nodes] + 1
        found.append((end - width, end, tags.type_of[state[nodes]], open_mass[nodes] * chance_of_ending[nodes]))
        require_bytes(100 * size, "the table of entities", "ask about a shorter input")
        report_progress("widths of entity", width)
        open_mass = going_on @ open_mass
    *indices, values = map(np.concatenate, zip(*found))
    axes = [dist.evidence.positions("start"), dist.evidence.positions("end"), Axis("label", tags.types)]
    return Table.of_entries(axes, indices, values)


def _is_markov(dist: PathDistribution) -> bool:
    """Whether the tags themselves form a Markov chain, with few enough nodes to number them all."""
    tag_count = len(dist.channels.states)
    has_hidden_states = len(dist.model.states) != tag_count
    is_narrowed = dist.whole is not None or not dist.is_exact
    return not (has_hidden_states or is_narrowed) and len(dist.evidence.tokens) * tag_count <= MOST_NODES


def _from_edges(dist: PathDistribution) -> _Tokens:
    from scipy import sparse

    mass = np.asarray(dist.marginals(LOG))
    length, size = mass.shape
    (at, before, after), posterior = edge_marginals(dist, LOG).entries()
    source = at * size + before
    target = (at + 1) * size + after
    chances = posterior / np.bincount(source, posterior)[source]
    onward = sparse.coo_array((chances, (source, target)), (mass.size, mass.size))
    return _Tokens(np.repeat(np.arange(length), size), np.tile(np.arange(size), length), mass.ravel(), onward)


def _from_trellis(dist: PathDistribution) -> _Tokens:
    """A token's node is where its arc arrives. At most one epsilon step lies between two tokens."""
    from scipy import sparse

    trellis = dist.trellis
    steps, paths, size = trellis.steps, trellis.paths, trellis.graph.size
    chance = np.exp(paths.pushed.log_weight)
    reads = steps.visit >= 0
    silent, reading = (
        sparse.csr_array((chance[own], (steps.source[own], steps.target[own])), (size, size)) for own in (~reads, reads)
    )
    nodes = np.unique(steps.target[reads])
    onward = (reading + silent @ reading)[nodes][:, nodes].tocoo()
    return _Tokens(trellis.position[nodes] - 1, trellis.tag[nodes], np.exp(paths.log_visits[nodes]), onward)
