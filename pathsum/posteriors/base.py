"""The questions that every posterior answers, each written once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import islice
from numbers import Real
from typing import Any, Self

import numpy as np

from grammars.algebra.forest import Forest
from grammars.algebra.semiring import LOG, MAX
from grammars.display import Displayed
from grammars.errors import DivergenceError, NoPathError, PathsumError, unknown_name
from grammars.lattice import Lattice
from grammars.limits import Limits
from grammars.weights import Array, exp, log, whole_number
from pathsum import derivations
from pathsum.events import language as ev
from pathsum.evidence import Evidence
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
    def _reader(self, mode: int) -> Callable[[list[int]], dict[str, Any]]:
        """From a derivation's edges to the fields of a structure. It must not keep a chart alive."""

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
        self._require_mass(MAX)
        read = self._reader(MAX)

        def built(derivation: derivations.Derivation) -> Any:
            return self._structure(lambda: read(derivations.edges_of(derivation)))

        return map(built, derivations.best_first(self._forest(MAX)))

    def nbest(self, k: int) -> list[Any]:
        """The k best structures, or all if there are fewer."""
        return list(islice(self.ranked(), whole_number(k, "k")))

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
        read = self._reader(LOG)
        draws = derivations.drawn(self._forest(LOG), whole_number(n, "n"), generator, self._limits)
        return [self._structure(partial(read, edges)) for edges in draws]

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
        """The input, reweighted so that its paths sum to 1 and each arc has its posterior."""
        lattice = self._require_input("to_lattice")
        arcs, stops = self._input_counts()
        leaving = np.bincount(lattice.source, arcs, len(stops)) + stops
        leaving[leaving == 0] = 1
        return lattice.reweighted(log(arcs / leaving[lattice.source]), log(stops / leaving))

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
        narrower = self._restricted(ev.checked_event(event))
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
            atoms = feature.atoms if isinstance(feature, ev.Count) else ev.countable(ev.checked_event(feature))
            return self.prob(feature) if atoms is None else self._expected_count(atoms)  # type: ignore[arg-type]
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

    def _floor(self, weight: float) -> float:
        """A little under `weight`, so that rounding never prunes a structure of that weight."""
        return weight - 1e-7 - 1e-12 * abs(weight)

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
        if not isinstance(other, type(self)) or not _same_input(self._evidence, other._evidence):
            raise PathsumError("cross_entropy and kl compare two posteriors of one kind over the same input")
        self._require_mass()
        other._require_mass()
        if any(test(self) for test in other._conditions if test not in self._conditions):
            return math.inf
        expected = self._expected_log_weight(other)
        if not other._evidence.is_string and other.lattice is not None:
            arcs, stops = self._input_counts()
            expected += weighted_sum(arcs, other.lattice.log_weight) + weighted_sum(stops, other.lattice.log_stop)
        return max(0.0, other.log_total - expected)

    def _expected_log_weight(self, other: Posterior) -> float:
        """Of the other's models, under our posterior."""
        if len(self._models) != len(other._models):
            raise PathsumError("the two posteriors come from different numbers of models, so their paths differ")
        total = 0.0
        for mine, theirs, counts in zip(self._models, other._models, self._parameter_counts()):
            if (counts == np.inf).any():
                return -math.inf
            log_weights = theirs.parameters().log_weights
            total += weighted_sum(counts, log_weights if mine is theirs else self._by_name(mine, theirs, log_weights))
        return total

    def _by_name(self, mine: Any, theirs: Any, log_weights: Array) -> Array:
        """Their log weights, in the order of our parameters."""
        if type(mine) is not type(theirs):
            raise PathsumError(f"a {type(mine).__name__} and a {type(theirs).__name__} have different structures")
        for word in self.lattice.symbols if self.lattice and hasattr(mine, "vocabulary") else ():
            ids = mine.vocabulary.id(word), theirs.vocabulary.id(word)
            if min(ids) >= 0 and mine.symbols[ids[0]] != theirs.symbols[ids[1]]:
                raise PathsumError(
                    f"the two models read {word!r} as different symbols, so their weights do not line up"
                )
        names, ours = theirs.parameter_names(), mine.parameter_names()
        lookup = dict(zip(_told_apart(names), log_weights.tolist()))
        free_stop = 0.0 if all(name[0] != "stop" for name in names) else -math.inf

        def find(name: tuple[Any, ...], repeat: int) -> float:
            if name[0] == "transition" and (name, repeat) not in lookup:
                name = name[:3]  # a Chain with one matrix for all steps
            return lookup.get((name, repeat), free_stop if name[0] == "stop" else -math.inf)

        return np.array([find(*name) for name in _told_apart(ours)])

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


def weighted_sum(counts: Array, values: Array) -> float:
    used = counts > 0
    return float(counts[used] @ values[used]) if (values[used] > -np.inf).all() else -math.inf


def _defined(value: float, what: str) -> float:
    if math.isnan(value):
        raise DivergenceError(f"{what} is a difference of two infinite sums")
    return value


def _told_apart(names: list[tuple[Hashable, ...]]) -> Iterator[tuple[tuple[Hashable, ...], int]]:
    """Parallel arcs and repeated rules are matched in their order."""
    seen: Counter[tuple[Hashable, ...]] = Counter()
    for name in names:
        seen[name] += 1
        yield name, seen[name]


def _same_input(mine: Evidence, theirs: Evidence) -> bool:
    if mine.is_absent or theirs.is_absent:
        return mine.is_absent == theirs.is_absent
    one, other = mine.lattice, theirs.lattice
    same_arcs = np.array_equal(one.source, other.source) and np.array_equal(one.target, other.target)
    return same_arcs and one.start_node == other.start_node and one.words == other.words
