"""A finished picture: it shows itself in a notebook, and saves."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

from grammars.errors import PathsumError
from grammars.formats.source import PathLike, name_of, suffix_of, write

FORMATS = ("svg", "png", "pdf")
_WIDEST_FITTED = 1000  # points; shrunk to fit a cell, anything wider would be too small to read


def format_of(path: PathLike, format: str | None = None) -> str:
    chosen = format or ("svg" if path == "-" else suffix_of(name_of(path))[1:])
    if chosen not in FORMATS:
        raise PathsumError(f"cannot write {format or name_of(path)!r}: a picture is saved as .svg, .png or .pdf")
    return chosen


class Picture:
    """It has a white ground of its own, so that it reads in any theme."""

    def __init__(self, render: Callable[[str], bytes]) -> None:
        self._render = render

    @cached_property
    def svg(self) -> str:
        """The picture as SVG, in which text is text."""
        return self._render("svg").decode()

    def save(self, path: PathLike, format: str | None = None) -> None:
        """As "svg", "png" or "pdf": by default, what the name ends in."""
        format = format_of(path, format)
        write(path, self.svg if format == "svg" else self._render(format))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        width = re.search(r'<svg[^>]* width="([\d.]+)', self.svg)
        if not width or float(width[1]) <= _WIDEST_FITTED:
            return {"image/svg+xml": self.svg}
        image = f'<img style="max-width:none" src="data:image/svg+xml;base64,{base64.b64encode(self.svg.encode()).decode()}">'
        return {"image/svg+xml": self.svg, "text/html": f'<div style="overflow-x:auto">{image}</div>'}

    def __repr__(self) -> str:
        return "<Picture: a notebook shows it, and .save('name.svg') writes it>"
