"""CTC's topology (Graves et al., 2006), which the search, the loss, alignment and export all take from here.

The topology is a transducer from frames to units. Its state is the column of the frame before, and it starts in the
blank's. From every state it reads any column, and goes to that column's state. `begins_unit` says which arcs write.
"""

from __future__ import annotations

from typing import Any

from grammars.support.compiled import inline


@inline
def begins_unit(previous: Any, column: Any, blank: Any) -> Any:
    """Whether a frame in this column writes its unit, after a frame in the column `previous`.

    A blank writes nothing, and a repeat merges with the frame before. It takes numbers, in kernels too, or arrays.
    """
    return (column != blank) & (column != previous)
