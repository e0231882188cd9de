"""A network's output: a score for each symbol at each frame."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from grammars import ctc
from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.lattice import Lattice
from grammars.model import Frozen, assembled, replaced
from grammars.spelling.blanks import MOST_FRAMES, ends_with_wildcard
from grammars.spelling.guessing import guessed
from grammars.support.options import checks_options
from grammars.support.tensors import as_scores, checked_lengths
from grammars.transforms.frame_scores import FrameScores, frame_scores, look_like_logits, unpadded_length
from grammars.transforms.frame_units import units_for_matrix
from grammars.units import USUAL, Units, built, units_of
from grammars.weights import Array, check_not_negative, scaled_logs

USUAL_FRAME_SHIFT = 0.02  # seconds, as in wav2vec2
NO_NAMES = "the columns of the frames have no names; give the network's vocab.json as symbols= (--symbols)"


class Frames(Frozen):
    """A network's scores as an input, with a row for each frame and a column for each unit. A position is a frame.

    Parameters
    ----------
    matrix : array, tensor or path, shape (frames, units)
        Or a .npy or .npz file of one. It is copied. Logs in float32 stay so, and all sums over them are in float64.
        Rows of padding at its end are dropped.
    symbols : Units, or anything that Units takes, optional
        What the columns are. By default they are a DataFrame's columns, or else numbers.
    blank : str, int or None, optional
        CTC's blank, by name or by column. Repeats then merge and blanks go, so a string weighs the sum of its
        alignments. With None, each frame is one symbol. By default the names and the matrix show which it is.
    logs : bool, optional
        Whether the entries are natural logs. By default they are, unless none is negative.
    frame_shift : float or None
        Seconds from one frame to the next.
    name : str, optional
        The recording's, for files that are written. By default it is that of the matrix's file.

    Attributes
    ----------
    log_probs : ndarray, shape (frames, units)
    units : Units
        What the columns were understood to be.

    Raises
    ------
    PathsumError
        If a score is NaN or infinitely large, or the symbols do not fit the columns.

    Warns
    -----
    PathsumWarning
        If the rows look like raw logits, or the matrix casts doubt on the blank.
    """

    _log_fields = ("log_probs",)

    log_probs: Array
    units: Units
    frame_shift: float | None
    name: str | None

    @checks_options
    def __init__(
        self,
        matrix: ArrayLike | os.PathLike[str],
        symbols: Any = None,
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
        values = _one_matrix(as_scores(matrix, "the matrix of frames"))
        units = units_of(symbols, blank, values.shape[1])
        scores = frame_scores(values[: unpadded_length(values)], logs, units.symbols)
        units = units_for_matrix(units, scores.log_probs, scores.best)
        _warn_of(scores, units)
        self._take(scores, units, frame_shift, name)

    def _take(self, scores: FrameScores, units: Units, frame_shift: float | None, name: str | None) -> Self:
        self.cached("best columns", lambda: scores.best)  # to find them again, NumPy would copy a read-only matrix
        return self._set(log_probs=scores.log_probs, units=units, frame_shift=frame_shift, name=name)

    @classmethod
    @checks_options
    def batch(
        cls,
        padded: ArrayLike,
        symbols: Any = None,
        lengths: ArrayLike | None = None,
        *,
        blank: Hashable = USUAL,
        logs: bool | None = None,
        frame_shift: float | None = USUAL_FRAME_SHIFT,
    ) -> list[Frames]:
        """The Frames of each recording in a padded batch. They share their units, which the whole batch decides.

        Parameters
        ----------
        padded : array or tensor, shape (recordings, frames, units)
            The network's output.
        symbols : Units, or anything that Units takes, optional
            What the columns are.
        lengths : sequence of int, optional
            Each recording's number of frames. Whatever follows them is ignored. By default, the rows at a recording's
            end that have one value throughout are its padding.
        blank, logs, frame_shift
            As for `Frames`.

        Returns
        -------
        list of Frames

        Raises
        ------
        PathsumError
            If the shape or a length is wrong, or for any of the reasons that `Frames` has.

        Examples
        --------
        >>> import numpy as np, pathsum as ps
        >>> padded = np.log(np.full((2, 5, 2), [0.9, 0.1]))
        >>> [len(frames) for frames in ps.Frames.batch(padded, ["<blank>", "a"], lengths=[5, 3])]
        [5, 3]
        """
        check_not_negative(frame_shift=frame_shift)
        values = as_scores(padded, "the batch of frames")
        if values.ndim != 3:
            raise PathsumError(f"the batch of frames has shape {values.shape}; expected (recordings, frames, units)")
        count, longest, width = values.shape
        if lengths is None:
            ends = [unpadded_length(matrix, is_padded=True) for matrix in values]
        else:
            _refuse_relative(lengths, longest)
            ends = checked_lengths(lengths, count, longest).tolist()
        matrices = [matrix[:end] for matrix, end in zip(values, ends)]
        if logs is None:
            logs = any((matrix < 0).any() for matrix in matrices) or not any(matrix.any() for matrix in matrices)

        units = units_of(symbols, blank, width)
        all_scores = []
        for row, matrix in enumerate(matrices):
            try:
                all_scores.append(frame_scores(matrix[: unpadded_length(matrix)], logs, units.symbols))
            except PathsumError as error:
                raise PathsumError(f"row {row} of the batch: {error}") from None
        if not all_scores:
            return []

        step = sum(ends) // MOST_FRAMES + 1
        sample = np.concatenate([scores.log_probs[::step] for scores in all_scores])
        best = np.concatenate([scores.best[::step] for scores in all_scores])
        units = units_for_matrix(units, sample, best)
        _warn_of(max(all_scores, key=lambda scores: len(scores.best)), units)
        return [assembled(cls)._take(scores, units, frame_shift, None) for scores in all_scores]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release has only the names and the blank's column."""
        if "units" not in state:
            state = dict(state)
            names, column = state.pop("symbols"), state.pop("blank_column")
            state["units"] = built(names, guessed(names), column, None if column is None else names[column])
        super().__setstate__(state)

    def __len__(self) -> int:
        return len(self.log_probs)

    @property
    def symbols(self) -> tuple[Hashable, ...]:
        """The name of each column."""
        return self.units.symbols

    @property
    def blank_column(self) -> int | None:
        """The column of CTC's blank, or None if each frame is one symbol."""
        return self.units.blank_column

    @property
    def blank(self) -> Hashable:
        """The name of CTC's blank, or None if each frame is one symbol."""
        return self.units.blank

    @property
    def has_names(self) -> bool:
        return any(isinstance(symbol, str) for symbol in self.symbols)

    def best_text(self) -> str:
        """The network's own best guess: the text of the likeliest unit at each frame, once CTC has merged repeats.

        Returns
        -------
        str
            As `Units.text` spells it.

        Examples
        --------
        >>> import pathsum as ps
        >>> ps.example("timer-frames").best_text()
        'ANT A TIME EFORE FIFTEYN MINUTES'
        """
        columns, begins = best_labelling(self)
        return self.units.text(columns[begins])

    def scaled(self, scale: float) -> Frames:
        """With its log weights times `scale`, as an acoustic scale."""
        return replaced(self, log_probs=scaled_logs(np.asarray(self.log_probs, float), scale))

    def slots(self) -> Lattice:
        """With an arc for each entry, row by row, and no rule of CTC."""
        length, width = self.log_probs.shape
        frame = np.repeat(np.arange(length), width)
        return assembled(
            Lattice,
            name=self.name,
            nodes=tuple(range(length + 1)),
            symbols=tuple(self.symbols),
            start_node=0,
            source=frame,
            label=np.tile(np.arange(width), length),
            target=frame + 1,
            log_weight=np.asarray(self.log_probs, float).ravel(),
            log_stop=np.where(np.arange(length + 1) == length, 0.0, -np.inf),
            times=None if self.frame_shift is None else np.column_stack([frame, frame + 1]) * self.frame_shift,
        )

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        blank = "" if self.blank_column is None else f", blank {self.blank!r}"
        return f"<Frames{name}: {len(self):,} frames, {len(self.symbols):,} symbols{blank}>"


def best_labelling(frames: Frames) -> tuple[Array, Array]:
    """The likeliest column at each frame, and whether it begins a unit."""
    if not frames.log_probs.size:
        return np.zeros(0, np.int64), np.zeros(0, bool)
    columns = frames.cached("best columns", lambda: frames.log_probs.argmax(axis=1))
    if frames.blank_column is None:
        return columns, np.ones(len(columns), bool)
    return columns, ctc.begins_unit(np.append(-1, columns[:-1]), columns, frames.blank_column)


def _refuse_relative(lengths: Any, longest: int) -> None:
    are_floats = "float" in str(getattr(lengths, "dtype", ""))
    if are_floats and longest > 1 and as_scores(lengths, "lengths").max(initial=0) == 1:
        raise PathsumError(f"the lengths look like shares of the longest, as SpeechBrain's are; multiply by {longest}")


def _one_matrix(values: Array) -> Array:
    if values.ndim == 3 and len(values) == 1:
        return values[0]
    if values.ndim != 2:
        remedy = "; for a batch, use Frames.batch" if values.ndim == 3 else ""
        raise PathsumError(f"the matrix of frames has shape {values.shape}; expected (any, any){remedy}")
    return values


def _warn_of(scores: FrameScores, units: Units) -> None:
    if ends_with_wildcard(scores.log_probs, units.symbols):
        message = (
            f"the column {units[-1]!r} is a wildcard with a probability of 1 at every frame, which lowers confidences "
            "and hides the best text; leave it out, as torchaudio's with_star=False and star=None do"
        )
        warnings.warn(message, PathsumWarning, stacklevel=4)
    elif scores.were_logs and look_like_logits(scores.log_probs):
        message = "the rows sum to more than 1, as raw logits do; for probabilities apply log_softmax first"
        warnings.warn(message, PathsumWarning, stacklevel=4)
    if len(rows := scores.doubtful_rows):
        message = (
            f"{len(rows):,} rows from frame {rows[0]} on give every unit the same score, as padding does, and are read "
            "as frames; cut them out, or give Frames.batch the lengths"
        )
        warnings.warn(message, PathsumWarning, stacklevel=4)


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
