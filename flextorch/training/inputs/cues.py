"""The `cues` group: from the training span's cues to its targets, by way of the person's delay."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import torch
from annotated_types import Ge, Le
from scipy.ndimage import gaussian_filter1d

from flextorch.configuration.building import Config, build
from flextorch.configuration.choices import Choice, Choices
from flextorch.decoding.stream import as_rows
from flextorch.errors import InputError
from flextorch.evaluation.cue_targets import Delay, best_delay, cue_targets, with_targets
from flextorch.features.conditioning import Conditioning
from flextorch.features.extraction import Extractor
from flextorch.features.front_end import Features
from flextorch.frames import Axes, Frames
from flextorch.io.checks import listing
from flextorch.recording import FINGERS, Events, Recording, name_key
from flextorch.recording.events import LONGEST_DELAY, targets_of
from flextorch.system.console import say
from flextorch.training.probe import PROBE_FOLDS, Probe, most_relevant

# A target needs this many cues, so that a fold that holds one out still has some to learn from.
# In a block that has only two of each, two will do.
FEWEST_CUES = 3
# The search reads standardised features, smoothed by a Gaussian of this deviation in seconds, at
# about this rate in hertz. A model's own history looks only back, and would favour later targets.
PLAIN = Conditioning(
    log=True, scale="robust", clip=3.0, common_mode=True, pca=None, lags=[], averages=[]
)
SMOOTHING, SEARCH_RATE = 0.1, 10.0

ToOnset = Annotated[float, Ge(0), Le(LONGEST_DELAY)]
ToOffset = Annotated[float, Le(LONGEST_DELAY)]


@dataclass(frozen=True)
class CueOptions:
    """`delay` is the seconds from a cue's onset to the movement's, and likewise for its offset."""

    delay: tuple[ToOnset, ToOffset] | Literal["auto"] = "auto"

    @classmethod
    def of(cls, config: Config) -> "CueOptions":
        """A run of an earlier release has no such group, and no cues."""
        if not isinstance(node := config.get("cues", {}), Mapping):
            raise InputError(
                f"cues={node} is an option of the data. Write data.cues={node} on the command "
                "line, or give it to flextorch.read."
            )
        return build(node, "cues") if node else cls()

    def labelled(
        self, pieces: Sequence[Recording], features: Features, choices: Choices
    ) -> tuple[list[Recording], Delay | None]:
        """The training pieces with their cues' targets, and the delay; None if none has cues."""
        if not (cued := [piece for piece in pieces if piece.cues is not None]):
            if self.delay != "auto":
                raise InputError(
                    "cues.delay has no effect, since no cues were read. Add data.cues."
                )
            return list(pieces), None
        names = _target_names(cued)
        delay = Delay(
            *choices.resolve("delay", self.delay, lambda: _searched(cued, names, features), "auto")
        )
        return [p if p.cues is None else with_targets(p, names, delay) for p in pieces], delay


def _target_names(pieces: Sequence[Recording]) -> list[str]:
    """The fingers in the hand's order, and then any others by name."""
    spelling: dict[str, str] = {}
    counts = Counter(
        spelling.setdefault(name_key(name), name)
        for label in _whole(pieces).labels
        for name in targets_of(label)
    )
    needed = min(FEWEST_CUES, max([2, *counts.values()]))
    scarce = [f"{name!r} ({count})" for name, count in counts.items() if count < needed]
    if scarce or not counts:
        raise InputError(
            f"The training span of {pieces[0].source} has too few cues"
            f"{' of ' * bool(scarce)}{listing(scarce)}: each target needs {FEWEST_CUES}, and "
            "better 10. Correct a misspelled label, record more trials, or pick the other labels "
            "with data.cue_labels."
        )

    def place(name: str) -> tuple[int, str]:
        key = name_key(name)
        return (*FINGERS, key).index(key), key.zfill(12) if key.isdecimal() else key

    return sorted(counts, key=place)


def _whole(pieces: Sequence[Recording]) -> Events:
    """The cues that begin within their piece."""
    return Events.join([p.cues.since(0.0) for p in pieces if p.cues])


def _searched(pieces: Sequence[Recording], names: list[str], features: Features) -> Choice:
    """The delay whose targets the ridge probe predicts best on held-out trials."""
    extractor = features.fit(pieces)
    pieces = [piece for piece in pieces if len(piece.data) >= extractor.window]
    frames, times = _smoothed_frames(extractor, pieces, names)

    def r(delay: Delay) -> float:
        each = zip(pieces, times, strict=True)
        y = np.concatenate([cue_targets(p.cues, names, delay, t) for p, t in each if p.cues])
        own = replace(frames, y=torch.from_numpy(y))
        return Probe.of(most_relevant(own), own.y, own.folds(PROBE_FOLDS)).score().r

    delay, best = best_delay(r, float(np.median(_whole(pieces).durations)))
    say(f"Chosen on the folds: cues.delay=[{delay.onset:g},{delay.offset:g}]")
    reason = f"the probe's validation r is {best:.3f} with it, and {r(Delay(0, 0)):.3f} with none"
    return Choice(list(delay), reason)


def _smoothed_frames(
    extractor: Extractor, pieces: Sequence[Recording], names: list[str]
) -> tuple[Frames, list[np.ndarray]]:
    """Frames that have no targets yet, and their times in each piece."""
    sfreq = pieces[0].sfreq
    each = [extractor.run(as_rows(piece.data, piece.signal is None)) for piece in pieces]
    x, rate = torch.cat(each), sfreq / extractor.hop
    frames = Frames(x, x[:, 0, :0], tuple(map(len, each)), Axes(rate, [], [], names))
    every = max(1, round(rate / SEARCH_RATE))
    each = [
        torch.from_numpy(gaussian_filter1d(own.numpy(), SMOOTHING * rate, axis=0)[::every])
        for own in PLAIN.fit(frames, extractor.magnitudes)[1].x.split(list(frames.lengths))
    ]
    times = [extractor.times(count, sfreq)[::every] for count in frames.lengths]
    x, axes = torch.cat(each), replace(frames.axes, rate=rate / every)
    starts = trial_starts(pieces, times)
    return Frames(x, x[:, 0, :0], tuple(map(len, each)), axes, trial_starts=starts), times


def trial_starts(pieces: Sequence[Recording], times: Sequence[np.ndarray]) -> tuple[int, ...]:
    """Of the pieces' frames at these `times`, joined: the first of each cue's trial."""
    starts, done = [], 0
    for piece, own in zip(pieces, times, strict=True):
        if piece.cues is not None:
            starts += (done + np.searchsorted(own, piece.cues.onsets)).tolist()
        done += len(own)
    return tuple(starts)
