"""How a decoder's scores change from session to session."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from flextorch.report.figures import ACCENT, DECODED, TRUTH, legend, panels, styled


@styled()
def ageing(sessions: Sequence[str], scores: Mapping[str, Mapping[str, Sequence[float]]]) -> Figure:
    """A panel for each metric in `scores`, with a line for each way of decoding."""
    figure, rows = panels(len(scores), 1, 1.4 + 2.2 * len(scores), sharex=True)
    for row, (metric, ways) in zip(rows, scores.items(), strict=True):
        for (way, values), colour in zip(ways.items(), (TRUTH, DECODED, ACCENT), strict=False):
            row.plot(values, "o-", color=colour, label=way)
        row.set_ylabel(metric)
        row.set_ylim(min(0.0, row.get_ylim()[0]), 1)
        row.grid(axis="y", alpha=0.3)
    rows[-1].set_xticks(range(len(sessions)), sessions, rotation=30, ha="right")
    rows[-1].set_xlim(-0.5, len(sessions) - 0.5)
    return legend(figure)
