"""Tables as text."""

import math
import re
from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from flextorch.evaluation.task import Cell, Table
from flextorch.system.console import printable


def cell_text(cell: Cell) -> str:
    """A float to three decimals, or with an exponent if it is tiny or huge; text made printable."""
    if cell is None or (isinstance(cell, float) and not math.isfinite(cell)):
        return "undefined"
    if isinstance(cell, float):
        return f"{cell:.3f}" if cell == 0 or 1e-3 <= abs(cell) < 1e5 else f"{cell:.2e}"
    return printable(str(cell))


def show(tables: Iterable[Table], notes: Iterable[str] = ()) -> None:
    print(as_plain_text(tables, notes), end="", flush=True)


def as_plain_text(tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    """Columns of numbers align right and the others left. No cell is cut to fit."""
    lines = []
    for table in tables:
        columns = [_padded(column) for column in zip(table.columns, *table.rows, strict=True)]
        header, *rows = ("  ".join(row) for row in zip(*columns, strict=True))
        lines += [
            "",
            table.title,
            header,
            "-" * cell_len(header),
            *rows,
            *filter(None, [table.note]),
        ]
    lines += [line for note in notes for line in ("", note)]
    return "".join(line.rstrip() + "\n" for line in lines)


def as_markdown(tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    def row(cells: Sequence[Cell]) -> str:
        return "| " + " | ".join(escaped(cell_text(cell)) for cell in cells) + " |"

    blocks = []
    for table in tables:
        grid = [row(table.columns), "|" + "---|" * len(table.columns), *map(row, table.rows)]
        blocks += [f"**{escaped(table.title)}**", "\n".join(grid), escaped(table.note)]
    return "\n\n".join(filter(None, [*blocks, *map(escaped, notes)])) + "\n"


def is_numeric(column: Sequence[Cell]) -> bool:
    """Whether every cell below the heading is a number, or empty."""
    return all(re.match(r"-?\d|undefined$|$", cell_text(cell)) for cell in column[1:])


def _padded(column: Sequence[Cell]) -> list[str]:
    texts = [cell_text(cell) for cell in column]
    width = max(map(cell_len, texts))
    numbers = is_numeric(column)
    spaces = [" " * (width - cell_len(text)) for text in texts]
    return [s + t if numbers else t + s for s, t in zip(spaces, texts, strict=True)]


def escaped(text: str) -> str:
    """Escape Markdown's markup. An underscore inside a word, as in deep_lwr, is none."""
    return re.sub(r"[\\`*\[\]<>|&~$]|\b_|_\b", r"\\\g<0>", text)
