"""The front door."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, cast, overload

import numpy as np

from grammars.any_string import any_string
from grammars.automata import Automaton
from grammars.chain import Chain
from grammars.dependencies import Dependencies
from grammars.dependency_grammar import DependencyGrammar
from grammars.errors import PathsumError, PathsumWarning, unknown_name
from grammars.frames import Frames
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.limits import Beam, Limits, beam_of, limits_of
from grammars.model import Model
from grammars.pcfg import PCFG
from grammars.support.options import checks_options
from grammars.weights import whole_number
from pathsum.distributions.gaps import GappedDistribution
from pathsum.distributions.paths import PathDistribution
from pathsum.evidence import (
    Evidence,
    Stages,
    as_model,
    closed_over,
    first_stage,
    holds_its_input,
    stages_of,
    tags_each_word,
    token_type_of,
)
from pathsum.posteriors.base import Posterior, with_recipe
from pathsum.posteriors.paths import PathPosterior

# What only trees need is imported when first used, since it would add a tenth to a small job on paths.
if TYPE_CHECKING:
    from pathsum.posteriors.dependencies import DependencyPosterior
    from pathsum.posteriors.trees import TreePosterior

ENGINES = ("auto", "openfst")


Finite = HMM | Automaton | Chain | Lattice | Frames | Sequence[HMM | Automaton]


class Options(TypedDict, total=False):
    """The keywords that `infer` and `infer_many` share."""

    engine: str
    token_type: str | None
    length: int | None
    beam: float | None
    width: int | None
    max_arcs: int
    max_length: int
    max_states: int


@overload
def infer(
    model: Dependencies | DependencyGrammar, input: object = None, **options: Unpack[Options]
) -> DependencyPosterior: ...
@overload
def infer(model: PCFG, input: object = None, **options: Unpack[Options]) -> TreePosterior: ...
@overload
def infer(model: Finite, input: object = None, **options: Unpack[Options]) -> PathPosterior: ...
@overload
def infer(model: object, input: object = None, **options: Unpack[Options]) -> Any: ...
@checks_options
def infer(
    model: Any,
    input: Any = None,
    *,
    engine: str = "auto",
    token_type: str | None = None,
    length: int | None = None,
    beam: float | None = None,
    width: int | None = None,
    max_arcs: int = Limits.max_arcs,
    max_length: int = Limits.max_length,
    max_states: int = Limits.max_states,
) -> Posterior[Any]:
    """The distribution over hidden structures, given the input. Nothing is computed until it is asked a question.

    model: an HMM, PFSA, Transducer, Chain, PCFG, pynini.Fst or dependency model; a list of machines to compose from the
        input outwards, which may end with a PCFG; or a Lattice or Frames on their own.
    input: a str, tokens, a Lattice, Frames or a pynini acceptor. With none, the distribution is over all of the model's
        structures, or those of `length` words.
    token_type: "byte" or "utf8", for machines over characters.
    beam, width: keep only the states within `beam` nats of the best at each position, and at most `width` of them.
    max_arcs, max_length, max_states: limits on the work.
    """
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    model = as_model(model, token_type)
    search = beam_of(beam, width)
    limits = limits_of(max_arcs, max_length, max_states)
    if type(input) in (str, list) and length is None and tags_each_word(model) and not model.holds_input:
        # The commonest query, and so small that the tests below would be a good part of its time.
        evidence = Evidence(input, token_type_of(model, token_type), model)
        make = _posterior if evidence.has_gaps else _path_posterior
        return with_recipe(make, model, evidence, limits, search, engine)
    structure = _structure_of(model)
    if structure != "paths" and engine != "auto":
        raise PathsumError("a tree is no path through a finite-state machine, so the openfst engine cannot sum over it")
    if structure == "dependencies":
        from pathsum.posteriors.dependencies import dependency_posterior

        return with_recipe(dependency_posterior, model, Evidence(input, token_type), limits, search, length)
    model, input = _with_input(model, input, length, limits)
    evidence = Evidence(input, token_type_of(model, token_type), model)
    return with_recipe(_posterior, model, evidence, limits, search, engine)


def _structure_of(model: Any) -> str:
    return getattr(model[-1] if isinstance(model, tuple) else model, "structure", "paths")


def _posterior(model: Any, evidence: Evidence, limits: Limits, search: Beam | None, engine: str) -> Posterior[Any]:
    if isinstance(model, Frames):
        model = any_string(model.symbols)
    if evidence.has_gaps and model is not None:
        if evidence.is_string and tags_each_word(model):
            return PathPosterior(GappedDistribution(model, evidence, limits, search, engine))
        evidence = evidence.with_gaps_filled(first_stage(model).symbols, limits)
    if model is not None:
        model = fitted_to(model, evidence)
    if _structure_of(model) == "paths":
        return _path_posterior(model, evidence, limits, search, engine)
    return _tree_posterior(model, evidence, limits, search)


def _tree_posterior(model: Any, evidence: Evidence, limits: Limits, search: Beam | None) -> TreePosterior:
    from pathsum.distributions.trees import tree_distribution
    from pathsum.posteriors.cascades import CascadePosterior
    from pathsum.posteriors.trees import TreePosterior

    if isinstance(model, tuple) or evidence.frames is not None:
        *machines, grammar = stages_of(model)
        return CascadePosterior(tuple(machines), cast(PCFG, grammar), evidence, limits, search)
    return TreePosterior(tree_distribution(model, evidence, limits, search))


def fitted_to(model: Stages, evidence: Evidence) -> Stages:
    """The model with any open alphabet closed over the input's symbols. It warns if the two seem not to match."""
    if evidence.frames is not None:
        _warn_if_unspelled(first_stage(model), evidence.frames)
    if any(stage.open_alphabet for stage in stages_of(model)):
        model = closed_over(model, evidence)
    first = first_stage(model)
    if first.backs_off and first.vocabulary.unknown:
        evidence.warn_if_foreign(first.vocabulary)
    return model


def _path_posterior(model: Any, evidence: Evidence, limits: Limits, search: Beam | None, engine: str) -> PathPosterior:
    return PathPosterior(PathDistribution(model, evidence, limits, search, engine))


def _with_input(model: Any, input: Any, length: int | None, limits: Limits) -> tuple[Any, Any]:
    """The model and its input, where the one holds the other or `length` stands for it."""
    if isinstance(model, Lattice | Frames) or holds_its_input(model):
        if input is not None or length is not None:
            raise PathsumError(f"a {type(model).__name__} takes no input: give it alone, or after a model")
        if isinstance(model, Frames):
            return model, model
        return (None, model) if isinstance(model, Lattice) else (model, np.arange(len(model)))
    if length is None:
        return model, input
    if input is not None:
        raise PathsumError("length= stands for any input of that length, so it cannot go with an input")
    symbols = first_stage(model).symbols
    length = whole_number(length, "length")
    limits.check("max_arcs", 10 * length * len(symbols), f"there are {length:,} slots of {len(symbols):,} words")
    return model, Lattice.from_slots([dict.fromkeys(symbols, 1)] * length)


def _warn_if_unspelled(model: Model, frames: Frames) -> None:
    """A model of whole words would find no path through letters, and could not say why."""
    if model.open_alphabet or model.vocabulary.unknown or not frames.has_names:
        return
    is_of_words = any(isinstance(word, str) and len(word) > 1 for word in model.symbols)
    if is_of_words and set(model.symbols).isdisjoint(frames.symbols):
        message = "the model reads none of the frames' symbols; put ps.lexicon(model, frames.symbols) before it"
        warnings.warn(message, PathsumWarning, stacklevel=7)
