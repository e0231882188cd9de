"""The questions that every posterior answers, each written once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from itertools import islice
from numbers import Real
from operator import methodcaller
from typing import Any, Generic, Self, cast

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.errors import DivergenceError, NoPathError, PathsumError, unknown_name
from grammars.lattice import Lattice
from grammars.model import Model
from grammars.support.display import Displayed
from grammars.support.options import checks_options
from grammars.weights import Array, exp, log, numbered, whole_number
from pathsum.decoding.consensus import confusion_network, consensus_path, words
from pathsum.distributions.base import Distribution, Hidden, required_input
from pathsum.events import language as ev
from pathsum.structures import Reading, Spoken, Structure, Word
from pathsum.table import Axis, Table

DECODERS = ("viterbi", "marginal", "edge", "greedy", "beam", "mbr", "consensus")

Recipe = tuple[Callable[..., Any], ...]  # a call that makes a posterior, and then the calls that narrow it


class Posterior(Displayed, ABC, Generic[Hidden]):
    """A distribution over paths or parses. `log_total` is -inf if the evidence is impossible, and a question that
    needs a distribution then raises NoPathError.
    """

    _recipe: Recipe = ()

    def __init__(self, distribution: Distribution[Hidden]) -> None:
        self._distribution = distribution

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the calls that made the posterior. Its sums, which can be far larger, are worked out again."""
        return _remade, (self._recipe,)

    @property
    def model(self) -> Any:
        """The model, a tuple of them for a cascade, or None for a lattice on its own."""
        return self._distribution.model

    # What each kind of posterior chooses.

    @abstractmethod
    def _pruned(
        self, threshold: float | None, beam: float | None, coarse: Mapping[Any, Hashable] | None
    ) -> Distribution[Hidden]: ...

    @abstractmethod
    def _decoded(self, method: str, options: dict[str, Any]) -> Hidden: ...

    @abstractmethod
    def _best_strings(self, on: str | None) -> Iterator[Reading]: ...

    def _narrowed(self, distribution: Distribution[Hidden], call: Callable[[Any], Any]) -> Self:
        """The posterior of the narrower distribution, which that call on this posterior gives."""
        narrower = object.__new__(type(self))
        vars(narrower).update(vars(self), _distribution=distribution, _recipe=(*self._recipe, call))
        return narrower

    def _of_words(self, on: str | None) -> Distribution[Any]:
        """The distribution whose input arcs are the words asked for."""
        checked_side(on)
        return self._distribution

    def _words(self, path: Structure, on: str | None) -> list[Word]:
        return words(self._of_words(on), path)

    # Totals.

    @property
    def log_total(self) -> float:
        """The log of the summed weight of all structures."""
        return self._distribution.log_total

    @property
    def total(self) -> float:
        return exp(self.log_total)

    @property
    def is_exact(self) -> bool:
        """False if `beam=` or `width=` dropped anything. Every question is then about what was kept."""
        return self._distribution.is_exact

    @property
    def lattice(self) -> Lattice | None:
        """The input as a lattice, or None if there is none."""
        return None if self._distribution.evidence.is_absent else self._distribution.evidence.lattice

    def count(self) -> int | float:
        """The exact number of structures of nonzero weight, or inf."""
        return self._distribution.count()

    def marginals(self) -> Table:
        """[position, state] or [start, end, label]: a probability, or an expected count where it can recur."""
        return self._distribution.marginals(LOG)

    def max_marginals(self) -> Table:
        """Indexed like `marginals`: the log weight of the best structure that has it."""
        return self._distribution.marginals(MAX)

    # Structures.

    def best(self) -> Hidden:
        """The Path or Parse of greatest weight."""
        return self._distribution.best()

    def ranked(self) -> Iterator[Hidden]:
        """All structures, best first, found as they are asked for."""
        return self._distribution.ranked(None)

    def nbest(self, k: int) -> list[Hidden]:
        """The k best structures, or all if there are fewer."""
        return list(self._distribution.ranked(whole_number(k, "k")))

    def nbest_strings(self, k: int, on: str | None = None) -> list[Reading]:
        """The k likeliest distinct strings, each summed over its paths or parses: a transducer's outputs, or else
        the words read. `on` is as in `ps.string`.
        """
        self._distribution.require_mass()
        readings = islice(self._best_strings(on and ev.checked_channel(on)), whole_number(k, "k"))
        return sorted(readings, key=lambda reading: -reading.prob)

    def sample(self, n: int = 1, seed: int | np.random.Generator | None = None) -> list[Hidden]:
        """n independent draws. `seed` is a whole number or a NumPy generator."""
        self._distribution.require_mass()
        if seed is not None and not hasattr(seed, "random"):
            seed = whole_number(seed, "seed")
        generator = np.random.default_rng(seed)
        return self._distribution.samples(whole_number(n, "n"), generator)

    @checks_options
    def decode(
        self,
        method: str = "viterbi",
        *,
        width: int | None = None,
        reverse: bool | None = None,
        cost: float | None = None,
    ) -> Hidden:
        """One answer, chosen by "viterbi", "marginal", "edge", "greedy", "beam", "mbr" or "consensus".

        "greedy" and "beam" take reverse=True to run right to left, "beam" takes width=, and "mbr" takes cost=.
        """
        if method not in DECODERS:
            raise unknown_name("decoder", method, DECODERS)
        given = {"width": width, "reverse": reverse, "cost": cost}
        options = {name: value for name, value in given.items() if value is not None}
        allowed = {"greedy": ["reverse"], "beam": ["width", "reverse"], "mbr": ["cost"]}.get(method, [])
        for name in options.keys() - set(allowed):
            raise unknown_name(f"option of the {method} decoder:", name, allowed)
        if method == "viterbi":
            return self.best()
        if method == "consensus":
            return cast(Hidden, consensus_path(self._of_words(None)))
        return self._decoded(method, options)

    # The input.

    def arc_marginals(self) -> Array:
        """The posterior of each arc of the input, in the order given."""
        required_input(self._distribution, "arc_marginals")
        return self._distribution.input_counts()[0].copy()

    def to_lattice(self, on: str | None = None) -> Lattice:
        """The input, reweighted so that its paths sum to 1 and each arc has its posterior. A whole path need not
        have its own: where paths meet, the lattice forgets what the model knew of their past.

        With `on="output"`, which is the default for Frames, it is a lattice of the words written, with their times.
        """
        source = self._of_words(on)
        lattice = required_input(source, "to_lattice")
        arcs, stops = source.input_counts()
        return lattice.reweighted(log(arcs), log(stops)).normalized()

    def confusion_network(self, on: str | None = None) -> Lattice:
        """The words in slots that each sum to 1, where None is no word. Read them with `.slots()`."""
        return confusion_network(self._of_words(on))

    def words(self, path: Structure | None = None, on: str | None = None) -> list[Word]:
        """The words of the best structure, or of this one, with their times, states and confidences.

        They are those read, or with `on="output"` those written, which is the default for Frames.
        """
        if self._distribution.evidence.is_absent:
            raise PathsumError("words is about the input, and there is none")
        self._distribution.require_mass()
        found = self._words(self.best() if path is None else path, on)
        frames = self._distribution.own_evidence.frames
        return found if frames is None else Spoken.of(found, frames)

    # Events.

    def given(self, event: ev.Event) -> Self:
        """The posterior over the structures in which the event holds. Its total is their summed weight."""
        return self._narrowed(self._distribution.given(event), methodcaller("given", event))

    @property
    def kept_mass(self) -> float:
        """After `given` or `prune`: the share of the earlier posterior that is left."""
        whole = self._distribution.whole
        if whole is None:
            return 1.0
        whole.require_mass()
        return math.exp(min(0.0, self.log_total - whole.log_total))

    def log_prob(self, event: ev.Event) -> float:
        return self._distribution.log_prob(event)

    def prob(self, event: ev.Event) -> float:
        return math.exp(self.log_prob(event))

    def expect(self, feature: ev.Event | ev.Count | Callable[[Any], float]) -> float:
        """The expected count of what can be counted, the probability of any other event, or the expected sum of a
        function over a path's arcs (see `Arc`) or a parse's rules (see `RuleUse`).
        """
        self._distribution.require_mass()
        if not callable(feature):
            if isinstance(feature, ev.Count):
                return self._distribution.expected_count(feature.atoms)
            atoms = ev.countable(ev.checked_event(feature))
            return self.prob(feature) if atoms is None else self._distribution.expected_count(atoms)
        total = 0.0
        for part, count in self._distribution.parts():
            value = feature(part)
            if not isinstance(value, Real | np.bool_) or math.isnan(value):
                raise PathsumError(f"the function gave {value!r} for {part!r}; it must give a number")
            if value and count:  # zero times infinity is zero here
                total += float(value) * count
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
        self._distribution.require_mass(MAX if threshold is None else LOG)
        pruned = self._pruned(threshold, beam, coarse)
        if threshold is not None and pruned.log_total == -np.inf:
            raise NoPathError(f"nothing is left above the threshold {threshold}; lower it, or prune by beam=")
        groups = None if coarse is None else dict(coarse)
        return self._narrowed(pruned, methodcaller("prune", threshold, beam=beam, coarse=groups))

    def parameter_counts(self) -> Any:
        """For each weight of the model, by name, its expected number of uses: d log_total / d log weight.

        The answer is a table with one axis, whose keys are such as ("transition", "NN", "V"); for a cascade, a list
        with a table for each machine. Weights that share a name are added up.
        """
        self._distribution.require_mass()
        if not self._distribution.models:
            raise PathsumError("a lattice on its own has no model; its own weights' counts are arc_marginals()")
        tables = list(map(_by_name, self._distribution.own_models, self._distribution.own_parameter_counts()))
        return tables if len(tables) > 1 else tables[0]

    # Information.

    def entropy(self) -> float:
        """In nats, over whole structures."""
        return self.cross_entropy(self)

    def cross_entropy(self, other: Posterior[Any]) -> float:
        """The expected -log probability, under `other`, of a structure drawn from this posterior.

        Both must have the same input, though a lattice's weights may differ. States and rules are matched by name.
        """
        from pathsum.questions.cross_entropy import cross_entropy  # which imports every kind of distribution

        if not isinstance(other, Posterior):
            raise PathsumError(f"cross_entropy and kl compare two posteriors, not one with a {type(other).__name__}")
        return cross_entropy(self._distribution, other._distribution)

    def kl(self, other: Posterior[Any]) -> float:
        """The Kullback-Leibler divergence from this posterior to `other`, in nats."""
        return max(0.0, _defined(self.cross_entropy(other) - self._entropy_beside(other), "the divergence"))

    def _entropy_beside(self, other: Posterior[Any]) -> float:
        """Over the structures by which it is compared with the other."""
        return self.entropy()

    def __repr__(self) -> str:
        model = " then ".join(repr(model)[1:-1].split(":")[0] for model in self._distribution.models)
        given = self._distribution.evidence.described()
        try:
            total = f"log total {self.log_total:.6g}"
        except PathsumError as error:
            total = str(error)
        return f"<Posterior: {model or 'the input alone'}; {given}; {total}>"


def with_recipe(make: Callable[..., Posterior[Any]], *arguments: Any) -> Posterior[Any]:
    """The posterior that `make` gives, which remembers this call so that it can be pickled."""
    post = make(*arguments)
    post._recipe = (partial(with_recipe, make, *arguments),)
    return post


def _remade(recipe: Recipe) -> Posterior[Any]:
    make, *calls = recipe
    post = make()
    for call in calls:
        post = call(post)
    return post


def distribution_of(post: Posterior[Hidden]) -> Distribution[Hidden]:
    """The inner interface, for our own code that needs more than the public questions give."""
    return post._distribution


def checked_side(on: str | None) -> str | None:
    if on not in (None, "symbols", "output"):
        raise unknown_name("side for words:", on, ["symbols", "output"])
    return on


def _by_name(model: Model, counts: Array) -> Table:
    def named() -> tuple[Axis, Array]:
        names = model.parameter_names()
        index = numbered(names)
        return Axis("parameter", tuple(index)), np.array([index[name] for name in names], np.int64)

    axis, place = model.cached("parameter axis", named)
    return Table([axis], np.bincount(place, counts, len(axis.labels)))


def _defined(value: float, what: str) -> float:
    if math.isnan(value):
        raise DivergenceError(f"{what} is a difference of two infinite sums")
    return value
