"""One number a step: surprisal by word, and log likelihood by iteration."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from grammars.errors import PathsumError
from grammars.formats.dot import BLUE, FAINT, INK, ORANGE, shown
from pathsum.pictures.canvas import RULE, Canvas, figure_picture, folded, width_of
from pathsum.pictures.grids import LONGEST_LABEL
from pathsum.pictures.picture import Picture
from pathsum.pictures.selection import left_out

_TALLEST = 110


def surprisal(prefix: Any, limit: int = 120) -> Picture:
    canvas = Canvas()
    bits = prefix.surprisals(2)[:limit] + 0.0  # adding zero turns -0.0 into 0.0
    if not len(bits):
        raise PathsumError("there is nothing to draw: the prefix has no words")
    words = [shown(word, LONGEST_LABEL) for word in prefix.tokens[:limit]]
    widths = [max(40, width_of(word) + 10) for word in words]
    finite = bits[np.isfinite(bits)]
    high = finite.max(initial=1)
    low = finite.min(initial=0)  # a model that does not sum to 1 can go under zero
    scale = _TALLEST / (high - low)
    for fold, centres in enumerate(folded(widths)):
        base = fold * (_TALLEST + 50) + high * scale + 14
        canvas.line([(0, base), (max(x + widths[n] / 2 for n, x in centres.items()), base)])
        for n, x in centres.items():
            height = min(bits[n], high) * scale
            if bits[n] == np.inf:
                color = RULE
            elif bits[n] == bits.max():
                color = ORANGE
            else:
                color = BLUE
            canvas.box(x, base - height / 2, 26, height, color, color)
            canvas.text(x, base - max(height, 0) - 8, "∞" if bits[n] == np.inf else f"{bits[n]:.1f}", 9)
            canvas.text(x, base - low * scale + 12, words[n])
    return canvas.finished(
        "Surprisal in bits: −log₂ P(word | the words before it).", left_out(limit, len(prefix.tokens), "words", "first")
    )


def curve(result: Any) -> Picture:
    Canvas()  # says now, and not on saving, if matplotlib is missing
    series = [("training", result.log_likelihoods, BLUE), ("held out", result.held_out_log_likelihoods, ORANGE)]
    series = [line for line in series if line[1]]
    if not series:
        raise PathsumError("there is nothing to draw: no iteration was run")

    def build(figure: Any) -> None:
        # Each has a panel, since a sum over another number of sentences has another scale.
        figure.set_layout_engine("constrained")
        for axes, (name, values, color) in zip(figure.subplots(1, len(series), squeeze=False)[0], series):
            axes.plot(values, color=color, marker="o" if len(values) <= 40 else "", markersize=3.5)
            if lost := [step for step, value in enumerate(values) if value == -math.inf]:
                axes.set_xlim(-0.05 * len(values), 1.05 * len(values) - 1)
                axes.set_title(f"minus infinity after update {lost[0]}", color=color, fontsize="medium")
            axes.set(xlabel="EM updates so far", ylabel=f"log likelihood, {name}")
            axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
            axes.ticklabel_format(axis="y", style="plain", useOffset=False)
            axes.tick_params(color=FAINT, labelcolor=INK)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(axis="y", color=RULE, linewidth=0.5)

    return figure_picture(build, 120 + 280 * len(series), 220)
