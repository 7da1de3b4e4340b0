"""The figure behind a failed control of the delay."""

from matplotlib.figure import Figure

from flextorch.evaluation.controls import Probed
from flextorch.report.figures import ACCENT, DECODED, legend, panels, styled


@styled()
def r_by_delay(probed: Probed) -> Figure:
    figure, (panel,) = panels(1, 1, 2.8)
    panel.plot(probed.lags, probed.r, color=DECODED, label="the probe")
    panel.axvspan(*probed.possible, color=ACCENT, alpha=0.12, lw=0, label="what a body can have")
    panel.set(xlabel="seconds by which the signal lags the targets", ylabel="held-out mean r")
    panel.margins(x=0)
    return legend(figure)
