"""The questions that every posterior answers, each written once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from numbers import Real
from typing import Any, Self

import numpy as np

from grammars.algebra.forest import Forest
from grammars.algebra.semiring import LOG, MAX
from grammars.display import Displayed
from grammars.errors import DivergenceError, NoPathError, PathsumError, unknown_name
from grammars.lattice import Lattice
from grammars.lazy import cached_property
from grammars.limits import Limits
from grammars.ngram import NgramModel
from grammars.weights import Array, exp, log, whole_number
from pathsum import derivations
from pathsum.events import language as ev
from pathsum.evidence import Evidence
from pathsum.posteriors.cross_entropy import cross_entropy
from pathsum.ranking import best_first
from pathsum.structures import Reading, Structure, Word
from pathsum.table import Table

DECODERS = ("viterbi", "marginal", "edge", "greedy", "beam", "mbr", "consensus")


class Posterior(Displayed, ABC):
    """A distribution over paths or parses. `log_total` is -inf if the evidence is impossible, and a question that
    needs a distribution then raises NoPathError.
    """

    def __init__(self, model: Any, evidence: Evidence, limits: Limits) -> None:
        self.model, self._evidence, self._limits = model, evidence, limits
        # Each test says whether another posterior has mass where this one was told to have none.
        self._conditions: tuple[Callable[[Any], bool], ...] = ()
        self._whole: Posterior | None = None

    # What paths and trees supply.

    @abstractmethod
    def _total(self, mode: int) -> float: ...

    @abstractmethod
    def _forest(self, mode: int) -> Forest: ...

    @abstractmethod
    def _reader(self, mode: int) -> Callable[[derivations.Derivation], Any]:
        """From a derivation in that forest to its Path or Parse."""

    @abstractmethod
    def _restricted(self, event: ev.Event) -> Self: ...

    @abstractmethod
    def _expected_count(self, atoms: tuple[ev.Atom, ...]) -> float: ...

    @abstractmethod
    def _parts(self) -> Iterable[tuple[Any, float]]:
        """Each arc or rule use, with its expected count."""

    @abstractmethod
    def _input_counts(self) -> tuple[Array, Array]:
        """The expected use of each arc of the input, and of stopping at each node."""

    @abstractmethod
    def _parameter_counts(self) -> list[Array]:
        """For each model of `_models`, the expected use of each of its weights."""

    @abstractmethod
    def _word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        """(state names, input arc, state, posterior) of each way to read a word."""

    @abstractmethod
    def _pruned(self, threshold: float | None, beam: float | None, coarse: Mapping[Any, Hashable] | None) -> Self: ...

    @abstractmethod
    def _decoded(self, method: str, **options: Any) -> Any: ...

    @abstractmethod
    def _best_strings(self, on: str | None) -> Iterator[Reading]: ...

    @abstractmethod
    def _why_impossible(self) -> str: ...

    @abstractmethod
    def marginals(self) -> Table:
        """[position, state] or [start, end, label]: a probability, or an expected count where it can recur."""

    @abstractmethod
    def max_marginals(self) -> Table:
        """Indexed like `marginals`: the log weight of the best structure that has it."""

    _structure_type: type[Structure]

    # Totals.

    @cached_property
    def log_total(self) -> float:
        """The log of the summed weight of all structures."""
        return self._total(LOG)

    @property
    def total(self) -> float:
        return exp(self.log_total)

    @property
    def lattice(self) -> Lattice | None:
        """The input as a lattice, or None if there is none."""
        return None if self._evidence.is_absent else self._evidence.lattice

    def _require_mass(self, mode: int = LOG) -> None:
        if (self.log_total if mode == LOG else self._total(MAX)) > -np.inf:
            return
        if self._whole is not None:
            self._whole._require_mass(mode)
            raise NoPathError("nothing is left: the input is possible, but not under the conditions given")
        raise NoPathError(self._why_impossible())

    def _require_input(self, question: str) -> Lattice:
        if self._evidence.is_absent:
            raise PathsumError(f"{question} is about the input, and there is none")
        self._require_mass()
        return self._evidence.lattice

    def count(self) -> int | float:
        """The exact number of structures of nonzero weight, or inf."""
        forest = self._possible_forest()
        return 0 if forest is None else derivations.counted(forest, self._limits)

    @abstractmethod
    def _possible_forest(self) -> Forest | None:
        """With every weight 1, so that nothing diverges. None if there is no structure."""

    # Structures.

    def _structure(self, build: Callable[[], dict[str, Any]]) -> Any:
        return self._structure_type(build, lambda: self.log_total)

    def best(self) -> Any:
        """The Path or Parse of greatest weight."""
        return self.nbest(1)[0]

    def ranked(self) -> Iterator[Any]:
        """All structures, best first, found as they are asked for."""
        return self._ranked(None)

    def _ranked(self, most: int | None) -> Iterator[Any]:
        self._require_mass(MAX)
        return map(self._reader(MAX), best_first(self._forest(MAX), most))

    def nbest(self, k: int) -> list[Any]:
        """The k best structures, or all if there are fewer."""
        return list(self._ranked(whole_number(k, "k")))

    def nbest_strings(self, k: int, on: str | None = None) -> list[Reading]:
        """The k likeliest distinct strings, each summed over its paths or parses: a transducer's outputs, or else
        the words read. `on` is as in `ps.string`.
        """
        self._require_mass()
        return list(islice(self._best_strings(on and ev.checked_channel(on)), whole_number(k, "k")))

    def sample(self, n: int = 1, seed: Any = None) -> list[Any]:
        """n independent draws. `seed` is a whole number or a NumPy generator."""
        self._require_mass()
        generator = np.random.default_rng(
            seed if seed is None or hasattr(seed, "random") else whole_number(seed, "seed")
        )
        draws = derivations.drawn(self._forest(LOG), whole_number(n, "n"), generator, self._limits)
        return list(map(self._reader(LOG), draws))

    def decode(self, method: str = "viterbi", **options: Any) -> Any:
        """One answer, chosen by "viterbi", "marginal", "edge", "greedy", "beam", "mbr" or "consensus".

        "greedy" and "beam" take reverse=True to run right to left, "beam" takes width=, and "mbr" takes cost=.
        """
        if method not in DECODERS:
            raise unknown_name("decoder", method, DECODERS)
        allowed = {"greedy": ["reverse"], "beam": ["width", "reverse"], "mbr": ["cost"]}.get(method, [])
        for name in options.keys() - set(allowed):
            raise unknown_name(f"option of the {method} decoder:", name, allowed)
        if method == "viterbi":
            return self.best()
        if method == "consensus":
            from pathsum.decoding.consensus import consensus_path

            return consensus_path(self)
        return self._decoded(method, **options)

    # The input.

    def arc_marginals(self) -> Array:
        """The posterior of each arc of the input, in the order given."""
        self._require_input("arc_marginals")
        return self._input_counts()[0].copy()

    def to_lattice(self) -> Lattice:
        """The input, reweighted so that its paths sum to 1 and each arc has its posterior. A whole path need not
        have its own: where paths meet, the lattice forgets what the model knew of their past.
        """
        lattice = self._require_input("to_lattice")
        arcs, stops = self._input_counts()
        return lattice.reweighted(log(arcs), log(stops)).normalized()

    @property
    def _tags_words(self) -> bool:
        """Whether a word's state says something about it, which a language model's history does not."""
        return bool(self._models) and not isinstance(self._models[-1], NgramModel)

    def confusion_network(self) -> Lattice:
        """The input's words in slots that each sum to 1, where None is no word. Read them with `.slots()`."""
        from pathsum.decoding.consensus import confusion_network

        return confusion_network(self)

    def words(self, path: Structure | None = None) -> list[Word]:
        """The words of the best structure, or of this one, with their times, states and confidences."""
        from pathsum.decoding.consensus import words

        self._require_input("words")
        return words(self, self.best() if path is None else path)

    # Events.

    def given(self, event: ev.Event) -> Self:
        """The posterior over the structures in which the event holds. Its total is their summed weight."""
        narrower = self._restricted(ev.checked_depth(ev.checked_event(event)))
        return self._conditioned(narrower, lambda other: other.log_prob(~event) > -np.inf)

    def _conditioned(self, narrower: Self, is_broken_by: Callable[[Any], bool]) -> Self:
        narrower._whole, narrower._conditions = self, (*self._conditions, is_broken_by)
        return narrower

    @property
    def kept_mass(self) -> float:
        """After `given` or `prune`: the share of the earlier posterior that is left."""
        if self._whole is None:
            return 1.0
        self._whole._require_mass()
        return math.exp(min(0.0, self.log_total - self._whole.log_total))

    def log_prob(self, event: ev.Event) -> float:
        self._require_mass()
        return min(0.0, self.given(event).log_total - self.log_total)

    def prob(self, event: ev.Event) -> float:
        return math.exp(self.log_prob(event))

    def expect(self, feature: ev.Event | ev.Count | Callable[[Any], float]) -> float:
        """The expected count of what can be counted, the probability of any other event, or the expected sum of a
        function over a path's arcs (see `Arc`) or a parse's rules (see `RuleUse`).
        """
        self._require_mass()
        if not callable(feature):
            if isinstance(feature, ev.Count):
                return self._expected_count(feature.atoms)
            atoms = ev.countable(ev.checked_event(feature))
            return self.prob(feature) if atoms is None else self._expected_count(atoms)
        total = 0.0
        for part, count in self._parts():
            value = feature(part)
            if not isinstance(value, Real | np.bool_) or math.isnan(value):
                raise PathsumError(f"the function gave {value!r} for {part!r}; it must give a number")
            total += float(value) * count if value and count else 0.0
        return _defined(total, "the expectation")

    def prune(
        self, threshold: float | None = None, *, beam: float | None = None, coarse: Mapping[Any, Hashable] | None = None
    ) -> Self:
        """Without the states, constituents and input arcs whose posterior is under `threshold`, or whose best structure
        is more than `beam` nats behind the best. `coarse` maps states or labels to groups, and drops only what the
        merged model proves to be off the best structure. The result's `kept_mass` says how much is left.
        """
        if [threshold, beam, coarse].count(None) != 2:
            raise PathsumError("prune takes one of threshold, beam= and coarse=")
        for name, value in ("threshold", threshold), ("beam", beam):
            if value is not None and not (isinstance(value, Real) and value >= 0):
                raise PathsumError(f"{name} must be a number, 0 or more, not {value!r}")
        if coarse is not None and not isinstance(coarse, Mapping):
            raise PathsumError("coarse must be a dict from states or labels to the groups that merge them")
        self._require_mass(MAX if threshold is None else LOG)
        pruned = self._pruned(threshold, beam, coarse)
        if threshold is not None and pruned.log_total == -np.inf:
            raise NoPathError(f"nothing is left above the threshold {threshold}; lower it, or prune by beam=")
        return pruned

    # Information.

    @property
    def _models(self) -> tuple[Any, ...]:
        return self.model if isinstance(self.model, tuple) else () if self.model is None else (self.model,)

    def entropy(self) -> float:
        """In nats, over whole structures."""
        return self.cross_entropy(self)

    def cross_entropy(self, other: Posterior) -> float:
        """The expected -log probability, under `other`, of a structure drawn from this posterior.

        Both must have the same input, though a lattice's weights may differ. States and rules are matched by name.
        """
        return cross_entropy(self, other)

    def kl(self, other: Posterior) -> float:
        """The Kullback-Leibler divergence from this posterior to `other`, in nats."""
        return max(0.0, _defined(self.cross_entropy(other) - self.entropy(), "the divergence"))

    def __repr__(self) -> str:
        model = " then ".join(repr(model)[1:-1].split(":")[0] for model in self._models) or "the input alone"
        evidence = self._evidence
        given = (
            "no input"
            if evidence.is_absent
            else f"{len(evidence.tokens):,} tokens"
            if evidence.is_string
            else repr(self.lattice)[1:-1]
        )
        try:
            total = f"log total {self.log_total:.6g}"
        except PathsumError as error:
            total = str(error)
        return f"<Posterior: {model}; {given}; {total}>"


def _defined(value: float, what: str) -> float:
    if math.isnan(value):
        raise DivergenceError(f"{what} is a difference of two infinite sums")
    return value
