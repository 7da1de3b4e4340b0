"""The comparison as pictures: bars for the models, curves against an option, and importance."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flextorch.errors import InputError
from flextorch.evaluation.task import mean_defined
from flextorch.report.electrodes import draw_importance, label_inches
from flextorch.report.figures import ACCENT, short
from flextorch.report.journal import COLUMN, PAGE, in_print
from flextorch.runs.comparison.curves import AMOUNTS, Curves, Point, mean_of
from flextorch.runs.comparison.runs import Group, Section, seed_deviation
from flextorch.runs.comparison.tables import sections, title
from flextorch.runs.folder import IMPORTANCE
from flextorch.runs.importance_file import read_importance

# Values that span more than this factor get a logarithmic axis.
WIDE = 8.0
MOST_MAPS, MOST_TICKS = 12, 10


@in_print()
def comparison_figure(groups: Sequence[Group]) -> Figure:
    """A bar for each model and subject, with a dot for each finger."""
    parts = sections(groups)
    heights = [0.7 + 0.2 * len(own) for own in parts.values()]
    width = COLUMN if max(len(g.subject + g.model) for g in groups) < 26 else PAGE
    figure = Figure((width, sum(heights)), layout="constrained")
    rows = figure.subplots(len(parts), squeeze=False, height_ratios=heights).ravel()
    models = list(dict.fromkeys(group.model for group in groups))
    for row, (section, own) in zip(rows, parts.items(), strict=True):
        subjects = list(dict.fromkeys(group.subject for group in own))
        places = [i + 0.6 * subjects.index(group.subject) for i, group in enumerate(own)]
        for place, group in zip(places, own, strict=True):
            scores, colour = group.values(), f"C{models.index(group.model) % 10}"
            spread = np.nan_to_num(seed_deviation(scores))
            row.barh(place, mean_defined(scores), xerr=spread, color=colour, alpha=0.6)
            fingers = [mean_defined(values) for values in group.outputs.values()]
            row.plot(fingers, [place] * len(fingers), "o", color=colour, mec="white", mew=0.4, ms=4)
        row.set_yticks(places, [f"{short(g.subject, 30)}: {short(g.model, 60)}" for g in own])
        row.invert_yaxis()
        row.set_title(title(section), loc="left")
    rows[-1].set_xlabel("bar: mean ± deviation over seeds\ndots: targets")
    return _marked(figure, groups)


@in_print()
def curve_figure(each: Mapping[Section, Curves]) -> Figure:
    """A line for each subject, with bars of ± the deviation over seeds, and a heavy mean."""
    lines = max(len(own.models) * (len(own.subjects) + 1) for own in each.values())
    figure = Figure((COLUMN, len(each) * (2.2 + 0.07 * lines)), layout="constrained")
    panels = figure.subplots(len(each), squeeze=False).ravel()
    for panel, (section, curves) in zip(panels, each.items(), strict=True):
        _draw_curves(panel, curves)
        metric = "AUC" if section.metric == "auc" else section.metric
        panel.set_ylabel(f"{section.span} {metric}" + " (offline)" * (section.timing == "offline"))
    return _marked(figure, [point.group for own in each.values() for point in own.points])


def _draw_curves(panel: Any, curves: Curves) -> None:
    values, models, subjects = curves.values, curves.models, curves.subjects
    numeric = all(np.isfinite(point.x) for point in curves.points)

    def place(points: Sequence[Point]) -> float:
        return float(np.mean([p.x for p in points])) if numeric else values.index(points[0].value)

    # Nothing lies between two names, so those are not joined.
    style = "-" if numeric else ""
    for m, model in enumerate(models):
        prefix = f"{model}, " * (len(models) > 1)
        for s, (subject, marker) in enumerate(zip(subjects, cycle("os^vD<>"))):
            if line := curves.line(model, subject):
                scores = [point.group.values() for point in line]
                panel.errorbar(
                    [place([point]) for point in line],
                    list(map(mean_defined, scores)),
                    np.nan_to_num(list(map(seed_deviation, scores))),
                    fmt=marker + style,
                    color=f"C{m if len(models) > 1 else s}",
                    lw=0.7,
                    label=fill(prefix + subject, 50),
                )
        if (shared := curves.shared(model)) and len(shared[0]) > 1:
            panel.plot(
                list(map(place, shared)),
                list(map(mean_of, shared)),
                style or "_",
                color=f"C{m}" if len(models) > 1 else "black",
                **{"lw": 1.8, "ms": 9, "mew": 1.8},
                label=fill(f"{prefix}mean", 50),
            )
    places = [place([p for p in curves.points if p.value == value]) for value in values]
    if not numeric:
        panel.set_xticks(places, [short(v) for v in values], rotation=40, ha="right")
        panel.set_xlim(-0.5, len(values) - 0.5)
    else:
        if 0 < WIDE * min(places) <= max(places):
            panel.set_xscale("log")
        if len(places) <= MOST_TICKS:
            panel.set_xticks(places, [f"{x:.0f}" if x >= 10 else f"{x:.3g}" for x in places])
            panel.xaxis.set_minor_locator(NullLocator())
    panel.set_xlabel(AMOUNTS.get(curves.key, curves.key))
    panel.grid(axis="y", alpha=0.25, lw=0.5)
    longest = max(map(len, panel.get_legend_handles_labels()[1]))
    columns = max(1, min(3, 54 // (longest + 7)))
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2)


@in_print()
def importance_figure(groups: Sequence[Group]) -> Figure:
    """A map for each model and subject, from its first seed."""
    paths = {own: own.runs[0].path / IMPORTANCE for own in groups}
    if missing := [path for path in paths.values() if not path.exists()]:
        raise InputError(
            f"{missing[0].parent} has no {IMPORTANCE}. Runs of an earlier release have none, and "
            "nor do classifiers of whole trials."
        )
    if len(paths) > MOST_MAPS:
        raise InputError(
            f"--importance would draw {len(paths)} maps. Give at most {MOST_MAPS} runs."
        )
    found = list(map(read_importance, paths.values()))
    heights = [1.0 + 0.14 * len(own.targets) + label_inches(own) for own in found]
    figure = Figure((PAGE, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(found), squeeze=False, height_ratios=heights).ravel()
    for part, own, values in zip(parts, paths, found, strict=True):
        draw_importance(part, values)
        part.suptitle(f"{own.subject}: {own.model}", x=0.005, ha="left", fontsize="medium")
    return _marked(figure, groups)


def _marked(figure: Figure, groups: Sequence[Group]) -> Figure:
    if any(own.runs[0].protocol["simulated"] for own in groups):
        figure.suptitle("simulated data", x=0.005, ha="left", color=ACCENT, fontsize="medium")
    return figure
