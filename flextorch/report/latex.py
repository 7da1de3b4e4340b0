"""Tables as LaTeX, for the package booktabs."""

import re
from collections.abc import Iterable, Sequence

from flextorch.evaluation.task import Cell, Table
from flextorch.report.tables import cell_text, is_numeric

ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, a bracket or a star would be an argument of the last one's \\.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"±": r"$\pm$", "−": "$-$", "²": "$^2$", "µ": r"$\mu$"}
)


def as_latex(tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    """A table's note is part of its caption, and the other notes are paragraphs."""

    def row(cells: Sequence[Cell]) -> str:
        return " & ".join(_escaped(cell_text(cell)) for cell in cells) + r" \\"

    blocks = [r"% This needs \usepackage{booktabs}."]
    for table in tables:
        columns = zip(table.columns, *table.rows, strict=True)
        sides = "".join("r" if is_numeric(column) else "l" for column in columns)
        caption = _escaped(f"{table.title}. {table.note}".strip())
        lines = [r"\begin{table*}", r"\centering\footnotesize", f"\\caption{{{caption}}}"]
        lines += [f"\\begin{{tabular}}{{{sides}}}", r"\toprule", row(table.columns), r"\midrule"]
        lines += [*map(row, table.rows), r"\bottomrule", r"\end{tabular}", r"\end{table*}"]
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, *map(_escaped, notes)]) + "\n"


def _escaped(text: str) -> str:
    return re.sub(r"(?<!\S)-(?=\d)", "−", text).translate(ESCAPES)
