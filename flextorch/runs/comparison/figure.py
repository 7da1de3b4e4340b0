"""The comparison as a picture: a bar for each model and subject, with a dot for each finger."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from flextorch.evaluation.task import mean_defined
from flextorch.report.figures import panels, short, styled
from flextorch.runs.comparison.runs import Group, seed_deviation
from flextorch.runs.comparison.tables import sections, title


@styled()
def comparison_figure(groups: Sequence[Group]) -> Figure:
    parts = sections(groups)
    heights = [1.2 + 0.28 * len(own) for own in parts.values()]
    figure, rows = panels(len(parts), 1, sum(heights), height_ratios=heights)
    models = list(dict.fromkeys(group.model for group in groups))
    for row, (section, own) in zip(rows, parts.items(), strict=True):
        subjects = list(dict.fromkeys(group.subject for group in own))
        places = [i + 0.6 * subjects.index(group.subject) for i, group in enumerate(own)]
        for place, group in zip(places, own, strict=True):
            scores, colour = group.values(), f"C{models.index(group.model) % 10}"
            row.barh(
                place,
                mean_defined(scores),
                xerr=np.nan_to_num(seed_deviation(scores)),
                color=colour,
                alpha=0.6,
            )
            fingers = [mean_defined(values) for values in group.outputs.values()]
            row.plot(fingers, [place] * len(fingers), "o", color=colour, mec="white", ms=5)
        row.set_yticks(places, [f"{short(g.subject, 30)}: {short(g.model, 60)}" for g in own])
        row.invert_yaxis()
        row.set_title(title(section), loc="left")
    rows[-1].set_xlabel("bar: mean, with the deviation over seeds; dots: fingers")
    return figure
