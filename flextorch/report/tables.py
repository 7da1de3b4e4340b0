"""Tables as text."""

import math
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from flextorch.evaluation.task import Cell, Table


def cell_text(cell: Cell) -> str:
    if cell is None or (isinstance(cell, float) and not math.isfinite(cell)):
        return "undefined"
    if isinstance(cell, float):
        return f"{cell:.3f}" if cell == 0 or 1e-3 <= abs(cell) < 1e5 else f"{cell:.2e}"
    return "".join(c if c.isprintable() else " " for c in str(cell))


def show(tables: Iterable[Table], notes: Iterable[str] = ()) -> None:
    """Print to standard output. No text is read as markup, and no cell is cut to fit."""
    console = Console(markup=False, highlight=False, emoji=False, width=10_000)
    for table in tables:
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False)
        for i, column in enumerate(table.columns):
            grid.add_column(cell_text(column), justify="right" if i else "left")
        for row in table.rows:
            grid.add_row(*map(cell_text, row))
        console.print(f"\n{table.title}", style="bold")
        console.print(grid)
        if table.note:
            console.print(table.note)
    for note in notes:
        console.print(f"\n{note}")
