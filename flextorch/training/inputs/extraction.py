"""From training recordings to an extractor, and to the frames that the model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from flextorch.cleaning.mains import find_peaks
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.configuration.choices import Choices
from flextorch.decoding.decoder import targets_at
from flextorch.decoding.stream import as_rows
from flextorch.errors import InputError, warn
from flextorch.evaluation.cue_targets import trial_starts
from flextorch.evaluation.findings import Findings
from flextorch.features.blocks import Blocks
from flextorch.features.cache import FeatureCache
from flextorch.features.extraction import Extractor, kept_channels
from flextorch.features.front_end import Features
from flextorch.features.supervised import Sources
from flextorch.frames import FOLDS, WHOLE_SPAN, Axes, Folds, Frames
from flextorch.recording import Recording
from flextorch.system.console import say
from flextorch.training.inputs.electrode_findings import (
    PATTERNS,
    activation,
    spectra,
)
from flextorch.training.inputs.spatial import Spatial, fit_spatial


@dataclass(frozen=True, eq=False)
class Extraction:
    """`frames` are the extractor's, but from supervised filters that did not see their targets."""

    extractor: Extractor
    frames: Frames
    chosen: dict[str, Any] = field(default_factory=dict)
    findings: Findings = field(default_factory=dict)
    sources: Sources | None = None
    mains: list[float] = field(default_factory=list)
    lines: list[float] = field(default_factory=list)


def extract(
    features: Features,
    pieces: Sequence[Recording],
    folds: int,
    cache: FeatureCache,
    choices: Choices,
    by_session: bool = False,
    interleaved: bool = False,
) -> Extraction:
    """`folds` is the model's count, so that the filters are held out from the same frames.

    With `by_session`, the frames know which file each is from. `interleaved` is as in `Frames`. All
    is on the CPU, where the repair can skip what sound channels do not need.
    """
    first = pieces[0]
    window = 1 if first.signal is None else features.measurement(first.sfreq).stage.window
    pieces = [p for p in pieces if len(p.data) >= window and p.targets is not None]
    if not pieces:
        raise InputError(
            f"{first.source} has no targets to train on, or is shorter than one window of "
            "features. `flextorch info` shows how the file is read. Without a glove, train on "
            "cues: add data.cues=true or data.cues=FILE."
        )
    sources = [piece.source for piece in pieces]
    sessions = tuple(map(sources.index, sources)) if by_session else None
    if first.signal is not None:
        return _of_signal(features, pieces, folds, cache, choices, sessions, interleaved)
    if features.spatial not in ("auto", "none"):
        warn(f"{first.source} holds ready features, to which features.spatial does not apply.")
    extractor = features.fit(pieces)
    x = torch.cat([extractor.run(as_rows(piece.data, True)) for piece in pieces])
    frames = _frames_without_features(extractor, pieces)
    frames = replace(frames, x=x, sessions=sessions, interleaved=interleaved)
    if frames.axes.positions is None:
        return Extraction(extractor, frames)
    return Extraction(extractor, frames, {}, {PATTERNS: activation(frames, x.shape[1], None)})


def _of_signal(
    features: Features,
    pieces: Sequence[Recording],
    count: int,
    cache: FeatureCache,
    choices: Choices,
    sessions: tuple[int, ...] | None,
    interleaved: bool,
) -> Extraction:
    front = features.front_end(pieces, choices)
    frames, spatial = _frames_without_features(front.extractor(), pieces), Spatial("none")
    frames = replace(frames, sessions=sessions, interleaved=interleaved)
    if features.spatial != "none":
        made, signal = front.measurement, (front.stretches, front.cleaned, front.sfreq)
        blocks = Blocks.of(*signal, made.stage, made.bands, frames.lengths)
        spatial = fit_spatial(features, front, blocks, frames.y, frames.folds(count), choices)
        del blocks

    def through(filters: Tensor | None) -> Tensor:
        stage = front.extractor(filters)
        rows = [as_rows(piece.data, False) for piece in pieces]
        shape = len(front.keep) if filters is None else filters.shape[1], len(stage.kind_names)

        def computed() -> list[Tensor]:
            return [
                stage.run_into(piece.new_empty(length, *shape), piece)
                for piece, length in zip(rows, frames.lengths, strict=True)
            ]

        x = cache.through(stage, rows, computed)
        return torch.cat(x) if len(x) > 1 else x[0]

    filters, axes = spatial.electrodes, frames.axes
    if filters is not None and (sources := spatial.sources) is not None:
        x = through(torch.cat([filters, *sources.filters[FOLDS]], 1))
        x = _each_from_its_fold(x, len(filters), frames.folds(count))
        filters = torch.cat([filters, sources.filters[WHOLE_SPAN]], 1)
        names = [
            f"{axes.target_names[t]} {k}"
            for t, k in zip(sources.targets, sources.kinds, strict=True)
        ]
        axes = _with_sources(axes, names)
    else:
        x = through(filters)
    extractor = front.extractor(filters)
    chosen: dict[str, Any] = {
        "spatial": spatial.name,
        "notch": front.lines[0] if front.lines else None,
        "bands": [list(band) for band in front.measurement.bands],
    }
    if spatial.scores:
        chosen["spatial_probe_r"] = spatial.scores
    if spatial.sources:
        chosen["spatial_sources"] = axes.channel_names[len(frames.axes.channel_names) :]
    electrodes = len(frames.axes.channel_names)
    frames = replace(frames, x=x, axes=axes)
    findings: Findings = {
        PATTERNS: activation(frames, electrodes, spatial.sources),
        "Spectrum of the training span": spectra(front, spatial.electrodes),
    }
    # A line that was nearly prominent in training is not new when it is so later.
    lines = find_peaks(*front.spectrum, THRESHOLDS.prominence / 2)
    return Extraction(extractor, frames, chosen, findings, spatial.sources, front.lines, lines)


def _each_from_its_fold(x: Tensor, electrodes: int, folds: Folds) -> Tensor:
    """(frames, electrodes + folds × sources, kinds) -> (frames, electrodes + sources, kinds)."""
    sources = x[:, electrodes:].unflatten(1, (len(folds), -1))
    return torch.cat(
        [x[:, :electrodes], sources[torch.arange(len(x), device=x.device), folds.owner]], 1
    )


def _with_sources(axes: Axes, names: list[str]) -> Axes:
    positions = axes.positions
    if positions is not None:
        positions = np.concatenate([positions, np.full((len(names), 3), np.nan)])
    return replace(axes, channel_names=[*axes.channel_names, *names], positions=positions)


def _frames_without_features(extractor: Extractor, pieces: Sequence[Recording]) -> Frames:
    """The frames that the extractor will make, with their targets but no features yet."""
    first = pieces[0]
    if extractor.bad:
        dropped = (f"{first.channel_names[i]} ({reason})" for i, reason in extractor.bad)
        say(f"Bad channels left out: {', '.join(dropped)}")
    kept = kept_channels(first.n_channels, dict(extractor.dropped))
    axes = Axes(
        first.sfreq / extractor.hop,
        [first.channel_names[i] for i in kept],
        extractor.kind_names,
        first.target_names,
        None if first.positions is None else first.positions[kept],
    )
    return targets_of_frames(extractor, pieces, axes)


def targets_of_frames(extractor: Extractor, pieces: Sequence[Recording], axes: Axes) -> Frames:
    """The extractor's frames without their features."""
    first = pieces[0]
    lengths = tuple((len(piece.data) - extractor.window) // extractor.hop + 1 for piece in pieces)
    columns = list(range(len(first.target_names)))
    times = [extractor.times(n, piece.sfreq) for piece, n in zip(pieces, lengths, strict=True)]
    each = [targets_at(piece, own, columns) for piece, own in zip(pieces, times, strict=True)]
    y = torch.from_numpy(_masked(np.concatenate(each), first.source))
    return Frames(y[:, :0], y, lengths, axes, trial_starts=trial_starts(pieces, times))


def _masked(y: np.ndarray, source: str) -> np.ndarray:
    """A target without any value counts as never moving. Any other gap masks its whole frame."""
    absent = np.isnan(y).all(0)
    if absent.all():
        raise InputError(f"{source}: every target is NaN on the training span.")
    y[:, absent] = 0
    y[np.isnan(y).any(1)] = np.nan
    return y
