"""The grammar as callers hold it: they narrow it, and hand it to `parse`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grammars.limits import Limits
from grammars.pcfg import PCFG
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pcfg.grammar import automata, brackets, phrases, rewrite
from pcfg.grammar.binarize import binary_of
from pcfg.grammar.binary import FIRST_WORD, Binary
from pcfg.grammar.matrices import Matrices, own_matrices, reweighted_matrices

BRACKET_COPIES = 3  # of each edge, at most, in a grammar that requires brackets


class CompiledGrammar:
    """A grammar for inputs that have epsilons, or for those that have none. Each form is built when it is first read.

    `binary` and `matrices` are for the engine. Callers see the grammar as numbered edges, each of which may read a word
    and may complete a rule.
    """

    BYTES_PER_SPAN = rewrite.BYTES_PER_SPAN  # of a condition that depends on the span
    reads_tokens = False  # whether its words are numbered as the input's symbols are, and not as the model's

    def __init__(self, model: PCFG, has_epsilons: bool = False) -> None:
        self.model = model
        self.has_epsilons = has_epsilons

    @cached_property
    def binary(self) -> Binary:
        return binary_of(self.model, self.has_epsilons)

    @cached_property
    def matrices(self) -> Matrices | None:
        """Only a dense grammar has this form."""
        return own_matrices(self.model)

    # Other weights.

    def reweighted(self, log_weights: Array) -> CompiledGrammar:
        """The model's rules under these weights. A rule whose own weight is zero counts like any other."""
        return _Reweighted(self, log_weights)

    def unweighted(self) -> CompiledGrammar:
        """The same parses, each of weight 1."""
        cache = self.binary.cache
        if "unweighted" not in cache:
            cache["unweighted"] = replace(self.binary, log_weight=np.zeros(self.binary.edge_count))
        return _Rewritten(self, cache["unweighted"])

    # The edges.

    def edge_words(self) -> Array:
        """The word that each edge reads, or -1."""
        return np.maximum(self.binary.word - FIRST_WORD, -1)

    def edges_of_rules(self, rules: Array) -> Array:
        """Turns a mask over the rules into a mask over the edges."""
        return self.binary.edges_of_rules(rules)

    def over_tokens(self, ids: Array) -> CompiledGrammar:
        """Numbers its words as an input's symbols, each of which has a word of the model in `ids`.

        A condition can then tell apart two tokens that the model reads alike.
        """
        if self.reads_tokens:
            return self
        grammar = _Rewritten(self, rewrite.over_tokens(self.binary, ids))
        grammar.reads_tokens = True
        return grammar

    def trimmed(self) -> CompiledGrammar:
        """Leaves out the idle edges that an earlier condition made, which the next one would multiply."""
        return self if self.binary.pattern is None else _Rewritten(self, rewrite.trimmed(self.binary))

    # Conditions. Tables over spans have one position more than the input, for the markers at its two ends.

    def keeping(self, kept: Array) -> CompiledGrammar:
        """Allows only the constituents where kept[start, end, label]. A 1 × 1 table stands for every span."""
        return _Rewritten(self, rewrite.keeping(self.binary, kept))

    def with_phrase(self, label: int, words: Sequence[int], limits: Limits) -> CompiledGrammar:
        """Allows only the parses in which a constituent with this label has just these words."""
        return _Rewritten(self, phrases.with_phrase(self.binary, label, words, limits))

    def requiring(self, positions: int, rules: dict[tuple[int, int], Array], limits: Limits) -> CompiledGrammar:
        """Allows only the parses of a string that use, over each of these spans, a rule that its mask picks."""
        binary = self.trimmed().binary
        edges = BRACKET_COPIES * binary.edge_count
        limits.check("max_arcs", rewrite.ARCS_PER_EDGE * edges, f"the grammar with its brackets has {edges:,} edges")
        required = {span: binary.edges_of_rules(mask) for span, mask in rules.items()}
        return _Rewritten(self, brackets.requiring(binary, positions, required))

    def crossed(
        self, transitions: Array, is_final: Array, letter: Array, kind: Array, pattern: Array, limits: Limits
    ) -> CompiledGrammar:
        """Allows only the parses that the automaton transitions[state, letter] accepts, from state 0.

        Over the span (i, j), an edge's letter is letter[kind[edge], pattern[i, j]]. It is read after its tails'.
        """
        return _Rewritten(self, automata.crossed(self.binary, transitions, is_final, letter, kind, pattern, limits))


class _Rewritten(CompiledGrammar):
    """Its edges are no longer the model's rules, so it has no matrices."""

    def __init__(self, original: CompiledGrammar, binary: Binary) -> None:
        super().__init__(original.model, original.has_epsilons)
        self.reads_tokens = original.reads_tokens
        self.binary = binary
        self.matrices = None


class _Reweighted(CompiledGrammar):
    """It does not build the rules again, so it is cheap enough for each step of gradient descent."""

    def __init__(self, original: CompiledGrammar, log_weights: Array) -> None:
        super().__init__(original.model, original.has_epsilons)
        self._log_weights = log_weights

    @cached_property
    def binary(self) -> Binary:
        model = self.model
        every_rule = model.cached("unweighted", lambda: model.with_weights(np.ones(len(model.rules))))
        plain = binary_of(every_rule, self.has_epsilons)
        return replace(plain, log_weight=np.append(self._log_weights, 0.0)[plain.rule])

    @cached_property
    def matrices(self) -> Matrices | None:
        return reweighted_matrices(self.model, self._log_weights)
