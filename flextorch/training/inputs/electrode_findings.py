"""Findings on the electrodes themselves, for a decoder that works on spatial filters."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor

from flextorch.cleaning.mains import spectrum
from flextorch.cleaning.reference import SpatialFilter
from flextorch.evaluation.electrodes import BrainMaps, ElectrodeMaps, Spectra
from flextorch.evaluation.findings import Findings, TopFeatures
from flextorch.features.front_end import FrontEnd
from flextorch.features.supervised import Sources
from flextorch.frames import Frames
from flextorch.numerics.statistics import cross_correlation, quantiles, thinned
from flextorch.stage import Chain
from flextorch.system.console import say

PATTERNS = "Activation patterns on the electrodes"
# The cleaned spectrum is taken from at most these seconds and values. More would be smoother, and
# slower.
SPECTRUM_SECONDS, SPECTRUM_VALUES = 60.0, 1e7


def activation(frames: Frames, electrodes: int, sources: Sources | None) -> ElectrodeMaps:
    """For each target, the activation pattern of its strongest supervised spatial filter.

    A target without one gets each electrode's correlation with it, in the kind of feature where
    that is highest. The first `electrodes` channels of the frames are the electrodes.
    """
    axes, rows = frames.axes, thinned(frames.labelled.nonzero()[:, 0])
    x, y = frames.x[rows, :electrodes].cpu(), frames.y[rows].cpu()
    correlations = cross_correlation(x.clamp_(*quantiles(x, 0.01, 0.99)), y)
    values, titles = [], []
    for target, name in enumerate(axes.target_names):
        if sources is not None and target in sources.targets:
            best = sources.targets.index(target)
            values.append(sources.patterns[:, best])
            titles.append(f"{name}: {sources.kinds[best]}")
        else:
            r = correlations[..., target]
            kind = int(r.abs().amax(0).argmax())
            values.append(r[:, kind])
            titles.append(f"{name}: r with {axes.kind_names[kind]}")
    positions = None if axes.positions is None else axes.positions[:electrodes]
    return ElectrodeMaps(
        torch.stack(values).numpy(), titles, axes.channel_names[:electrodes], positions
    )


def spectra(front: FrontEnd, filters: Tensor | None) -> Spectra:
    """The spectrum as recorded, and after the reference or the spatial `filters`.

    `filters` is (electrodes, electrodes). Each is scaled to pass its own electrode with a gain of
    1, so that both spectra are in the same unit.
    """
    filters = front.referencing() if filters is None else filters / filters.diagonal()
    longest = max((stretch.signal for stretch in front.stretches), key=len)
    excerpt = longest[: round(min(SPECTRUM_SECONDS * front.sfreq, SPECTRUM_VALUES / len(filters)))]
    cleaned = [Chain([front.cleaned, SpatialFilter(filters)]).run(excerpt)]
    curves = {"as recorded": front.spectrum, "cleaned": spectrum(cleaned, front.sfreq)}
    return Spectra(curves, list(front.measurement.bands))


def on_a_brain(findings: Findings, to_mni: np.ndarray | None, sources: Sources | None) -> Findings:
    """The patterns and a detector's top features, if the positions have a map to MNI space."""
    patterns = findings.get(PATTERNS)
    if to_mni is None or not isinstance(patterns, ElectrodeMaps) or patterns.positions is None:
        return {}
    if not np.isfinite(patterns.positions).all(1).any():
        return {}
    if find_spec("nilearn") is None:
        say("To draw the electrodes on a brain, install the 'brain' extra: pip install '.[brain]'")
        return {}
    patterns = replace(patterns, positions=patterns.positions @ to_mni[:3, :3].T + to_mni[:3, 3])
    found: Findings = {"Activation patterns on a template brain": BrainMaps(patterns)}
    names = patterns.channel_names
    for top in findings.values():
        if isinstance(top, TopFeatures) and top.axes.channel_names[: len(names)] == names:
            sizes = np.sqrt(_by_electrode(top, len(names), sources))[None]
            maps = replace(patterns, values=sizes, titles=["weight of the top features"])
            found["Top features on a template brain"] = BrainMaps(maps)
    return found


def _by_electrode(top: TopFeatures, electrodes: int, sources: Sources | None) -> np.ndarray:
    """The top features' weight. That of a source is spread over the electrodes that show it."""
    shares = np.zeros(len(top.axes.channel_names))
    for channel, kind in top.analysis.top():
        shares[channel] += float(top.analysis.importance[channel, kind])
    if sources is None:
        return shares
    spread = sources.patterns.square().numpy()
    return shares[:electrodes] + (spread / spread.sum(0)) @ shares[electrodes:]
