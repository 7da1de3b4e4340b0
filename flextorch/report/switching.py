"""The figures of the switching model, after figures 3 to 5 of Wang et al."""

import numpy as np
from matplotlib.figure import Figure

from flextorch.evaluation.task import Predictions
from flextorch.numerics.phases import STATES
from flextorch.report.figures import (
    ACCENT,
    DECODED,
    MAX_PANELS,
    TRUTH,
    excerpt,
    finger_rows,
    legend,
    panels,
    styled,
)

COLOURS = (ACCENT, DECODED, TRUTH)
# Short enough for single strokes, and the states within them, to be made out.
SECONDS_SHOWN = 60.0
# In one panel. More would only cover each other, and take longer to draw.
MAX_DOTS = 2000


@styled()
def filtered_traces(shown: Predictions) -> Figure:
    shown = excerpt(shown, SECONDS_SHOWN)
    figure, rows = finger_rows(shown.names)
    for i, row in enumerate(rows):
        seen, low, high = (shown.details[name][:, i] for name in ("observation", "lower", "upper"))
        row.fill_between(shown.time, low, high, color=DECODED, alpha=0.12, lw=0, label="interval")
        row.plot(shown.time, shown.target[:, i], color=TRUTH, label="true")
        row.plot(shown.time, seen, color=ACCENT, lw=0.6, label="observation")
        row.plot(shown.time, shown.prediction[:, i], color=DECODED, label="decoded")
    return legend(figure)


@styled()
def state_traces(shown: Predictions) -> Figure:
    """The states' probabilities, stacked, under the true trace scaled to fit."""
    shown = excerpt(shown, SECONDS_SHOWN)
    figure, rows = finger_rows(shown.names)
    for i, row in enumerate(rows):
        shares = [shown.details[state][:, i] for state in STATES]
        row.stackplot(shown.time, shares, colors=(*COLOURS[:2], "#eceff1"), labels=STATES, lw=0)
        truth = np.ma.masked_invalid(shown.target[:, i])
        scaled = (truth - truth.min()) / (np.ma.ptp(truth) or 1.0)
        row.plot(shown.time, scaled.filled(np.nan), color="black", lw=0.7, label="true")
        row.set_ylim(0, 1)
    return legend(figure)


@styled()
def kernels(pairs: np.ndarray, states: np.ndarray, names: list[str]) -> Figure:
    """Where each state's kernels lie, from (pairs, fingers, 2) positions and their states."""
    names = names[:MAX_PANELS]
    figure, grid = panels(len(STATES), len(names), 6.5, sharex="col", sharey="col")
    for s, row in enumerate(grid.reshape(len(STATES), -1)):
        row[0].set_ylabel(f"{STATES[s]}: position")
        for i, panel in enumerate(row):
            dots = pairs[states[:, i] == s, i]
            panel.plot(*dots[:: 1 + len(dots) // MAX_DOTS].T, ".", color=COLOURS[s], ms=2)
            panel.axline((pairs[0, i, 0],) * 2, slope=1, color="black", lw=0.5)
            panel.set_title("" if s else names[i])
    figure.supxlabel("position a frame before", fontsize=9)
    return figure
