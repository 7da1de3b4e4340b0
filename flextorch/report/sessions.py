"""How a decoder's scores change from session to session."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from flextorch.report.figures import ACCENT, DECODED, TRUTH, legend, panels, styled


@styled()
def scores_by_session(
    sessions: Sequence[str], scores: Mapping[str, Mapping[str, Sequence[float]]]
) -> Figure:
    """A panel for each metric and a line for each condition, from `scores[metric][condition]`."""
    figure, rows = panels(len(scores), 1, 1.4 + 2.2 * len(scores), sharex=True)
    for row, (metric, conditions) in zip(rows, scores.items(), strict=True):
        for (condition, values), colour in zip(
            conditions.items(), (TRUTH, DECODED, ACCENT), strict=False
        ):
            row.plot(values, "o-", color=colour, label=condition)
        row.set_ylabel(metric)
        row.set_ylim(min(0.0, row.get_ylim()[0]), 1)
        row.grid(axis="y", alpha=0.3)
    rows[-1].set_xticks(range(len(sessions)), sessions, rotation=30, ha="right")
    rows[-1].set_xlim(-0.5, len(sessions) - 0.5)
    return legend(figure)
