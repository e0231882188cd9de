"""What is wrong with a model or a lattice, short of running it on input."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fst import from_pynini, is_fst
from grammars.algebra.ngram_trie import generations
from grammars.automata import Automaton, Transducer
from grammars.chain import Chain
from grammars.errors import DivergenceError, LimitError, PathsumError, listed
from grammars.formats.objects import from_foreign
from grammars.formats.openfst.backoff import model_of
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.ngram import BackoffModel
from grammars.pcfg import PCFG
from grammars.transforms.usefulness import Step, productive, reachable, rule_steps
from grammars.vocabulary import EPSILON, decoded
from grammars.weights import Array, exp, log, log_sum, log_sum_by
from pathsum.inference import infer

TOLERANCE = 1e-6
NGRAM_TOLERANCE = 1e-3  # ARPA files keep about four digits
_ENDLESS = "with no stop weights, each length has a distribution of its own"
Row = tuple[Hashable, ...]


@dataclass(frozen=True, repr=False)
class Report:
    """`unnormalized` maps each row that does not sum to 1, such as ("emissions", "NN"), to its sum.

    No start leads to what is `unreachable`, nothing finishes from what is `unproductive`, and what is `undefined` is
    used but has no rules or emissions. `log_total` is inf if the sum diverges, and None where `note` says why there
    is none. `lost_mass`, the probability of never finishing, is None unless every row is a distribution.
    """

    model: str
    unnormalized: dict[Row, float] = field(default_factory=dict)
    unreachable: tuple[Hashable, ...] = ()
    unproductive: tuple[Hashable, ...] = ()
    undefined: tuple[Hashable, ...] = ()
    log_total: float | None = None
    lost_mass: float | None = None
    note: str | None = None

    @property
    def total(self) -> float | None:
        return None if self.log_total is None else exp(self.log_total)

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def problems(self) -> list[str]:
        """One line for each kind of problem, with its first few cases."""
        found = []
        if self.unnormalized:
            rows = [_Sum(row, total) for row, total in self.unnormalized.items()]
            found.append(f"rows that do not sum to 1: {listed(rows, 4)}")
        for what, names in [
            ("used but never defined", self.undefined),
            ("unreachable from the start", self.unreachable),
            ("unable to finish", self.unproductive),
        ]:
            if names:
                found.append(f"{what}: {listed(names)}")
        if self.log_total == math.inf:
            found.append(f"the total weight is infinite: {self.note}")
        elif self.lost_mass:
            found.append(f"{self.lost_mass:.6g} of the probability is lost to infinite derivations")
        elif self.log_total == -math.inf:
            found.append("every input is impossible")
        return found

    def __repr__(self) -> str:
        lines = [self.model]
        if self.log_total is None:
            lines.append(f"no total weight: {self.note}")
        elif self.log_total < math.inf:
            extreme = 700 < abs(self.log_total) < math.inf
            lines.append(f"total weight exp({self.log_total:.9g})" if extreme else f"total weight {self.total:.9g}")
        return "\n".join(lines + ([f"problem: {problem}" for problem in self.problems] or ["no problems"]))


@dataclass
class _Sum:
    row: Row
    total: float

    def __repr__(self) -> str:
        return f"{self.row[0]}{' of ' if self.row[1:] else ''}{listed(self.row[1:])} ({self.total:.7g})"


def check(model: Any) -> Report:
    """Look for rows that do not sum to 1, useless and undefined symbols or states, and lost or infinite weight."""
    model = model_of(from_pynini(model)) if is_fst(model) else from_foreign(model)
    report = _structure(model)
    if report.note:
        return report
    try:
        log_total = infer(model).log_total
    except DivergenceError as error:
        return replace(report, log_total=math.inf, note=str(error))
    except LimitError as error:
        return replace(report, note=str(error))
    if report.unnormalized or report.undefined or isinstance(model, Chain):
        return replace(report, log_total=log_total)
    lost = 1 - exp(log_total)
    # An ARPA file's rounding adds up along a sentence, and would pass for lost mass.
    if lost < TOLERANCE or (model.backs_off and not report.unproductive):
        lost = 0.0
    return replace(report, log_total=log_total, lost_mass=lost)


def _structure(model: Any) -> Report:
    """All but the total. A `note` says that the model is not meant to have one."""
    if isinstance(model, PCFG):
        return _grammar(model)
    if isinstance(model, HMM):
        return _hmm(model)
    if isinstance(model, Automaton):
        return _automaton(model)
    if isinstance(model, Lattice):
        rows = _off("arcs", model.nodes, _leaving(model, model.log_stop))
        steps = _steps(model.source, model.target, model.log_weight, model.log_stop)
        return Report(repr(model), rows, *_useless(model.nodes, steps, [model.start_node]))
    if isinstance(model, Chain):
        return Report(repr(model))
    raise PathsumError(f"check takes one model or lattice, not a {type(model).__name__}; for a file use load")


def _grammar(pcfg: PCFG) -> Report:
    names, weights = pcfg.nonterminals, pcfg.parameters()
    defined = len({rule.lhs for rule in pcfg.rules})  # these come first among the nonterminals
    steps = rule_steps(rule for rule in pcfg.rules if rule.weight > 0)
    reached, finishes = reachable(steps, [pcfg.start]), productive(steps)
    return Report(
        repr(pcfg),
        _off("rules", names, log_sum_by(weights.row, weights.log_weights, defined)),
        tuple(name for name in names[:defined] if name not in reached),
        tuple(name for name in names[:defined] if name not in finishes),
        names[defined:],
    )


def _hmm(hmm: HMM) -> Report:
    size = len(hmm.states)
    transitions = hmm.sparse_transitions
    weights = hmm.parameters()
    sums = log_sum_by(weights.row, weights.log_weights, 1 + size + len(hmm.tags))
    emitted = sums[1 + size :]
    rows = _start(log(hmm.start)) | _off("transitions", hmm.states, sums[1 : 1 + size])
    rows |= _off("emissions", hmm.tags, np.where(emitted > -np.inf, emitted, 0))
    # A state that cannot emit is a dead end.
    emits = emitted[hmm.tag_of]
    log_weight = log(transitions.value) + emits[transitions.row]
    steps = _steps(transitions.row, transitions.column, log_weight, emits + log(_or(hmm.stop, 1)))
    unreachable, unproductive = _useless(hmm.states, steps, np.flatnonzero(hmm.start).tolist())
    silent = {state for state, weight in zip(hmm.states, emits) if weight == -np.inf}
    return Report(
        repr(hmm),
        rows,
        unreachable,
        tuple(state for state in unproductive if state not in silent),
        tuple(tag for tag, weight in zip(hmm.tags, emitted) if weight == -np.inf),
        note=_ENDLESS if hmm.stop is None else None,
    )


def _automaton(model: Automaton) -> Report:
    size = len(model.states)
    note = _ENDLESS if model.log_stop is None else None
    steps = _steps(model.source, model.target, model.log_weight, np.zeros(size) + _or(model.log_stop, 0))
    log_stop = np.zeros(size) + _or(model.log_stop, -np.inf)
    if isinstance(model, BackoffModel):
        rows = _off("arcs", model.states, _backed_off_sums(model, log_stop), NGRAM_TOLERANCE)
        longer = np.flatnonzero(model.backoff >= 0)
        steps += _steps(longer, model.backoff[longer], model.log_backoff[longer], np.zeros(0))
    elif model.conditional:
        source, label, sums = _by_symbol(model, model.label)
        pairs = list(zip(decoded(model.states, source), decoded(model.symbols, label)))
        rows = _off("arcs", pairs, sums)
        note = "the weights are conditional on the input"
    else:
        rows = _off("arcs", model.states, _leaving(model, log_stop))
        if rows and isinstance(model, Transducer) and not model.is_acceptor:
            for side, labels in ("input", model.label), ("output", model.output):
                if _is_channel(model, labels):
                    rows, note = {}, f"the weights are conditional on the {side}"
    useless = _useless(model.states, steps, np.flatnonzero(model.log_start > -np.inf).tolist())
    return Report(repr(model), _start(model.log_start) | rows, *useless, note=note)


def _is_channel(model: Transducer, labels: Array) -> bool:
    """Whether each state has a distribution whatever comes next on one side: any of its symbols, or its end."""
    source, label, sums = _by_symbol(model, labels)
    free, reads = np.full(len(model.states), -np.inf), label != EPSILON
    free[source[~reads]] = sums[~reads]
    totals = np.logaddexp(free[source[reads]], sums[reads])
    if model.log_stop is not None:
        totals = np.append(totals, np.logaddexp(free, model.log_stop)[model.log_stop > -np.inf])
    only_free = np.delete(free, source[reads])
    totals = np.append(totals, only_free[only_free > -np.inf])
    return bool(reads.any() and (abs(totals) <= TOLERANCE).all())


def _by_symbol(model: Automaton, labels: Array) -> tuple[Array, Array, Array]:
    """Each (state, label) that has arcs, with their log sum."""
    pairs, row = np.unique(np.stack([model.source, labels]), axis=1, return_inverse=True)
    return pairs[0], pairs[1], log_sum_by(row.ravel(), model.log_weight, pairs.shape[1])


def _backed_off_sums(model: BackoffModel, log_stop: Array) -> Array:
    """A history's own words, and what the shorter history gives to all the others."""
    size = len(model.states)
    shorter = model.follow(model.backoff[model.source], model.label)[0]
    sums, shadowed = (np.exp(log_sum_by(model.source, part, size)) for part in (model.log_weight, shorter))
    for states in generations(model.backoff)[1:]:
        sums[states] += np.exp(model.log_backoff[states]) * (sums[model.backoff[states]] - shadowed[states]).clip(min=0)
    return np.logaddexp(log(sums), log_stop)


def _or(weights: Array | None, default: float) -> Any:
    return default if weights is None else weights


def _leaving(graph: Automaton | Lattice, log_stop: Array) -> Array:
    return np.logaddexp(log_sum_by(graph.source, graph.log_weight, len(log_stop)), log_stop)


def _start(log_start: Array) -> dict[Row, float]:
    total = log_sum(log_start)
    return {("start",): exp(total)} if abs(total) > TOLERANCE else {}


def _off(kind: str, names: Sequence[Hashable], log_sums: Array, tolerance: float = TOLERANCE) -> dict[Row, float]:
    return {(kind, names[row]): exp(log_sums[row]) for row in np.flatnonzero(abs(log_sums) > tolerance).tolist()}


def _steps(source: Array, target: Array, log_weight: Array, log_stop: Array) -> list[Step]:
    live = log_weight > -np.inf
    pairs = set(zip(source[live].tolist(), target[live].tolist()))
    return [*((q, (r,)) for q, r in pairs), *((q, ()) for q in np.flatnonzero(log_stop > -np.inf).tolist())]


def _useless(names: Sequence[Hashable], steps: list[Step], starts: Iterable[int]) -> tuple[Row, Row]:
    """The unreachable states, and the unproductive ones."""
    unreachable, unproductive = (
        tuple(names[number] for number in range(len(names)) if number not in useful)
        for useful in (reachable(steps, starts), productive(steps))
    )
    return unreachable, unproductive
