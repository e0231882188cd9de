"""To and from the objects of hmmlearn and NLTK. Neither is imported until an object of theirs is asked for."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from grammars.errors import PathsumError
from grammars.hmm import HMM
from grammars.pcfg import PCFG, Terminal
from grammars.tree import Tree


def from_foreign(obj: Any) -> Any:
    """Our HMM, PCFG or Tree for theirs, and anything else as it is."""
    if _derives_from(obj, "hmmlearn"):
        return _from_hmmlearn(obj)
    if isinstance(obj, list) and hasattr(obj, "label") and hasattr(obj, "productions"):
        return _copied(obj, lambda node: node if hasattr(node, "productions") else None, _from_nltk_node)
    if hasattr(obj, "productions") and hasattr(obj, "start"):
        return _from_nltk_grammar(obj)
    return obj


def _derives_from(obj: object, package: str) -> bool:
    return any(cls.__module__.partition(".")[0] == package for cls in type(obj).__mro__)


def _from_hmmlearn(model: Any) -> HMM:
    kind = type(model).__name__
    if not any("Categorical" in cls.__name__ for cls in type(model).__mro__):
        raise PathsumError(f"a {kind} does not emit symbols; give its log densities as the scores of a Chain")
    if missing := [name for name in ("startprob_", "transmat_", "emissionprob_") if not hasattr(model, name)]:
        raise PathsumError(f"the {kind} has no {missing[0]}; fit it or set its parameters first")
    return HMM.from_arrays(model.startprob_, model.transmat_, model.emissionprob_)


def _from_nltk_node(node: Any, children: list[Any]) -> Tree:
    return Tree(str(node.label()), children)


def _from_nltk_grammar(grammar: Any) -> PCFG:
    if hasattr(grammar.start(), "unify"):
        raise PathsumError("a feature grammar is not context-free as it stands; expected an NLTK CFG or PCFG")

    def symbol(item: Any) -> str | Terminal:
        return str(item.symbol()) if hasattr(item, "symbol") else Terminal(item)

    rules = [
        (symbol(rule.lhs()), [symbol(item) for item in rule.rhs()], rule.prob() if hasattr(rule, "prob") else 1.0)
        for rule in grammar.productions()
    ]
    return PCFG(rules, str(symbol(grammar.start())), infer_terminals=False)


def _copied(root: Any, children: Callable[[Any], Iterable[Any] | None], build: Callable[[Any, list[Any]], Any]) -> Any:
    """A tree built again from the leaves up, without recursion. A word's `children` are None."""
    finished = object()
    stack: list[tuple[Any, Any, list[Any]]] = [(None, iter([root]), [])]
    while True:
        node, rest, built = stack[-1]
        child = next(rest, finished)
        if child is finished:
            stack.pop()
            if not stack:
                return built[0]
            stack[-1][2].append(build(node, built))
        elif (below := children(child)) is None:
            built.append(child)
        else:
            stack.append((child, iter(below), []))


def _required(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise PathsumError(f"this needs {package}, which is not installed; pip install {package}") from None


def to_hmmlearn(hmm: HMM) -> Any:
    """A CategoricalHMM whose states and symbols are numbered as in `hmm.states` and `hmm.symbols`."""
    if hmm.stop is not None:
        raise PathsumError(
            "hmmlearn has no stop probabilities; to drop them, use "
            "HMM.from_arrays(hmm.start, hmm.transitions, hmm.emissions[hmm.tag_of]).normalized()"
        )
    parts = {"start": hmm.start, "transitions": hmm.transitions, "emissions": hmm.emissions[hmm.tag_of]}
    for what, part in parts.items():
        totals = np.atleast_1d(part.sum(-1))
        if not np.allclose(totals, 1):
            row = int(np.abs(totals - 1).argmax())
            whose = "the start weights" if what == "start" else f"the {what} of {hmm.states[row]!r}"
            raise PathsumError(f"hmmlearn needs rows that sum to 1, and {whose} sum to {totals[row]:.6g}")
    model = _required("hmmlearn.hmm").CategoricalHMM(len(hmm.states), n_features=len(hmm.symbols), init_params="")
    model.startprob_, model.transmat_, model.emissionprob_ = (np.array(part) for part in parts.values())
    return model


def to_nltk(x: PCFG | Tree) -> Any:
    """An `nltk.Tree`; an `nltk.PCFG`; or an `nltk.CFG` where every weight is 1 and they are no probabilities."""
    nltk = _required("nltk")
    if isinstance(x, Tree):
        return _copied(
            x, lambda node: node.children if isinstance(node, Tree) else None, lambda t, kids: nltk.Tree(t.label, kids)
        )
    if not isinstance(x, PCFG):
        raise PathsumError(f"only a PCFG or a Tree has a counterpart in NLTK, not a {type(x).__name__}")

    def symbol(item: str | Terminal) -> Any:
        return item.word if isinstance(item, Terminal) else nltk.Nonterminal(item)

    totals = dict.fromkeys((rule.lhs for rule in x.rules), 0.0)
    for rule in x.rules:
        totals[rule.lhs] += rule.weight
    sides = [(symbol(rule.lhs), [symbol(item) for item in rule.rhs]) for rule in x.rules]
    worst = max(totals, key=lambda lhs: abs(totals[lhs] - 1))
    if abs(totals[worst] - 1) < nltk.PCFG.EPSILON:
        rules = [nltk.ProbabilisticProduction(*side, prob=rule.weight) for side, rule in zip(sides, x.rules)]
        return nltk.PCFG(symbol(x.start), rules)
    if all(rule.weight == 1 for rule in x.rules):
        return nltk.CFG(symbol(x.start), [nltk.Production(*side) for side in sides])
    raise PathsumError(f"NLTK needs rules that sum to 1, and {worst}'s sum to {totals[worst]:.6g}; use normalized()")
