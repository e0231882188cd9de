"""Strings as one array of symbol ids."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from grammars.errors import PathsumError
from grammars.weights import Array
from pathsum.evidence import first_stage


class Packed(Sequence[Any]):
    """Strings as one array of a model's symbol ids. String n is ids[bounds[n] : bounds[n + 1]]."""

    def __init__(self, symbols: Sequence[Any], ids: Array, bounds: Array) -> None:
        self.symbols, self.ids, self.bounds = symbols, ids, bounds

    @classmethod
    def of_ids(cls, model: Any, ids: Any, lengths: Any) -> Packed:
        symbols = getattr(first_stage(model), "symbols", ())
        ids = np.asarray(ids)
        lengths = np.asarray(lengths)
        if ids.ndim == 2 and ids.shape[1] == 1:
            ids = ids[:, 0]
        if not (_is_row_of_integers(ids) and _is_row_of_integers(lengths)):
            raise PathsumError("with lengths, the inputs and the lengths are each one array of whole numbers")
        if lengths.min(initial=0) < 0 or lengths.sum() != len(ids):
            raise PathsumError(f"the lengths must not be negative, and must add up to the {len(ids):,} ids")
        if len(ids) and (ids.min() < 0 or ids.max() >= len(symbols)):
            place = np.argmax((ids < 0) | (ids >= len(symbols)))
            raise PathsumError(f"id {ids[place]} at index {place} is not among the model's {len(symbols):,} symbols")
        return cls(symbols, ids.astype(np.int64), np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]
        return [self.symbols[number] for number in self.ids[self.bounds[index] : self.bounds[index + 1]].tolist()]


def _is_row_of_integers(array: Array) -> bool:
    return array.ndim == 1 and (array.size == 0 or array.dtype.kind in "iu")
