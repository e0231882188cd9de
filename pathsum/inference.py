"""The front door."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from grammars.chain import Chain
from grammars.errors import PathsumError, unknown_name
from grammars.lattice import Lattice
from grammars.limits import Limits
from grammars.ngram import NgramModel
from grammars.pcfg import PCFG
from grammars.weights import whole_number
from pathsum.evidence import Evidence, as_model, first_stage, token_type_of
from pathsum.posteriors.base import Posterior

ENGINES = ("auto", "openfst")
DEFAULT_LIMITS = Limits()


def infer(
    model: Any,
    input: Any = None,
    *,
    engine: str = "auto",
    token_type: str | None = None,
    length: int | None = None,
    **limits: int,
) -> Posterior:
    """The distribution over hidden structures, given the input. Nothing is computed until it is asked a question.

    `model` is an HMM, PFSA, Transducer, Chain, PCFG or pynini.Fst, a list of machines to compose from the input
    outwards, or a Lattice on its own. `input` is a str, tokens, a Lattice or a pynini acceptor. With none, the
    distribution is over all of the model's structures, or those of `length` words.

    `token_type` is "byte" or "utf8" for machines over characters. The `limits` are max_arcs, max_length and max_states.
    """
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    model = as_model(model, token_type)
    bounds = limits_of(limits)
    if isinstance(model, Lattice | Chain):
        if input is not None or length is not None:
            raise PathsumError(f"a {type(model).__name__} takes no input: give it alone, or after a model")
        model, input = (None, model) if isinstance(model, Lattice) else (model, range(len(model)))
    elif length is not None:
        if input is not None:
            raise PathsumError("length= stands for any input of that length, so it cannot go with an input")
        symbols, length = first_stage(model).symbols, whole_number(length, "length")
        bounds.check("max_arcs", 10 * length * len(symbols), f"there are {length:,} slots of {len(symbols):,} words")
        input = Lattice.from_slots([dict.fromkeys(symbols, 1)] * length)
    evidence = Evidence(input, token_type_of(model, token_type), model)
    if isinstance(first := first_stage(model), NgramModel) and first.vocabulary.unknown:
        evidence.warn_if_foreign(first.vocabulary)
    if isinstance(model, PCFG):
        if engine != "auto":
            raise PathsumError("a grammar is not a finite-state machine, so the openfst engine cannot run it")
        from pathsum.posteriors.trees import TreePosterior

        return TreePosterior(model, evidence, bounds)
    from pathsum.posteriors.paths import PathPosterior

    return PathPosterior(model, evidence, bounds, engine)


def limits_of(options: dict[str, Any], others: Iterable[str] = ("engine", "token_type", "length")) -> Limits:
    """`others` are the caller's other options, of which a misspelt one lands here."""
    for name in options.keys() - vars(DEFAULT_LIMITS).keys():
        raise unknown_name("option", name, [*vars(DEFAULT_LIMITS), *others])
    return Limits(**options) if options else DEFAULT_LIMITS
