"""Whatever users pass as a model or an input, in the forms that inference takes."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from io import IOBase
from itertools import pairwise
from typing import Any

import numpy as np

from fst import Input, from_pynini, is_fst
from grammars.algebra.graph import relabeled
from grammars.automata import Automaton, Transducer
from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.formats.objects import from_foreign
from grammars.formats.openfst.backoff import model_of
from grammars.formats.openfst.machines import as_lattice, as_transducer, to_raw, with_table_of
from grammars.frames import Frames
from grammars.lattice import Lattice
from grammars.lexicon import written_for
from grammars.limits import Limits
from grammars.model import Model, replaced
from grammars.support.memory import require_bytes
from grammars.vocabulary import ANY, UNKNOWN, Vocabulary, as_text, checked_token_type, coded, is_unobserved
from pathsum.table import Axis

Stages = Model | tuple[Model, ...]  # one model, or a cascade


def as_model(model: Any, token_type: str | None = None) -> Any:
    """One of our models, a tuple of them for a cascade, or a Lattice or Frames."""
    if token_type and _has_bare_labels(model):
        return model.cached(token_type, lambda: as_transducer(to_raw(model), token_type))
    if isinstance(model, (Model, Lattice, Frames)):
        return model
    if is_fst(model):
        return model_of(from_pynini(model), checked_token_type(token_type))
    if isinstance(model, list | tuple) and model:
        stages = tuple(as_model(stage, token_type) for stage in model)
        if len(stages) > 1 and not (all(map(_can_be_a_stage, stages[:-1])) and _can_end_a_cascade(stages[-1])):
            raise PathsumError("a cascade is a list of HMMs, automata and transducers, which may end with a PCFG")
        if len(stages) == 1:
            return stages[0]
        return (*(written_for(stage, reader) for stage, reader in pairwise(stages)), stages[-1])
    converted = from_foreign(model)
    if isinstance(converted, Model):
        return converted
    hint = ""
    if isinstance(model, str):
        hint = "; use ps.load for a file, or ps.example for a name"
    elif hasattr(model, "log_likelihoods"):
        hint = "; use its .model"
    raise PathsumError(f"a {type(model).__name__} is not a model{hint}")


def _can_be_a_stage(model: object) -> bool:
    return isinstance(model, Model) and model.structure == "paths" and not model.holds_input


def _can_end_a_cascade(model: object) -> bool:
    return _can_be_a_stage(model) or (isinstance(model, Model) and model.structure == "trees")


def _has_bare_labels(model: object) -> bool:
    """Whether it is a machine whose labels are numbers that stand for nothing yet."""
    if not isinstance(model, Transducer) or model.token_type is not None:
        return False
    return all(isinstance(symbol, int) for symbol in model.symbols)


def stages_of(model: Stages | None) -> tuple[Model, ...]:
    if model is None:
        return ()
    return model if isinstance(model, tuple) else (model,)


def tags_each_word(model: Stages | None) -> bool:
    """Whether it is one model with a state for each word of its input."""
    return isinstance(model, Model) and model.emits


def holds_its_input(model: object) -> bool:
    return isinstance(model, Model) and model.holds_input


def first_stage(model: Any) -> Any:
    return model[0] if isinstance(model, tuple) else model


def token_type_of(model: Any, token_type: str | None) -> str | None:
    return checked_token_type(token_type) or getattr(first_stage(model), "token_type", None)


def tokens_of(given: Any, token_type: str | None = None) -> Any:
    """A sequence of tokens. A str is split on whitespace, or into characters or bytes."""
    if isinstance(given, str):
        if token_type is None:
            return given.split()
        return list(given.encode(errors="surrogateescape").decode("latin-1") if token_type == "byte" else given)
    if hasattr(given, "detach") and not isinstance(given, IOBase):
        given = given.detach().cpu().numpy()
    if isinstance(given, np.ndarray):
        if given.ndim == 2 and given.shape[1] == 1:
            given = given[:, 0]
        if given.ndim != 1:
            raise PathsumError(
                f"an input array has shape {given.shape}; for probabilities use Frames or Lattice.from_frames"
            )
        if hasattr(given, "mask"):
            return [ANY if token is None else token for token in given.tolist()]
        return given.copy() if given.dtype.kind in "iu" else given.tolist()
    if isinstance(given, Mapping | set | frozenset | IOBase) or not isinstance(given, Iterable):
        raise PathsumError(
            f"an input is a str, a list of tokens, a Lattice or an acceptor, not a {type(given).__name__}"
        )
    return list(given.decode("latin-1") if isinstance(given, bytes) and token_type == "byte" else given)


def _as_tokens_or_lattice(tokens: Any) -> tuple[Any, Lattice | None, bool]:
    """The tokens, or a lattice if some are to be skipped; and whether one was not observed, which becomes ANY."""
    if not isinstance(tokens, list) or (kinds := set(map(type, tokens))) <= {str, int}:
        return tokens, None, False
    if str not in kinds:  # among words, a NaN is more likely a word such as "null" that a table reader has lost
        tokens = [ANY if is_unobserved(token) else token for token in tokens]
    has_gaps = any(token is ANY for token in tokens)
    if type(None) not in kinds:
        return tokens, None, has_gaps
    message = "None among the tokens is skipped, and takes no position; for a token that was not observed, use ps.ANY"
    warnings.warn(message, PathsumWarning, stacklevel=5)
    return None, Lattice.from_tokens(tokens), has_gaps


class Evidence(Input):
    """The input, read from whatever the user gave, with names for its positions and words for its faults."""

    def __init__(self, given: Any = None, token_type: str | None = None, model: Any = None) -> None:
        self.token_type = token_type
        tokens: Any = None
        lattice = frames = None
        self.has_gaps = False
        if isinstance(given, Lattice):
            lattice = given
            self.has_gaps = given.cached("has gaps", lambda: ANY in given.symbols)
        elif isinstance(given, Frames):
            frames = given
        elif not isinstance(given, (str, list)) and (is_fst(given) or isinstance(given, Automaton)):
            raw = from_pynini(given) if is_fst(given) else to_raw(given)
            lattice = as_lattice(with_table_of(first_stage(model), raw), token_type)
        elif given is not None:
            tokens = tokens_of(given, token_type)
            if model is not None and isinstance(tokens, list):
                tokens = first_stage(model).without_marks(tokens)
            if not isinstance(given, str):  # whose tokens are all words
                tokens, lattice, self.has_gaps = _as_tokens_or_lattice(tokens)
        super().__init__(tokens, lattice, frames)

    def with_gaps_filled(self, symbols: Sequence[Hashable], limits: Limits) -> Evidence:
        """As a lattice with an arc for each of these symbols wherever a token was not observed."""
        lattice = self.lattice
        is_gap = lattice.label == lattice.symbols.index(ANY)
        size = int(is_gap.sum()) * len(symbols)
        limits.check("max_arcs", size, f"the tokens that were not observed stand for {size:,} arcs")
        require_bytes(100 * size, "filling the input's gaps", "give fewer unobserved tokens at once")
        names, ids = coded([*(None if name is ANY else name for name in lattice.symbols), *symbols])
        arcs = np.repeat(np.arange(len(is_gap)), np.where(is_gap, len(symbols), 1))
        label = relabeled(lattice.label[arcs], ids)
        label[is_gap[arcs]] = np.tile(ids[len(lattice.symbols) :], int(is_gap.sum()))
        by_arc = {name: getattr(lattice, name) for name in ("source", "target", "log_weight", "times", "holds")}
        by_arc = {name: None if column is None else column[arcs] for name, column in by_arc.items()}
        return Evidence(replaced(lattice, symbols=names, label=label, **by_arc), self.token_type)

    def positions(self, name: str = "position", spare: int = 0) -> Axis:
        """A lattice's nodes, or a string's cuts less the last `spare`."""
        return Axis(name, range(max(self.node_count - spare, 0)) if self.is_line else self.lattice.nodes)

    def described(self) -> str:
        """In a few words."""
        if self.is_absent:
            return "no input"
        if self.is_string:
            return f"{len(self.tokens):,} tokens"
        return repr(self.lattice if self.frames is None else self.frames)[1:-1]

    @property
    def _all_words(self) -> Sequence[Hashable]:
        """A string's tokens in order, or the symbols of any other input."""
        if self.is_absent:
            return ()
        return self.words if self.is_string else self.symbols

    def warn_if_foreign(self, vocabulary: Vocabulary) -> None:
        """A language model reads any word as <unk>, so a mismatch of case or of symbols would pass unnoticed."""
        words = dict.fromkeys(self._all_words)
        if len(words) > 2 and sum(vocabulary.find(word) >= 0 for word in words) < len(words) / 4:
            message = f"the model reads most of the input's words as {vocabulary.unknown!r}; does their case match?"
            warnings.warn(message, PathsumWarning, stacklevel=3)

    def unknown_words(self, vocabulary: Vocabulary) -> str:
        """A clause that names the words that the vocabulary lacks, or nothing."""
        words = self._all_words
        places = np.flatnonzero(vocabulary.ids(words) == UNKNOWN).tolist()
        if not places:
            return ""
        unknown = list(dict.fromkeys(words[place] for place in places))
        where = f" (position {places[0]})" if self.is_string else ""
        return f"the model has no word {listed(unknown)}{where}{self._likely_cause(unknown[0], vocabulary)}"

    def _likely_cause(self, unknown: Hashable, vocabulary: Vocabulary) -> str:
        if isinstance(unknown, float) and not unknown.is_integer():
            return "; real numbers are no symbols, so bin them, or give their log densities as the scores of a Chain"
        if all(isinstance(symbol, int) for symbol in vocabulary.symbols) and not as_text(unknown).isdigit():
            return "; its symbols are numbers, so for a byte or UTF-8 machine give token_type= (--token-type)"
        if not self.is_string and isinstance(unknown, int):
            return "; if the input's labels are ids, give it its symbol table, or token_type= for characters"
        if any(vocabulary.find(case(as_text(unknown))) >= 0 for case in (str.upper, str.lower)):
            return "; case matters"
        return ""


def closed_over(model: Stages, evidence: Evidence) -> Stages:
    """Each stage with an open alphabet, adapted to the symbols that can reach it."""
    symbols: Sequence[Hashable] = () if evidence.is_absent else evidence.symbols
    stages = []
    for stage in stages_of(model):
        stages.append(stage.adapted_to(symbols))
        symbols = stages[-1].written_symbols
    return tuple(stages) if len(stages) > 1 else stages[0]
