"""Weighted context-free grammars."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from grammars.errors import PathsumError, unknown_name
from grammars.vocabulary import Vocabulary
from grammars.weights import Array, Frozen, Parameters, checked, log, numbered

if TYPE_CHECKING:
    from grammars.tree import Tree


@dataclass(frozen=True, slots=True)
class Terminal:
    """A word on the right of a rule, so that the word "," and the label , differ."""

    word: Hashable

    def __str__(self) -> str:
        return repr(str(self.word))


class Rule(NamedTuple):
    lhs: str
    rhs: tuple[str | Terminal, ...]
    weight: float = 1.0

    def __str__(self) -> str:
        """The rule's name, without its weight: `NP -> 'the' NN`."""
        return " ".join([self.lhs, "->", *map(str, self.rhs)])


class PCFG(Frozen):
    """Rules (lhs, rhs, weight) of any shape. Weights are used as given.

    A name on the right is a nonterminal, unless `infer_terminals` is on and no rule rewrites it. A `Terminal` is
    always a word. `labels` gives the name under which a nonterminal is reported, or None to splice it out of trees.
    """

    rules: tuple[Rule, ...]
    start: str
    nonterminals: tuple[str, ...]
    labels: dict[str, str | None]
    vocabulary: Vocabulary

    def __init__(
        self,
        rules: Iterable[Sequence[Any]],
        start: str | None = None,
        *,
        labels: Mapping[str, str | None] | None = None,
        unknown: str | None = None,
        infer_terminals: bool = True,
    ) -> None:
        given = [_checked_rule(rule) for rule in rules]
        if not given:
            raise PathsumError("a grammar needs at least one rule")
        defined = numbered(rule.lhs for rule in given)
        if infer_terminals:
            given = [rule._replace(rhs=tuple(_as_symbol(item, defined) for item in rule.rhs)) for rule in given]
        weights = checked([rule.weight for rule in given], lambda n: f"the weight of {given[n]}").tolist()
        start = given[0].lhs if start is None else start
        if start not in defined:
            raise unknown_name("rule for the start symbol", start, defined)
        used = [item for rule in given for item in rule.rhs]
        renamed = {name: label for name, label in (labels or {}).items() if name != label}
        if renamed.get(start, start) is None:
            raise PathsumError(f"the start symbol {start!r} needs a label, as the root of every tree")
        self._set(
            rules=tuple(Rule(rule.lhs, rule.rhs, weight) for rule, weight in zip(given, weights)),
            start=start,
            nonterminals=tuple(numbered(chain(defined, (item for item in used if not isinstance(item, Terminal))))),
            labels=renamed,
            vocabulary=Vocabulary(numbered(item.word for item in used if isinstance(item, Terminal)), unknown),
        )

    @classmethod
    def from_string(cls, text: str, start: str | None = None) -> PCFG:
        """From NLTK's notation, `S -> NP VP [1.0]`, or from lines of `weight lhs --> rhs`."""
        from grammars.formats.grammar_text import parse_grammar

        return parse_grammar(text, start)

    @classmethod
    def estimate(
        cls,
        trees: Iterable[Tree],
        *,
        parent: bool = False,
        horizontal: int | None = None,
        unknown_words: bool = True,
    ) -> PCFG:
        """From a treebank. `parent` splits each phrase by its parent's label; `horizontal=h` generates children one
        at a time, remembering h sisters. Answers are in the treebank's labels either way.
        """
        from grammars.estimation.treebank import estimate_pcfg

        return estimate_pcfg(trees, parent, horizontal, unknown_words)

    @property
    def symbols(self) -> tuple[Hashable, ...]:
        return self.vocabulary.symbols

    def label(self, nonterminal: str) -> str | None:
        return self.labels.get(nonterminal, nonterminal)

    def to_string(self) -> str:
        """Text that `from_string` reads back."""
        from grammars.formats.grammar_text import grammar_text

        return grammar_text(self)

    def to_cnf(self) -> PCFG:
        """A grammar in Chomsky normal form that gives every string the same weight."""
        from grammars.normal_form import chomsky_normal_form

        return chomsky_normal_form(self)

    def to_nltk(self) -> Any:
        from grammars.interop import to_nltk

        return to_nltk(self)

    def parameters(self) -> Parameters:
        def build() -> Parameters:
            index = numbered(self.nonterminals)
            weights = np.array([rule.weight for rule in self.rules])
            return Parameters.join(rules=(log(weights), np.array([index[rule.lhs] for rule in self.rules])))

        return self.cached("parameters", build)

    def parameter_names(self) -> list[tuple[Hashable, ...]]:
        return [("rule", str(rule)) for rule in self.rules]

    def with_weights(self, weights: Array) -> PCFG:
        rules = (Rule(rule.lhs, rule.rhs, weight) for rule, weight in zip(self.rules, weights.tolist(), strict=True))
        return self._replaced(rules=tuple(rules))

    def normalized(self) -> PCFG:
        """With each nonterminal's rules summing to 1."""
        return self.with_weights(self.parameters().normalized())

    def __repr__(self) -> str:
        sizes = f"{len(self.rules):,} rules, {len(self.nonterminals):,} nonterminals, {len(self.symbols):,} words"
        return f"<PCFG: {sizes}, start {self.start}>"


def _checked_rule(rule: Sequence[Any]) -> Rule:
    if isinstance(rule, str) or not isinstance(rule, Sequence) or len(rule) not in (2, 3):
        raise PathsumError(f"a rule is (lhs, rhs, weight), not {rule!r}; for text use PCFG.from_string")
    lhs, rhs, *weight = rule
    if not isinstance(lhs, str) or not isinstance(rhs, Iterable):
        raise PathsumError(f"a rule has a str on the left and a sequence on the right, not {rule!r}")
    return Rule(lhs, tuple(rhs.split() if isinstance(rhs, str) else rhs), *weight)


def _as_symbol(item: Any, defined: Mapping[Hashable, int]) -> Any:
    return item if isinstance(item, Terminal) or item in defined else Terminal(item)
