"""The input of an inference, in the forms that the kernels take."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from fst.core.order import Order, order_of
from fst.core.steps import ArcPath, Steps
from grammars.algebra.graph import Graph, relabeled
from grammars.frames import Frames
from grammars.lattice import Lattice
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.vocabulary import Vocabulary
from grammars.weights import Array


class Input:
    """A string of `tokens` (a list or an array), a lattice, frames, or nothing.

    Arc t of a string reads token t. Frames have an arc for each column of each frame, row by row.
    """

    _last_ids: tuple[Vocabulary | None, Array] = None, np.empty(0, np.int64)

    def __init__(self, tokens: Any, lattice: Lattice | None, frames: Frames | None = None) -> None:
        self.tokens = tokens
        self.frames = frames
        self._lattice = lattice
        self.is_string = tokens is not None
        self.is_absent = tokens is None and lattice is None and frames is None

    @property
    def is_line(self) -> bool:
        """Whether every arc leads from a position to the next."""
        return self.is_string or self.frames is not None

    @cached_property
    def words(self) -> tuple[Hashable, ...]:
        """A string's tokens."""
        return tuple(self.tokens.tolist() if isinstance(self.tokens, np.ndarray) else self.tokens)

    @property
    def lattice(self) -> Lattice:
        """A string or frames are made into one when it is first wanted."""
        if self._lattice is None:
            self._lattice = Lattice.from_tokens(self.words) if self.frames is None else self.frames.slots()
        return self._lattice

    @property
    def symbols(self) -> Sequence[Hashable]:
        return self.lattice.symbols if self.frames is None else self.frames.symbols

    @property
    def name(self) -> str | None:
        return getattr(self.frames if self._lattice is None else self._lattice, "name", None)

    @property
    def node_count(self) -> int:
        if self.is_string:
            return len(self.tokens) + 1
        return len(self.lattice.nodes) if self.frames is None else len(self.frames) + 1

    @property
    def start_node(self) -> int:
        return 0 if self.is_line else self.lattice.start_node

    @property
    def arc_count(self) -> int:
        if self.is_absent:
            return 0
        if self.is_string:
            return len(self.tokens)
        return len(self.lattice.source) if self.frames is None else self.frames.log_probs.size

    @cached_property
    def order(self) -> Order | None:
        """None for a lattice with a cycle."""
        return order_of(len(self.lattice.nodes), self.lattice.source, self.lattice.target)

    @property
    def is_acyclic(self) -> bool:
        return self.is_line or (not self.is_absent and self.order is not None)

    def token_ids(self, model: Model) -> Array:
        """A string, in the model's symbols."""
        if model.holds_input:
            return self.tokens
        # Each event makes a new composition of the same model and string.
        vocabulary, ids = self._last_ids
        if vocabulary is not model.vocabulary:
            ids = model.vocabulary.ids(self.tokens)
            self._last_ids = model.vocabulary, ids
        return ids

    def graph(self, model: Model) -> Graph:
        """The input acceptor, labelled with the model's symbols."""
        if self.is_absent:
            return Graph.of_anything()
        if self.is_string:
            return Graph.of_string(self.token_ids(model))
        return self.lattice.graph(model.vocabulary.ids(self.lattice.symbols))

    def symbols_on(self, arcs: Array) -> Array:
        """The index in `symbols` of what each of these arcs carries; -1 for an epsilon, and for -1."""
        if self.frames is None:
            return relabeled(arcs, self.lattice.label)
        return np.where(arcs >= 0, arcs % len(self.frames.symbols), -1)

    def words_read(self, steps: Steps) -> Array:
        """The word that each step reads, or -1: one of `symbols` or, with no input, of the first model's."""
        if self.is_absent:
            return relabeled(steps.arcs[0], steps.machines[0].graph.label)
        return self.symbols_on(steps.read_arc)

    def words_along(self, path: ArcPath) -> Array:
        """The same, for a whole path."""
        return self.symbols_on(path.read_arc) if path.steps is None else self.words_read(path.steps)
