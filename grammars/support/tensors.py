"""A network's scores, and the lengths that come with a padded batch of them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from grammars.errors import PathsumError
from grammars.weights import as_floats


def as_scores(values: Any, what: str) -> NDArray[Any]:
    """As `as_floats` gives them, except that float32 stays as it is. The result may share the caller's memory."""
    if str(getattr(values, "dtype", None)) not in ("float32", "torch.float32"):
        return as_floats(values, what)
    return np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)


def checked_lengths(lengths: Any, count: int, longest: int) -> NDArray[np.int64]:
    """For a padded batch of `count` rows; by default, each is `longest`."""
    if lengths is None:
        return np.full(count, longest)
    given = as_floats(lengths, "lengths")
    if given.shape != (count,):
        raise PathsumError(f"lengths has shape {given.shape}, and the batch has {count:,} rows")
    if len(wrong := np.flatnonzero(~((given >= 0) & (given <= longest) & (given == np.floor(given))))):
        raise PathsumError(
            f"the length of row {wrong[0]} is {given[wrong[0]]:g}; expected a whole number from 0 to {longest}"
        )
    return given.astype(np.int64)
