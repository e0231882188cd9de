"""How much memory the search works in."""

from __future__ import annotations

from grammars.support.memory import require_bytes

FIRST_ROOM = 256  # for one row's candidates and one state's arcs; a power of two
REMEDY = "give beam= and width= (--beam, --width), or narrower ones"


def first_room() -> int:
    return FIRST_ROOM


def more_room(room: int) -> int:
    larger = 4 * room
    require_bytes(300 * larger, "one row of the search", REMEDY)
    return larger
