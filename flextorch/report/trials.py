"""The figure of a trial classifier."""

import numpy as np
from matplotlib.figure import Figure

from flextorch.evaluation.task import Predictions
from flextorch.evaluation.trials import confusion
from flextorch.report.figures import ACCENT, DECODED, TRUTH, legend, panels, short, styled


@styled()
def decisions(shown: Predictions, unit: str = "trial") -> Figure:
    """The probability that each held-out row gave its true class, and the confusion matrix."""
    shown = shown.take(shown.target >= 0)
    figure, (left, right) = panels(1, 2, 3.6, width_ratios=[2.4, 1])
    rows = np.arange(len(shown.target))
    probability = shown.prediction[rows, shown.target]
    correct = shown.prediction.argmax(1) == shown.target
    left.plot(rows[correct] + 1, probability[correct], "o", color=DECODED, label="correct")
    left.plot(rows[~correct] + 1, probability[~correct], "x", color=ACCENT, label="wrong")
    left.axhline(1 / len(shown.names), color=TRUTH, linestyle=":")
    left.set(xlabel=unit, ylabel="probability of the true class", ylim=(-0.03, 1.03))

    matrix, names = confusion(shown), [short(name) for name in shown.names]
    right.imshow(matrix, cmap="Blues", vmin=0)
    for (row, column), count in np.ndenumerate(matrix):
        colour = "white" if count > matrix.max() / 2 else "black"
        right.text(column, row, str(count), ha="center", va="center", color=colour)
    right.set_xticks(range(len(names)), names, rotation=30, ha="right")
    right.set_yticks(range(len(names)), names)
    right.set(xlabel="predicted", ylabel="true")
    return legend(figure)
