"""Language models as Kaldi and OpenGrm hold them: acceptors in which one arc of each state is its back-off."""

from __future__ import annotations

import warnings

import numpy as np

from grammars.algebra.ngram_trie import ABSENT, MAX_ORDER, ends_soon, inherited_stops
from grammars.automata import Transducer
from grammars.errors import PathsumError, PathsumWarning
from grammars.formats.openfst.binary import RawFst, Symbols
from grammars.formats.openfst.labels import BACKOFF_NAME, symbols_of
from grammars.formats.openfst.machines import as_transducer
from grammars.model import assembled
from grammars.ngram import BackoffModel, with_unknown
from grammars.vocabulary import BEGIN, END
from grammars.weights import Array, masks_as_zeros


class _NoBackoff(PathsumError):
    """The machine is not of that shape. The message is a clause that says why."""


def model_of(raw: RawFst, token_type: str | None = None, backoff: bool | None = None) -> Transducer | BackoffModel:
    """With `backoff` None, a language model backs off if its arcs say #0. Epsilons might be meant to be summed."""
    if backoff is not None and not isinstance(backoff, bool):
        raise PathsumError(f"in reading a machine, backoff must be True or False, not {backoff!r}")
    is_named = bool(_labelled(raw.ilabel, raw.input_symbols, BACKOFF_NAME).any())
    if backoff is False or not (backoff or (raw.olabel == 0).any() or is_named):
        return as_transducer(raw, token_type)
    try:
        model = _backoff_model(raw, token_type)
    except _NoBackoff as reason:
        if backoff:
            raise PathsumError(f"backoff=True is for a language model, and in this machine {reason}") from None
        if is_named and _copies(raw)[raw.olabel != 0].all():
            message = f"#0 is read as a word and not as back-off, since {reason}; backoff=False says that this is meant"
            warnings.warn(message, PathsumWarning, stacklevel=3)
        return as_transducer(raw, token_type)
    if backoff or is_named:
        return model
    if _is_like_ngrams(model):
        is_marked = ((raw.ilabel != 0) & (raw.olabel == 0)).any()
        fate = "are read as a word, which loses their paths" if is_marked else "are summed, which counts strings twice"
        message = f"this looks like an n-gram model, and its back-off arcs {fate}; give backoff=True (--backoff)"
        warnings.warn(
            f"{message} to back off only where a word has no arc, or backoff=False", PathsumWarning, stacklevel=3
        )
    return as_transducer(raw, token_type)


def _labelled(labels: Array, table: Symbols | None, *names: str) -> Array:
    return np.isin(labels, [label for label, name in (table or {}).items() if name in names])


def _copies(raw: RawFst) -> Array:
    """Which arcs write what they read."""
    inputs, outputs = raw.input_symbols, raw.output_symbols
    if not inputs or not outputs or inputs == outputs:
        return raw.ilabel == raw.olabel
    label_of = {name: label for label, name in outputs.items()}
    used, place = np.unique(raw.ilabel, return_inverse=True)
    same = [label_of.get(inputs.get(label, ""), ABSENT) if label else 0 for label in used.tolist()]
    return np.array(same, np.int64)[place] == raw.olabel


def _backoff_model(raw: RawFst, token_type: str | None) -> BackoffModel:
    raw = raw._replace(cost=-masks_as_zeros(-raw.cost), final_cost=-masks_as_zeros(-raw.final_cost))
    size = len(raw.final_cost)
    table = raw.input_symbols or raw.output_symbols
    if raw.start < 0:
        raise _NoBackoff("there is no start state")
    is_word, is_backoff, is_stop = _roles(raw, table)
    backing_off = raw.source[is_backoff]
    backoff = np.full(size, ABSENT, np.int32)
    backoff[backing_off] = raw.target[is_backoff]
    log_backoff = np.zeros(size)
    log_backoff[backing_off] = 0.0 - raw.cost[is_backoff]
    for kind, arcs in ("back-off arcs", is_backoff), ("arcs that end the sentence", is_stop):
        if (counts := np.bincount(raw.source[arcs], minlength=size)).max() > 1:
            raise _NoBackoff(f"state {counts.argmax()} has {counts.max()} {kind}")
    if not ends_soon(backoff):
        raise _NoBackoff(f"the back-off arcs form a cycle, or a chain of {MAX_ORDER} or more")
    if size > 1 and not is_backoff.any():
        raise _NoBackoff("no arc is labelled epsilon or #0 (which needs symbols= to be known)")

    symbols, label = symbols_of(raw.ilabel[is_word], table, token_type)
    source = raw.source[is_word]
    order = np.lexsort((label, source))
    source, label = source[order], label[order]
    if len(twice := np.flatnonzero((np.diff(source) == 0) & (np.diff(label) == 0))):
        raise _NoBackoff(f"state {source[twice[0]]} has two arcs for {symbols[label[twice[0]]]!r}")

    own_stop = np.full(size, np.nan)
    own_stop[raw.source[is_stop]] = 0.0 - raw.cost[is_stop] - raw.final_cost[raw.target[is_stop]]
    own_stop = np.where(raw.final_cost < np.inf, 0.0 - raw.final_cost, own_stop)
    return assembled(
        BackoffModel,
        states=tuple(range(size)),
        vocabulary=with_unknown(symbols),
        token_type=token_type,
        source=source.astype(np.int32),
        label=label.astype(np.int32),
        target=raw.target[is_word][order].astype(np.int32),
        log_weight=0.0 - raw.cost[is_word][order],
        log_start=np.where(np.arange(size) == raw.start, 0.0, -np.inf),
        log_stop=inherited_stops(own_stop, backoff, log_backoff),
        backoff=backoff,
        log_backoff=log_backoff,
        _input_table=table,
    )


def _roles(raw: RawFst, table: Symbols | None) -> tuple[Array, Array, Array]:
    """Which arcs read a word, which back off, and which end the sentence.

    Some tools keep the sentence marks as arcs, or as epsilons. An opening one is its state's only arc, so it serves as
    that state's back-off; a closing one leads to a final state with no arcs.
    """
    is_silent, is_deleted = raw.ilabel == 0, (raw.ilabel != 0) & (raw.olabel == 0)
    is_marked = _labelled(raw.ilabel, table, BACKOFF_NAME, "<phi>")
    if not is_marked.any() and len(np.unique(raw.ilabel[is_deleted])) == 1:  # Kaldi's #0, without its table
        is_marked = is_deleted
    if not (_copies(raw) | (is_marked & is_deleted)).all():
        raise _NoBackoff("some arcs write other symbols than they read")
    degree = np.bincount(raw.source, minlength=len(raw.final_cost))
    is_last = ((degree == 0) & (raw.final_cost < np.inf))[raw.target]
    is_only = ((degree == 1) & (raw.final_cost == np.inf))[raw.source]
    is_begin, is_end = _labelled(raw.ilabel, table, BEGIN), _labelled(raw.ilabel, table, END)
    is_stop = is_end | (is_silent & is_last)
    is_backoff = is_marked | (is_silent & ~is_stop) | (is_begin & is_only)
    if is_marked.any() and (is_silent & ~is_stop & ~is_only).any():
        raise _NoBackoff("there are epsilon arcs as well as back-off arcs")
    return ~(is_stop | is_backoff | is_begin), is_backoff, is_stop


def _is_like_ngrams(model: BackoffModel) -> bool:
    """All histories back off to one state, to which words lead back, and some word can be read in two ways."""
    is_longer = model.backoff[model.source] >= 0
    roots = np.unique(model.source[~is_longer])
    if len(roots) != 1:
        return False
    after = model.target[~is_longer]
    returns = ((model.backoff[after] >= 0) | (after == roots[0])).all()
    return bool(returns and np.isin(model.label[is_longer], model.label[~is_longer]).any())
