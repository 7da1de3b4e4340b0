"""The comparison as CSV, with plain numbers and an empty cell where one is undefined."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

from flextorch.evaluation.task import Cell, mean_defined
from flextorch.io.predictions import spreadsheet_safe
from flextorch.runs.comparison.paired import holm
from flextorch.runs.comparison.runs import seed_deviation
from flextorch.runs.comparison.tables import Compared, output_names


def scores_as_csv(parts: Sequence[Compared]) -> str:
    """One row for each model and subject. With `--against`, the option's value comes last."""
    groups = [group for part in parts for group in part.groups]
    names, curves = output_names(groups), [part.curves for part in parts if part.curves]
    values = {run: p.value for own in curves for p in own.points for run in p.group.runs}
    header = ["metric", "span", "decoder", "lookahead", "subject", "model", "seeds", "mean", "sd"]
    header += ["interval_low", "interval_high", "chance"]
    header += [column for name in names for column in (name, f"{name}_sd")]
    rows: list[Sequence[Cell]] = [[*header, "failed_controls", *(own.key for own in curves[:1])]]
    for group in groups:
        each = [group.outputs.get(name, np.empty(0)) for name in names]
        row: list[Cell] = [*group.section, group.lookahead, group.subject, group.model]
        row += [len(group.runs), mean_defined(group.values()), seed_deviation(group.values())]
        row += [*group.interval, group.chance]
        row += [summary(own) for own in each for summary in (mean_defined, seed_deviation)]
        row.append(" ".join(group.failed_controls))
        rows.append([*row, values.get(group.runs[0], "")] if curves else row)
    return _text(rows)


def tests_as_csv(parts: Sequence[Compared]) -> str:
    """One row for each test, or nothing if there is none. `n` counts blocks, or pairs."""
    rows: list[Sequence[Cell]] = []
    for part in parts:
        for d, p in zip(part.differences, holm([d.p for d in part.differences]), strict=True):
            test = "block bootstrap", d.subject, d.first, d.second, d.blocks
            rows.append([*part.section, *test, d.difference, d.low, d.high, d.p, p])
        paired = [t for t in part.tests if t.pairs]
        each = {"t-test": [t.t_test for t in paired], "Wilcoxon": [t.wilcoxon for t in paired]}
        for name, values in each.items():
            for t, raw, p in zip(paired, values, holm(values), strict=True):
                test = name, "all", t.first, t.second, t.pairs
                rows.append([*part.section, *test, t.difference, "", "", raw, p])
    header = ["metric", "span", "decoder", "test", "subject", "first", "second", "n", "difference"]
    return _text([[*header, "interval_low", "interval_high", "p", "p_holm"], *rows]) if rows else ""


def _text(rows: Iterable[Sequence[Cell]]) -> str:
    def plain(cell: Cell) -> Cell:
        if isinstance(cell, float):
            return f"{cell:.6g}" if math.isfinite(cell) else ""
        return spreadsheet_safe(cell) if isinstance(cell, str) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(plain, row) for row in rows)
    return text.getvalue()
