"""The figures of the front end: patterns on the electrodes, and the spectrum."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase

from flextorch.evaluation.controls import Probed
from flextorch.evaluation.electrodes import BrainMaps, ElectrodeMaps, Spectra
from flextorch.evaluation.findings import Findings
from flextorch.evaluation.importance import Importance
from flextorch.report.controls import r_by_delay
from flextorch.report.figures import (
    ACCENT,
    DECODED,
    MAX_PANELS,
    TRUTH,
    WIDTH,
    channel_map,
    legend,
    panels,
    short,
    styled,
)

# Only this many of a map's strongest electrodes are named, since more names would overlap.
NAMED_ELECTRODES, NAMED_IN_ALL = 2, 10
# Hertz, or else twice the highest band. All of a fast amplifier's range would hide the bands.
SPECTRUM_SHOWN = 500.0


def draw(findings: Findings) -> dict[str, Figure]:
    kinds: dict[type, Any] = {
        ElectrodeMaps: electrode_maps,
        Importance: importance_map,
        Spectra: spectra,
        Probed: r_by_delay,
        BrainMaps: lambda found: brain_maps(found.maps),
    }
    return {caption: kinds[type(found)](found) for caption, found in findings.items()}


@styled()
def electrode_maps(maps: ElectrodeMaps) -> Figure:
    """A panel for each map: dots at the electrodes' positions if those are known, or else bars."""
    values, names = _scaled_to_peak(maps), [short(name) for name in maps.channel_names]
    if (flat := flattened(maps.positions)) is None:
        figure, rows = panels(len(values), 1, 1.0 + 0.9 * len(values), subplot_kw={"xticks": []})
        for row, own, title in zip(rows, values, maps.titles, strict=False):
            row.vlines(
                range(len(own)),
                0,
                own,
                np.where(own > 0, ACCENT, DECODED),
                lw=min(8, 450 / len(own)),
            )
            row.set_title(title, loc="left", fontsize=9)
            row.set(ylim=(-1.05, 1.05), yticks=[-1, 0, 1], xlim=(-1, len(own)))
        ticks = range(0, len(names), -(-len(names) // 64))
        rows[-1].set_xticks(ticks, [names[i] for i in ticks], rotation=90, fontsize=7)
        return figure
    figure, parts = panels(1, len(values), 3.2)
    for panel, own, title in zip(parts, values, maps.titles, strict=False):
        style = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "edgecolors": TRUTH, "linewidths": 0.5}
        dots = panel.scatter(*flat.T, c=own, s=min(120, 4000 / len(own)), **style)
        for i in np.abs(own).argsort()[-NAMED_ELECTRODES:]:
            panel.annotate(names[i], flat[i], (5, 5), textcoords="offset points", fontsize=7)
        panel.set_title(title.replace(": ", "\n"), fontsize=9)
        frame_as_map(panel, 0.15)
    figure.colorbar(dots, ax=parts, shrink=0.7, label="relative to the largest")
    return figure


@styled()
def importance_map(found: Importance) -> Figure:
    height = 1.4 + 0.22 * min(len(found.targets), 4 * MAX_PANELS) + label_inches(found)
    figure = Figure((WIDTH, height), layout="constrained")
    draw_importance(figure, found)
    return figure


def label_inches(found: Importance) -> float:
    """The height of the longest name, which stands upright below a panel."""
    return 0.075 * max(len(short(name)) for name in (*found.electrodes, *found.kinds))


def draw_importance(figure: FigureBase, found: Importance) -> None:
    """Each target's largest value: on the left at each electrode, on the right in each kind.

    Where the electrodes' positions are known, each target has a map of them instead.
    """
    sizes, targets = found.sizes.clip(0), [short(name) for name in found.targets]
    style: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": sizes.max() or 1.0}
    by_electrode, flat = sizes.max(1).T, flattened(found.positions)
    maps = 1 if flat is None else min(len(targets), MAX_PANELS)
    ratios = [4 / maps] * maps + [1.2]
    *left, right = figure.subplots(1, maps + 1, width_ratios=ratios, squeeze=False).ravel()
    if flat is None:
        channel_map(left[0], by_electrode, **style)
        named: list[int] = []
        for i in np.argsort(-by_electrode.max(0), kind="stable").tolist():
            if all(abs(i - other) > len(sizes) / 60 for other in named):
                named.append(i)
        named = [i for i in named[:NAMED_IN_ALL] if by_electrode[:, i].any()]
        left[0].set_xticks(named, [short(found.electrodes[i]) for i in named], rotation=90)
        left[0].set_yticks(range(len(targets)), targets)
        left[0].set_xlabel("electrodes, of which the strongest are named")
    else:
        for panel, own, name in zip(left, by_electrode, targets, strict=False):
            panel.scatter(*flat.T, c=own, s=min(60, 2000 / len(own)), ec=TRUTH, lw=0.4, **style)
            panel.set_title(f"{name}\n{short(found.electrodes[own.argmax()])}", fontsize="medium")
            frame_as_map(panel, 0.15)
    image = right.imshow(sizes.max(0).T, aspect="auto", interpolation="none", **style)
    kinds = range(0, len(found.kinds), -(-len(found.kinds) // 12))
    right.set_xticks(kinds, [short(found.kinds[i]) for i in kinds], rotation=90)
    right.set_yticks(*(([],) if flat is None else (range(len(targets)), targets)))
    figure.colorbar(image, ax=right, label=found.measure, fraction=0.1)


@styled()
def brain_maps(maps: ElectrodeMaps) -> Figure:
    """Each map on a glass brain, seen from the electrodes' side. Orange is +, and blue is −."""
    from nilearn.plotting.displays import get_projector

    assert maps.positions is not None
    known, values = np.isfinite(maps.positions).all(1), _scaled_to_peak(maps)
    millimetres = 1000 * maps.positions[known]
    left, right = (bool((side * millimetres[:, 0] > 5).any()) for side in (-1, 1))
    views = "lr" if left and right else "l" if left else "r"
    columns = min(3, len(values))
    rows = -(-len(values) // columns)
    # nilearn places its own axes, which a layout engine would fight.
    figure = Figure((WIDTH, 0.3 + 2.8 * rows))
    edges = {"left": 0.01, "right": 0.99, "bottom": 0.01, "top": 0.9, "hspace": 0.2}
    parts = figure.subplots(rows, columns, squeeze=False, gridspec_kw=edges).ravel()
    for panel in parts:
        panel.axis("off")
    for panel, own, title in zip(parts, values[:, known], maps.titles, strict=False):
        brain = get_projector(views)(None, figure=figure, axes=panel)
        brain.add_markers(millimetres, TRUTH, 4)
        colours = list(np.where(own > 0, ACCENT, DECODED))
        brain.add_markers(millimetres, colours, 90 * own**2, alpha=0.8)
        panel.set_title(title, fontsize=9)
    return figure


@styled()
def spectra(found: Spectra) -> Figure:
    """The median spectrum over the channels, with the features' bands shaded."""
    figure, (panel,) = panels(1, 1, 3.2)
    top = max([SPECTRUM_SHOWN, *(2 * high for _, high in found.bands)])
    for (label, (frequencies, power)), colour in zip(
        found.curves.items(), (TRUTH, DECODED), strict=True
    ):
        shown = (frequencies > 0) & (frequencies <= top)
        density = 10 * np.log10(np.maximum(np.median(power[shown], 1), 1e-300))
        panel.plot(frequencies[shown], density, color=colour, label=label)
    for number, band in enumerate(found.bands):
        panel.axvspan(*band, color=ACCENT, alpha=0.06 + 0.06 * (number % 2), lw=0)
    panel.set(
        xlabel="frequency (Hz); the bands of the features are shaded", ylabel="power density (dB)"
    )
    panel.margins(x=0)
    return legend(figure)


def flattened(positions: np.ndarray | None) -> np.ndarray | None:
    """The two coordinates along which the electrodes spread most; None if too few are known."""
    if positions is None or (known := np.isfinite(positions).all(1)).sum() < 2:
        return None
    return positions[:, np.sort(positions[known].std(0).argsort()[-2:])]


def frame_as_map(panel: Any, margin: float) -> None:
    """Equal scales, no ticks and a border, for a panel of electrode positions."""
    panel.set(aspect="equal", xticks=[], yticks=[])
    panel.margins(margin)
    panel.spines[:].set(visible=True, color=TRUTH)


def _scaled_to_peak(maps: ElectrodeMaps) -> np.ndarray:
    values = np.nan_to_num(maps.values[:MAX_PANELS])
    return np.asarray(values / np.maximum(np.abs(values).max(1, keepdims=True), 1e-30))
