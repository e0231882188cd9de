"""Any finite-state model over a network's frames: CTC, and all that generalises it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from fst import FrameSums, is_fst
from grammars.errors import PathsumError, unknown_name
from grammars.frames import Frames
from grammars.model import Model
from grammars.support.options import checks_options
from grammars.support.tensors import checked_lengths
from grammars.units import units_as_told
from grammars.weights import Array, checked, numbered
from pathsum.evidence import Evidence, as_model, stages_of, tokens_of
from pathsum.inference import fitted_to
from pathsum.nn.autograd import Pullback, as_tensor, by_row, log_totals, threads
from pathsum.nn.precision import rounded
from pathsum.nn.transforms import uncompiled
from pathsum.parallel.threads import mapped


@uncompiled
@checks_options
def frames_log_total(
    models: object,
    log_probs: Tensor,
    lengths: Tensor | ArrayLike | None = None,
    *,
    symbols: Any = None,
    blank: Hashable = None,
) -> Tensor:
    """The log of the summed weight of all alignments and paths, for each row of log_probs[row, frame, symbol].

    models: one finite-state model or cascade for all rows, or a list with one for each row. A row's sequence of
        symbols stands for just that string, which makes the answer minus the CTC loss. A tuple of models is a cascade.
    symbols: the columns' names or `Units`, as for `Frames`; by default, their numbers.
    blank: CTC's blank, as a name or a column. With None, each frame is one symbol, unless Units bring their own blank.
    """
    log_probs = as_tensor(log_probs, "log_probs")
    if log_probs.dim() != 3:
        raise PathsumError(f"log_probs has shape {tuple(log_probs.shape)}; expected (rows, frames, symbols)")
    count, longest, width = log_probs.shape
    if not width:
        raise PathsumError("log_probs has no columns; frames need at least one symbol")
    # A network in training says nothing yet about its blank, so the units are not checked against its scores.
    layout = Frames(np.empty((0, width)), units_as_told(symbols, blank, width), logs=True)

    def solve(arrays: Sequence[Array], is_wanted: bool, models: object, lengths: object) -> tuple[Array, Pullback]:
        (padded,) = arrays
        ends = checked_lengths(lengths, count, longest)
        sums = _sums_by_row(models, count, layout)
        marginals = np.zeros(padded.shape if is_wanted else 0)

        def total_of(row: int) -> float:
            def describe(frame: int, column: int) -> str:
                return f"the score of {layout.symbols[column]!r} at frame {frame} of row {row}"

            scores = checked(padded[row, : ends[row]], describe, logs=True)
            if is_wanted:
                return sums[row].total(scores, marginals[row, : ends[row]])
            return sums[row].total(scores)

        totals = mapped(total_of, range(count), threads())
        return np.array(totals, float), by_row(marginals)

    return rounded(log_totals(solve, [log_probs], [models, lengths]), log_probs)


def _sums_by_row(models: Any, count: int, layout: Frames) -> list[FrameSums]:
    """Each row's model, cascade or string, made ready for its frames."""
    if _is_machine(models) or _is_one_cascade(models, count):
        return [_sums_of_model(models, layout)] * count
    if isinstance(models, str | Mapping) or not isinstance(models, Iterable):
        raise PathsumError(f"models must be a model, a cascade or a list with one for each row, not {models!r:.60}")
    rows = list(models)
    if len(rows) != count:
        hint = "; for one cascade over all rows, give a tuple" if all(map(_is_machine, rows)) else ""
        raise PathsumError(f"models has {len(rows):,} entries, and the batch has {count:,} rows{hint}")
    column_of = numbered(layout.symbols)
    sums = []
    for row, given in enumerate(rows):
        if _is_machine(given) or _are_machines(given):
            sums.append(_sums_of_model(given, layout))
        else:
            sums.append(FrameSums.of_string(_columns(given, row, column_of, layout), layout))
    return sums


def _is_machine(given: object) -> bool:
    return isinstance(given, Model) or is_fst(given)


def _are_machines(given: object) -> bool:
    return isinstance(given, list | tuple) and len(given) > 0 and all(map(_is_machine, given))


def _is_one_cascade(models: Any, count: int) -> bool:
    """Whether these are one cascade for all rows. A tuple of models is, and so is a list whose first model writes what
    its second reads. The batch's size never decides.
    """
    if not _are_machines(models):
        return False
    if isinstance(models, tuple):
        return True
    if len(models) == 1:
        return False
    first, second = map(as_model, models[:2])
    translates = first.emits or (first.rewrites and not first.is_acceptor)
    if not translates or set(first.written_symbols).isdisjoint(second.symbols):
        return False
    if len(models) == count:
        raise PathsumError(
            f"these {count} models may be one cascade, or one for each of the {count} rows; "
            "give a tuple for a cascade, or put each row's model in a list of its own"
        )
    return True


class _Prepared(NamedTuple):
    """What a cascade's first model remembers. The key has the ids of the `later` models, which are held so that no
    other object takes those ids.
    """

    key: Hashable
    later: tuple[Model, ...]
    sums: FrameSums


def _sums_of_model(given: object, layout: Frames) -> FrameSums:
    """A model or cascade made ready for these columns, or the one from the last call if that was the same."""
    model = as_model(given)
    stages = stages_of(model)
    if any(stage.structure != "paths" or stage.holds_input for stage in stages):
        raise PathsumError("frames_log_total takes HMMs, automata, transducers and n-gram models, and cascades of them")
    later = stages[1:]
    key = layout.symbols, layout.blank_column, tuple(map(id, later))
    # Only the last one is kept, since one lexicon may meet a new transcript in every row.
    memory: dict[str, _Prepared] = stages[0].cached("frame sums", dict)
    prepared = memory.get("last")
    if prepared is None or prepared.key != key:
        closed = stages_of(fitted_to(model, Evidence(layout)))
        prepared = _Prepared(key, later, FrameSums.of_models(closed, layout))
        memory["last"] = prepared
    return prepared.sums


def _columns(string: object, row: int, column_of: Mapping[Hashable, int], layout: Frames) -> Array:
    """The columns of a row's symbols."""
    tokens = tokens_of(string)
    if isinstance(tokens, np.ndarray):
        tokens = tokens.tolist()
    try:
        columns = np.array([column_of[token] for token in tokens], np.int64)
    except (KeyError, TypeError):
        wrong = next(token for token in tokens if not isinstance(token, Hashable) or token not in column_of)
        raise PathsumError(f"row {row}: {unknown_name('symbol', wrong, layout.symbols)}") from None
    if layout.blank_column is not None and layout.blank_column in columns:
        raise PathsumError(f"the symbols of row {row} include the blank, {layout.blank!r}; cut off any padding")
    return columns
