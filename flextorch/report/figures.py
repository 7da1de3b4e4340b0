"""The figures that several models share, and how any figure is made and rendered."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from torch import Tensor

from flextorch.evaluation.task import Predictions
from flextorch.frames import Axes
from flextorch.report.fonts import cover_every_character

TRUTH, DECODED, ACCENT = "#9aa0a6", "#1565c0", "#e8710a"
# Inches, and dots an inch: the width of the report's page.
WIDTH, DPI = 11.0, 100
# More seconds, rows or columns would be too small to read.
SECONDS_SHOWN, MAX_PANELS, MAX_COLUMNS = 100.0, 10, 256
STYLE: Any = {
    "text.parse_math": False,  # A channel's name is text, whatever it holds.
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw and render inside this. It also works as a decorator."""
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `png` says that once.
        yield


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure and its flat array of axes, made without pyplot's global state."""
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def finger_rows(names: Sequence[str]) -> tuple[Figure, Any]:
    """A row for each finger, over a shared time axis."""
    names = names[:MAX_PANELS]
    figure, rows = panels(len(names), 1, 0.8 + 1.15 * len(names), sharex=True)
    for row, name in zip(rows, names, strict=True):
        row.set_ylabel(name)
        row.margins(x=0)
    rows[-1].set_xlabel("time (s)")
    return figure, rows


def legend(figure: Figure) -> Figure:
    """One legend above the figure, from its first axes."""
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=6)
    return figure


def excerpt(shown: Predictions, seconds: float = SECONDS_SHOWN) -> Predictions:
    return shown.take(np.flatnonzero(shown.time < shown.time[0] + seconds))


@styled()
def traces(shown: Predictions, unit: str = "") -> Figure:
    shown = excerpt(shown)
    figure, rows = finger_rows(shown.names)
    for i, row in enumerate(rows):
        row.plot(shown.time, shown.target[:, i], color=TRUTH, label="true")
        row.plot(shown.time, shown.prediction[:, i], color=DECODED, label="decoded")
    if unit:
        figure.suptitle(unit, x=0.005, ha="left", fontsize=9)
    return legend(figure)


@styled()
def gate_traces(probability: Tensor, moving: Tensor, axes: Axes) -> Figure:
    """Each finger's probability of movement over its motion labels, both (frames, fingers)."""
    count = min(len(moving), round(SECONDS_SHOWN * axes.rate))
    time = np.arange(count) / axes.rate
    figure, rows = finger_rows(axes.target_names)
    for i, row in enumerate(rows):
        labels = moving[:count, i].cpu().numpy()
        row.fill_between(time, labels, step="mid", color=TRUTH, alpha=0.4, lw=0, label="moving")
        gate = probability[:count, i].cpu().numpy()
        row.plot(time, gate, color=DECODED, label="gate: the decoded probability of moving")
        row.set_ylim(-0.05, 1.05)
    return legend(figure)


@styled()
def weight_maps(weights: Tensor, axes: Axes, quantity: str) -> Figure:
    """(outputs, columns) weights on standardised features, summed over each feature's history."""
    shape = len(weights), len(axes.channel_names), axes.taps, len(axes.kind_names)
    maps = weights.reshape(shape).sum(2).mT.cpu().numpy()[:MAX_PANELS]
    kinds = range(0, shape[3], -(-shape[3] // 12))
    channels = range(0, shape[1], -(-shape[1] // 64))
    height = 1.2 + len(maps) * (0.35 + 0.13 * len(kinds))
    figure, rows = panels(len(maps), 1, height, subplot_kw={"xticks": []})
    for row, name, values in zip(rows, axes.target_names, maps, strict=False):
        limit = np.abs(values).max() or 1.0
        image = channel_map(row, values / limit, cmap="RdBu_r", vmin=-1, vmax=1)
        row.set_yticks(kinds, [short(axes.kind_names[i]) for i in kinds], fontsize=7)
        row.set_title(name, loc="left", fontsize=9)
    labels = [short(axes.channel_names[i]) for i in channels]
    rows[-1].set_xticks(channels, labels, rotation=90, fontsize=7)
    if "lmp" in axes.kind_names:
        rows[-1].set_xlabel("lmp is the local motor potential: the mean of the signal in a window")
    figure.colorbar(image, ax=rows, shrink=0.6, label=f"{quantity}, relative to the largest")
    return figure


def channel_map(panel: Any, values: np.ndarray, **style: Any) -> Any:
    """An image of (rows, channels). Where they are too many to see, neighbours show their peak."""
    rows, count = values.shape
    size = -(-count // MAX_COLUMNS)
    groups = np.pad(values, [(0, 0), (0, -count % size)]).reshape(rows, -1, size)
    peaks = np.take_along_axis(groups, np.abs(groups).argmax(2, keepdims=True), 2)[..., 0]
    extent = -0.5, groups[0].size - 0.5, rows - 0.5, -0.5
    return panel.imshow(peaks, aspect="auto", interpolation="none", extent=extent, **style)


def short(name: str, length: int = 22) -> str:
    return name if len(name) <= length else f"{name[: length // 2]}…{name[1 - length // 2 :]}"


@styled()
def mark_simulated(figure: Figure) -> None:
    figure.suptitle("simulated data", x=0.005, ha="left", color=ACCENT, fontsize=9)


@styled()
def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    cover_every_character(figure)
    # With a layout engine, `savefig` would draw everything once more just to run it.
    if engine := figure.get_layout_engine():
        figure.set_dpi(DPI)
        FigureCanvasAgg(figure)
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format="png", dpi=DPI)
    return buffer.getvalue()
