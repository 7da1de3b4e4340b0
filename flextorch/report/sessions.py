"""How a decoder's scores change from session to session."""

import re
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from matplotlib.figure import Figure

from flextorch.report.figures import ACCENT, DECODED, TRUTH, legend
from flextorch.report.journal import COLUMN, PAGE, in_print

# As in 2012-07-18, 2012_07_18 or BIDS's ses-20120718.
DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
MOST_IN_A_COLUMN = 8


def dates_in(names: Sequence[str]) -> list[date] | None:
    """The date in each name, if all have one and they are not all the same."""
    try:
        found = [date(*(int(n) for n in DATE.findall(name)[-1] if n.isdigit())) for name in names]
    except (IndexError, ValueError):
        return None
    return found if len(set(found)) > 1 else None


@in_print()
def scores_by_session(
    sessions: Sequence[str], scores: Mapping[str, Mapping[str, Sequence[float]]]
) -> Figure:
    """A panel for each metric and a line for each condition, from `scores[metric][condition]`.

    Sessions whose names hold dates lie on a calendar, so that a long pause looks long.
    """
    days = dates_in(sessions)
    x = np.arange(len(sessions)) if days is None else np.array([day.toordinal() for day in days])
    width = COLUMN if days or len(sessions) <= MOST_IN_A_COLUMN else PAGE
    figure = Figure((width, 0.9 + 1.2 * len(scores)), layout="constrained")
    rows, order = figure.subplots(len(scores), sharex=True, squeeze=False).ravel(), x.argsort()
    for row, (metric, conditions) in zip(rows, scores.items(), strict=True):
        looks = zip(conditions.items(), (TRUTH, DECODED, ACCENT), "os^", strict=False)
        for (condition, values), colour, marker in looks:
            row.plot(
                x[order], np.array(values)[order], marker=marker, color=colour, label=condition
            )
        row.set_ylabel(metric)
        row.set_ylim(min(0.0, row.get_ylim()[0]), 1)
        row.grid(axis="y", alpha=0.3)
    if days is None:
        rows[-1].set_xticks(x, sessions, rotation=30, ha="right")
        rows[-1].set_xlim(-0.5, len(sessions) - 0.5)
    else:
        ticks = np.unique(np.linspace(x.min(), x.max(), 5).round()).astype(int)
        labels = [str(date.fromordinal(own)) for own in ticks]
        rows[-1].set_xticks(ticks, labels, rotation=30, ha="right")
    return legend(figure)
