"""A network's output: a score for each symbol at each frame."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.lattice import Lattice
from grammars.model import Frozen, assembled, replaced
from grammars.support.options import checks_options
from grammars.text.labels import read_labels
from grammars.transforms.frame_graph import blank_column_of
from grammars.weights import Array, as_floats, check_not_negative, checked, log, named, scaled_logs, shaped

USUAL_BLANKS = ("<pad>", "<blank>", "<blk>", "[PAD]")
USUAL_FRAME_SHIFT = 0.02  # seconds, as in wav2vec2
ROWS_INSPECTED = 200
NO_NAMES = "the columns of the frames have no names; give the network's vocab.json as symbols= (--symbols)"


class _Usual:
    def __repr__(self) -> str:
        return "<the usual one, if any>"


USUAL = _Usual()


class Frames(Frozen):
    """A matrix [frame, symbol] as an input: an array, a tensor, or a .npy or .npz file. A position is a frame.

    symbols: the columns' names, as a list, a {name: column} dict, or a vocab.json, tokens.txt or symbol table.
    blank: CTC's blank, as a name or a column. Repeats then merge and blanks go, so a string weighs the sum of its
        alignments. With None, each frame is one symbol. By default it is <pad> or <blank>, if there is such a symbol.
    logs: whether the entries are natural logs; by default they are, unless none is negative.
    frame_shift: seconds from one frame to the next.
    """

    _log_fields = ("log_probs",)

    log_probs: Array
    symbols: tuple[Hashable, ...]
    blank_column: int | None
    frame_shift: float | None
    name: str | None

    @checks_options
    def __init__(
        self,
        matrix: ArrayLike | os.PathLike[str],
        symbols: Iterable[Hashable] | Mapping[Hashable, int] | str | os.PathLike[str] | None = None,
        blank: Hashable = USUAL,
        logs: bool | None = None,
        frame_shift: float | None = USUAL_FRAME_SHIFT,
        name: str | None = None,
    ) -> None:
        check_not_negative(frame_shift=frame_shift)
        if isinstance(matrix, str | os.PathLike):
            name = name or Path(matrix).stem
            matrix = _loaded(matrix)
        if symbols is None and hasattr(matrix, "columns"):
            symbols = list(matrix.columns)
        values = as_floats(matrix, "the matrix of frames")
        values = shaped(
            values[0] if values.ndim == 3 and len(values) == 1 else values, "the matrix of frames", (None, None)
        )
        names = named(_labels(symbols, values.shape[1]), values.shape[1], "symbols")
        if logs is None:
            logs = bool((values < 0).any() or not values.any())
        elif not logs and (values < 0).any():
            raise PathsumError("the matrix of frames has negative entries; if they are logs, give logs=True")
        values = checked(values, lambda t, k: f"the weight of {names[k]!r} at frame {t}", logs=logs)
        log_probs = np.ascontiguousarray(values if logs else log(values))
        if logs and _look_like_logits(log_probs):
            message = "the rows sum to more than 1, as raw logits do; for probabilities apply log_softmax first"
            warnings.warn(message, PathsumWarning, stacklevel=3)
        self._set(
            log_probs=log_probs, symbols=names, blank_column=_column(blank, names), frame_shift=frame_shift, name=name
        )

    def __len__(self) -> int:
        return len(self.log_probs)

    @property
    def blank(self) -> Hashable:
        return None if self.blank_column is None else self.symbols[self.blank_column]

    @property
    def has_names(self) -> bool:
        return any(isinstance(symbol, str) for symbol in self.symbols)

    def scaled(self, scale: float) -> Frames:
        """With its log weights times `scale`, as an acoustic scale."""
        return replaced(self, log_probs=scaled_logs(self.log_probs, scale))

    def slots(self) -> Lattice:
        """With an arc for each entry, row by row, and no rule of CTC."""
        length, width = self.log_probs.shape
        frame = np.repeat(np.arange(length), width)
        return assembled(
            Lattice,
            name=self.name,
            nodes=tuple(range(length + 1)),
            symbols=self.symbols,
            start_node=0,
            source=frame,
            label=np.tile(np.arange(width), length),
            target=frame + 1,
            log_weight=self.log_probs.ravel(),
            log_stop=np.where(np.arange(length + 1) == length, 0.0, -np.inf),
            times=None if self.frame_shift is None else np.column_stack([frame, frame + 1]) * self.frame_shift,
        )

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        blank = "" if self.blank_column is None else f", blank {self.blank!r}"
        return f"<Frames{name}: {len(self):,} frames, {len(self.symbols):,} symbols{blank}>"


def _loaded(path: str | os.PathLike[str]) -> Array:
    try:
        loaded = np.load(os.path.expanduser(path), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        with loaded:
            matrices = [loaded[key] for key in loaded.files[:1]]
            keys = list(loaded.files)
    except Exception as error:  # NumPy passes on the errors of zipfile, zlib and its header's parser
        raise PathsumError(f"{path}: not a .npy or .npz file that can be read: {error}") from None
    if len(keys) != 1:
        raise PathsumError(f"{path} holds {len(keys):,} matrices ({listed(keys, 3)}); read_frames gives each of them")
    return matrices[0]


def _labels(symbols: Any, width: int) -> Any:
    """A str is a file's name, unless it is the symbols themselves, one character each."""
    is_letters = isinstance(symbols, str) and len(symbols) == width and not os.path.isfile(symbols)
    return read_labels(symbols) if isinstance(symbols, str | os.PathLike) and not is_letters else symbols


def _column(blank: Hashable, names: tuple[Hashable, ...]) -> int | None:
    if isinstance(blank, _Usual):
        return next((names.index(name) for name in USUAL_BLANKS if name in names), None)
    return None if blank is None else blank_column_of(blank, names)


def _look_like_logits(log_probs: Array) -> bool:
    rows = log_probs[:: len(log_probs) // ROWS_INSPECTED + 1]
    return bool(rows.size and np.median(np.logaddexp.reduce(rows, axis=1).clip(-1, 1)) > 0.05)
