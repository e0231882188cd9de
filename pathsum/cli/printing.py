"""Tables and JSON on standard output, and notes on standard error."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

import click

from pathsum.cli.progress import clear_line


def note(message: str) -> None:
    clear_line()
    click.echo(message, err=True)


def print_json(record: dict[str, Any]) -> None:
    """Strict JSON: an infinite number is null."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        value = value.item() if hasattr(value, "item") else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(plain(record), ensure_ascii=False, allow_nan=False, default=str))


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Text to the left and numbers to the right; a float is shown as a probability."""
    from rich.cells import cell_len

    from pathsum.table import number_text

    def text_of(value: Any) -> str:
        if isinstance(value, float):
            return number_text(value)
        return "" if value is None else str(value)

    cells = [[text_of(value) for value in row] for row in rows]
    numeric = [any(isinstance(row[n], float | Figure) for row in rows) for n in range(len(header))]
    widths = [max(map(cell_len, column)) for column in zip(header, *cells)]
    for number, row in enumerate([header, *cells]):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths)]
        line = "  ".join(gap + cell if right else cell + gap for cell, gap, right in zip(row, gaps, numeric)).rstrip()
        click.secho(line, bold=number == 0)


class Figure(str):
    """A number that is formatted already."""
