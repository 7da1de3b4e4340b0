"""The data on one time axis: the files, what was left out of them, and the test span."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from flextorch.evaluation.splits import Span
from flextorch.recording import Recording
from flextorch.report import figures

CAPTION = "The data, and what was left out"
MARKED = "gap or marked bad"
COLOURS = ("#5f6368", "#d93025", figures.ACCENT)
# Points in the targets' trace. More than the figure has pixels would only slow it down.
POINTS = 4000


@figures.styled()
def draw(
    sessions: Sequence[Sequence[Recording]],
    found: Sequence[Sequence[tuple[str, float, float]]],
    tested: Sequence[Span],
) -> Figure:
    """The targets, or else the cues, over a bar for each file.

    Args:
        found: For each session, (cause, start, stop) of the bad spans that it did not come with.
        tested: The test spans, with the sessions laid end to end.
    """
    bars = 0.3 + 0.22 * len(sessions)
    figure, (trace, files) = figures.panels(
        2, 1, 2.2 + bars, height_ratios=[1.4, bars], sharex=True
    )
    total, now = sum(piece.duration for session in sessions for piece in session), 0.0
    causes = [MARKED, *sorted({cause for own in found for cause, _, _ in own}, reverse=True)]
    labelled: set[str] = set()

    def bar(row: int, label: str, spans: Sequence[Span], colour: str) -> None:
        # The edge keeps a span of less than a pixel visible.
        shown = [(start, stop - start) for start, stop in spans]
        name = label if shown and label not in labelled else None
        labelled.update([label] * bool(shown))
        files.broken_barh(shown, (row - 0.35, 0.7), color=colour, lw=0.4, label=name)

    for row, (session, own) in enumerate(zip(sessions, found, strict=True)):
        start, bad, breaks = now, [], []
        for piece in session:
            if piece.targets is not None:
                step = max(1, round(total * piece.target_sfreq / POINTS))
                time = piece.target_start + np.arange(len(piece.targets)) / piece.target_sfreq
                inside = np.flatnonzero((time >= 0) & (time < piece.duration))[::step]
                shown = piece.targets[inside, : figures.MAX_PANELS]
                trace.plot(now + time[inside], shown, color=figures.TRUTH, lw=0.5)
            elif piece.cues is not None:
                ends = now + np.stack([piece.cues.onsets, piece.cues.ends]).clip(0, piece.duration)
                spans = list(zip(ends[0], ends[1] - ends[0], strict=True))
                trace.broken_barh(spans, (0, 1), color=figures.TRUTH, lw=0)
            bad += [(now + first, now + last) for first, last in piece.bad_spans]
            now += piece.duration
            breaks.append((now, now))
        bar(row, "used", [(start, now)], "#c6dafc")
        bar(row, "pause", breaks[:-1], "black")
        for cause, colour in zip(causes, COLOURS, strict=False):
            spans = [(start + a, start + b) for why, a, b in own if why == cause]
            bar(row, cause, bad if cause == MARKED else spans, colour)
    for first, last in tested if len(tested) == 1 else ():
        trace.axvspan(first, min(last, total), color=figures.DECODED, alpha=0.1, lw=0, label="test")
    names = [session[0].source.replace("\\", "/").rpartition("/")[2] for session in sessions]
    files.set_yticks(range(len(names)), list(map(figures.short, names)))
    files.set(xlim=(0, total), ylim=(len(names) - 0.5, -0.5), xlabel="time (s), files end to end")
    trace.set_ylabel("targets" if trace.lines or not trace.collections else "cues")
    figure.legend(loc="outside upper right", ncols=6)
    return figure
