"""Any finite-state model over a network's frames: CTC, and all that generalises it."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from fst import is_fst
from fst.frames import machine as frame_machine
from fst.frames.machine import FrameMachine
from fst.frames.sums import total_and_marginals
from grammars.errors import PathsumError, unknown_name
from grammars.frames import Frames
from grammars.model import Model, replaced
from grammars.support.options import checks_options
from grammars.support.tensors import checked_lengths
from grammars.weights import Array, checked, numbered
from pathsum.evidence import Evidence, Stages, as_model, closed_over, stages_of, tokens_of
from pathsum.inference import infer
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
    symbols: Iterable[Hashable] | Mapping[Hashable, int] | str | os.PathLike[str] | None = None,
    blank: Hashable = None,
) -> Tensor:
    """The log of the summed weight of all alignments and paths, for each row of log_probs[row, frame, symbol].

    models: one finite-state model or cascade for all rows, or a list with one for each row. A row's sequence of
        symbols stands for just that string, which makes the answer minus the CTC loss. A tuple of models is a cascade.
    symbols: the columns' names, as for `Frames`; by default, their numbers.
    blank: CTC's blank, as a name or a column. With None, each frame is one symbol.
    """
    log_probs = as_tensor(log_probs, "log_probs")
    if log_probs.dim() != 3:
        raise PathsumError(f"log_probs has shape {tuple(log_probs.shape)}; expected (rows, frames, symbols)")
    count, longest, width = log_probs.shape
    if not width:
        raise PathsumError("log_probs has no columns; frames need at least one symbol")
    layout = Frames(np.empty((0, width)), symbols, blank, logs=True)

    def solve(arrays: Sequence[Array], is_wanted: bool, models: object, lengths: object) -> tuple[Array, Pullback]:
        (padded,) = arrays
        ends = checked_lengths(lengths, count, longest)
        machines, marginals = _machines(models, count, layout), np.zeros(padded.shape if is_wanted else 0)

        def total_of(row: int) -> float:
            def describe(frame: int, column: int) -> str:
                return f"the score of {layout.symbols[column]!r} at frame {frame} of row {row}"

            scores, machine = checked(padded[row, : ends[row]], describe, logs=True), machines[row]
            if isinstance(machine, FrameMachine):
                return total_and_marginals(machine, scores, marginals[row] if is_wanted else None)
            post = infer(machine, replaced(layout, log_probs=scores))
            if is_wanted and len(scores) and post.log_total > -np.inf:
                marginals[row, : len(scores)] = post.frame_marginals()
            return post.log_total

        return np.array(mapped(total_of, range(count), threads()), float), by_row(marginals)

    return rounded(log_totals(solve, [log_probs], [models, lengths]), log_probs)


def _machines(models: Any, count: int, layout: Frames) -> list[FrameMachine | Stages]:
    if _is_machine(models) or _is_shared_cascade(models, count):
        return [_laid_out(models, layout)] * count
    if isinstance(models, str | Mapping) or not isinstance(models, Iterable):
        raise PathsumError(f"models must be a model, a cascade or a list with one for each row, not {models!r:.60}")
    rows, index = list(models), numbered(layout.symbols)
    if len(rows) != count:
        hint = "; for one cascade over all rows, give a tuple" * all(map(_is_machine, rows))
        raise PathsumError(f"models has {len(rows):,} entries, and the batch has {count:,} rows{hint}")
    return [
        _laid_out(given, layout) if _is_machine(given) or _are_machines(given) else _string(given, row, index, layout)
        for row, given in enumerate(rows)
    ]


def _is_machine(given: object) -> bool:
    return isinstance(given, Model) or is_fst(given)


def _are_machines(given: object) -> bool:
    return isinstance(given, list | tuple) and len(given) > 0 and all(map(_is_machine, given))


def _is_shared_cascade(models: Any, count: int) -> bool:
    """A list of models is a cascade if the first writes what the second reads. The batch's size never decides."""
    if not _are_machines(models) or isinstance(models, tuple) or len(models) == 1:
        return _are_machines(models) and isinstance(models, tuple)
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


def _laid_out(given: object, layout: Frames) -> FrameMachine | Stages:
    """The model itself, where it has no small static form."""
    model = as_model(given)
    stages = stages_of(model)
    if any(stage.structure != "paths" or stage.holds_input for stage in stages):
        raise PathsumError("frames_log_total takes HMMs, automata, transducers and n-gram models, and cascades of them")

    def build() -> FrameMachine | None:
        closed = stages_of(closed_over(model, Evidence(layout)))
        return frame_machine.of_models(closed, layout.symbols, layout.blank_column)

    # Only the last layout is kept, since one lexicon may meet a new transcript in every row.
    key = layout.symbols, layout.blank_column, tuple(map(id, stages[1:]))
    last: dict[str, Any] = stages[0].cached("frame machine", dict)
    entry = last.get("entry")
    if entry is None or entry[0] != key:
        entry = last["entry"] = key, build(), stages[1:]  # the stages are held so that their ids stay theirs
    return model if entry[1] is None else entry[1]


def _string(given: object, row: int, index: Mapping[Hashable, int], layout: Frames) -> FrameMachine:
    tokens = tokens_of(given)
    tokens = tokens.tolist() if isinstance(tokens, np.ndarray) else tokens
    try:
        columns = np.array([index[token] for token in tokens], np.int64)
    except (KeyError, TypeError):
        wrong = next(token for token in tokens if not isinstance(token, Hashable) or token not in index)
        raise PathsumError(f"row {row}: {unknown_name('symbol', wrong, layout.symbols)}") from None
    if layout.blank_column is not None and layout.blank_column in columns:
        raise PathsumError(f"the symbols of row {row} include the blank, {layout.blank!r}; cut off any padding")
    return frame_machine.of_string(columns, layout.blank_column)
