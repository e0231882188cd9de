"""Text, lines and boxes placed in points and rendered by matplotlib, without pyplot."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.formats.dot import FAINT, INK
from pathsum.pictures.picture import Picture

PAGE = 720  # points: the width at which long pictures are folded
ROW = PAGE - 60  # what is left for columns, beside the names of the rows
RULE = "#d8dee4"
_FULL = (0x6F, 0xA8, 0xE6)
_FONT = "DejaVu Sans"  # it comes with matplotlib, and is wider than what a viewer would put in its place
_MARGIN, _DPI, _MOST_PIXELS = 12, 144, 8000
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "pathsum", "text.parse_math": False, "font.size": 10}
_UNDATED: dict[str, Any] = {"svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]), "pdf": {"CreationDate": None}}


@contextmanager
def _own_style() -> Iterator[None]:
    try:
        import matplotlib.style
    except ImportError:
        raise PathsumError("this picture needs matplotlib: pip install matplotlib") from None
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@cache
def _font_with(character: str) -> str | None:
    from matplotlib.font_manager import fontManager, get_font

    upright = (font for font in fontManager.ttflist if font.style == "normal" and font.weight in (400, "normal"))
    for font in sorted(upright, key=lambda font: (font.name != _FONT, "Sans" not in font.name, font.name)):
        try:
            if "Last Resort" not in font.name and get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):  # a font removed since matplotlib listed it
            continue
    return None


def _families(text: str) -> list[str]:
    return [_FONT, *sorted({_font_with(c) or _FONT for c in text if not c.isascii()} - {_FONT})]


@lru_cache(4096)
def _unit_width(text: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=_families(text), style="normal", weight="normal", size=1)
    with warnings.catch_warnings(action="ignore"):
        return text_to_path.get_text_width_height_descent(text, font, False)[0]


def width_of(text: str, size: float = 10) -> float:
    return size * _unit_width(text) if text else 0


def shade(intensity: float) -> str:
    """A fill from white to a blue on which dark text still reads."""
    intensity = min(max(intensity, 0), 1)
    return "#" + "".join(f"{round(255 + (full - 255) * intensity):02x}" for full in _FULL)


def figure_picture(build: Callable[[Any], None], width: float, height: float, text: str = "") -> Picture:
    """`build` fills a matplotlib Figure of this size in points, in which `text` appears."""

    def render(format: str) -> bytes:
        stream = io.BytesIO()
        with _own_style():
            from matplotlib.figure import Figure

            figure = Figure((width / 72, height / 72))
            build(figure)
            dpi = min(_DPI, 72 * _MOST_PIXELS / max(width, height))
            figure.savefig(stream, format=format, dpi=dpi, metadata=_UNDATED.get(format))
        if format == "svg":
            fallback = rb"\1, Helvetica, Arial, sans-serif"
            return re.sub(rb"(<text style=\"[^\"]*'DejaVu Sans'[^;\"]*)", fallback, stream.getvalue())
        if missing := sorted(c for c in set(text) if not _font_with(c)):
            message = f"no installed font has {listed(missing)}; install one, such as Noto, or save as SVG"
            warnings.warn(message, PathsumWarning, stacklevel=3)
        return stream.getvalue()

    return Picture(render)


class Canvas:
    """y grows downwards. The picture is as large as what is put on it, so nothing is cut off."""

    def __init__(self) -> None:
        with _own_style():
            self._texts: list[tuple[float, float, str, dict[str, Any]]] = []
        self._lines: list[tuple[Any, ...]] = []
        self._boxes: list[tuple[Any, ...]] = []
        self._corners: list[tuple[float, float]] = [(0, 0)]

    def text(self, x: float, y: float, text: str, size: float = 10, color: str = INK, align: str = "center") -> None:
        width = width_of(text, size)
        left = x - width * {"left": 0, "center": 0.5, "right": 1}[align]
        self._corners += [(left, y - size * 0.6), (left + width, y + size * 0.6)]
        self._texts.append((x, y + 0.35 * size, text, {"size": size, "color": color, "ha": align}))

    def line(self, points: Sequence[tuple[float, float]], color: str = FAINT, width: float = 0.8) -> None:
        self._corners += points
        self._lines.append((points, color, width))

    def box(
        self, x: float, y: float, width: float, height: float, fill: str, edge: str = RULE, pen: float = 0.5
    ) -> None:
        """Centred on (x, y), over the lines and under the text."""
        corners = [(x + dx * width / 2, y + dy * height / 2) for dx, dy in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
        self.polygon(corners, fill, edge, pen)

    def polygon(self, corners: Sequence[tuple[float, float]], fill: str, edge: str = "none", pen: float = 0) -> None:
        self._corners += corners
        self._boxes.append((corners, fill, edge, pen))

    def _bounds(self) -> tuple[float, float, float, float]:
        xs, ys = zip(*self._corners)
        return min(xs), min(ys), max(xs), max(ys)

    def finished(self, *caption: str) -> Picture:
        left, _, right, bottom = self._bounds()
        letters = int(min(max(right - left, 340), PAGE) / 4.8)
        for number, line in enumerate(line for part in caption for line in textwrap.wrap(part, letters)):
            self.text(left, bottom + 18 + 12 * number, line, 9, FAINT, "left")
        left, top, right, bottom = self._bounds()

        def build(figure: Any) -> None:
            from matplotlib.collections import LineCollection, PolyCollection

            axes = figure.add_axes((0, 0, 1, 1), xlim=(left - _MARGIN, right + _MARGIN))
            axes.set_ylim(bottom + _MARGIN, top - _MARGIN)
            axes.set_axis_off()
            if self._lines:
                points, colors, pens = zip(*self._lines)
                axes.add_collection(LineCollection(points, colors=colors, linewidths=pens, zorder=1, clip_on=False))
            if self._boxes:
                corners, fills, edges, pens = zip(*sorted(self._boxes, key=lambda box: box[3]))
                look: dict[str, Any] = {"facecolors": fills, "edgecolors": edges, "linewidths": pens}
                axes.add_collection(PolyCollection(corners, zorder=2, clip_on=False, **look))
            for x, y, text, look in self._texts:
                axes.text(x, y, text, family=_families(text), **look)

        everything = "".join(text[2] for text in self._texts)
        return figure_picture(build, right - left + 2 * _MARGIN, bottom - top + 2 * _MARGIN, everything)


def folded(widths: Sequence[float], overlap: int = 0) -> Iterator[dict[int, float]]:
    """Columns in rows of a page's width: each row's columns and their centres. Rows share `overlap` columns."""
    row: dict[int, float] = {}
    x = 0.0
    for column, width in enumerate(widths):
        if x + width > ROW and len(row) > overlap:
            yield row
            row, x = ({column - 1: widths[column - 1] / 2}, widths[column - 1]) if overlap else ({}, 0.0)
        row[column], x = x + width / 2, x + width
    yield row
