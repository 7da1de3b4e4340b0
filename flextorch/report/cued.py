"""A run that was trained on cues: what must be said of it, and its outputs around each cue."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from flextorch.evaluation.cue_scores import CUES, CuedTrials, at_chance
from flextorch.evaluation.cue_targets import Delay
from flextorch.evaluation.task import Predictions, Scores
from flextorch.report.figures import ACCENT, DECODED, MAX_PANELS, TRUTH, panels, short, styled

# Seconds that are shown before a cue and after its movement, and the panels in a row.
MARGIN, COLUMNS = 1.0, 5


def notes(
    delay: Sequence[float], coupling: float, scores: Scores, against_glove: bool
) -> list[str]:
    """`scores` are those that sum the run up."""
    truth = (
        "The glove, scaled to that range, only scores the test span."
        if against_glove
        else "The frames are scored against those targets, and not against a hand."
    )
    beside = f"A finger beside a cued one has {coupling:g} (cues.coupling). " if coupling else ""
    lines = [
        f"Trained on cues: a target is 1 from {delay[0]:g} s after its cue's onset to "
        f"{delay[1]:g} s after its offset, and 0 at rest. {beside}{truth}"
    ]
    if CUES in scores and at_chance(scores[CUES]):
        lines.append(
            f"The trial accuracy of {scores[CUES]['accuracy']:.3f} is no better than chance. Check "
            "that the cues belong to this recording, and count from its first sample."
        )
    return lines


@styled()
def locked_traces(shown: Predictions, scores: Scores) -> Figure:
    """A panel for each kind of cue: the cued outputs in every trial, and each output's mean."""
    delay = Delay(*scores["delay"])
    trials = CuedTrials.of(shown, delay)
    duration = float(np.median(trials.cues.durations))
    time = np.arange(-MARGIN, duration + max(0.0, delay.offset) + MARGIN, 1 / shown.rate)
    at = trials.cues.onsets[:, None] + time
    traces = np.stack([np.interp(at, shown.time, output) for output in shown.prediction.T], -1)

    present = np.unique(trials.cued)[:MAX_PANELS].tolist()
    rows, columns = -(-len(present) // COLUMNS), min(COLUMNS, len(present))
    figure, axes = panels(rows, columns, 0.9 + 2.2 * rows, sharex=True, sharey=True)
    for panel, number in zip(axes, present, strict=False):
        own, cued = traces[trials.cued == number], trials.classes[number] > 0
        panel.axvspan(0, duration, color=TRUTH, alpha=0.2, lw=0, label="cue shown")
        window = delay.onset, duration + delay.offset
        panel.plot(
            window,
            [0.98] * 2,
            color=ACCENT,
            lw=3,
            transform=panel.get_xaxis_transform(),
            label="its target, after the delays",
        )
        panel.plot(
            time,
            own[..., cued].mean(-1).T,
            color=DECODED,
            alpha=0.25,
            lw=0.6,
            label="cued output, each trial",
        )
        for output, is_cued in zip(own.mean(0).T, cued, strict=True):
            colour, label = (
                (DECODED, "its mean") if is_cued else ("#3c4043", "other outputs' means")
            )
            panel.plot(time, output, color=colour, lw=2.0 if is_cued else 0.8, label=label)
        panel.set_title(f"{short(scores['classes'][number])} ({len(own)} trials)", fontsize=9)
        panel.margins(x=0)
    for panel in axes[len(present) :]:
        panel.set_visible(False)
    figure.supxlabel("time from the cue's onset (s)", fontsize=9)
    figure.supylabel("output", fontsize=9)
    handles, labels = axes[0].get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    figure.legend(once.values(), once.keys(), loc="outside upper right", ncols=5)
    return figure
