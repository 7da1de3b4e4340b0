"""The options of the `cues` group that are `auto`, chosen by the ridge probe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.decoding.stream import as_rows
from flextorch.evaluation.cue_targets import Delay, best_delay, cue_targets, trial_starts
from flextorch.features.blocks import LEAD, Blocks
from flextorch.features.conditioning import Conditioning
from flextorch.features.extraction import Extractor
from flextorch.features.front_end import Features
from flextorch.frames import Axes, Frames
from flextorch.numerics.spatial import robust_whitener
from flextorch.numerics.statistics import cross_correlation
from flextorch.recording import Events, Recording
from flextorch.system.console import say
from flextorch.training.probe import PROBE_FEATURES, PROBE_FOLDS, Probe, most_relevant

# The probe reads standardised features, smoothed by a Gaussian of this deviation in seconds, at
# about this rate in hertz. A model's own history looks only back, and would favour later targets.
PLAIN = Conditioning(
    log=True, scale="robust", clip=3.0, common_mode=True, pca=None, lags=[], averages=[]
)
SMOOTHING, RATE = 0.1, 10.0
# The coupling at most, which is below the level at which a finger counts as moving.
MOST_COUPLING = 0.3


@dataclass(frozen=True, eq=False)
class CueProbe:
    """Frames that have no targets yet, and for each piece its cues and the times of its frames."""

    frames: Frames
    cues: list[Events]
    times: list[np.ndarray]

    @classmethod
    def of(cls, pieces: Sequence[Recording], names: list[str], features: Features) -> "CueProbe":
        sfreq, signal = pieces[0].sfreq, pieces[0].signal is not None
        window = features.measurement(sfreq).stage.window if signal else 1
        pieces = [piece for piece in pieces if len(piece.data) >= window]
        extractor = unsupervised(features, pieces)
        each = [extractor.run(as_rows(piece.data, not signal)) for piece in pieces]
        x, lengths, rate = torch.cat(each), [*map(len, each)], sfreq / extractor.hop
        frames = Frames(x, x[:, 0, :0], tuple(lengths), Axes(rate, [], [], names))
        every = max(1, round(rate / RATE))
        each = [
            torch.from_numpy(gaussian_filter1d(own.numpy(), SMOOTHING * rate, axis=0)[::every])
            for own in PLAIN.fit(frames, extractor.magnitudes)[1].x.split(lengths)
        ]
        times = [extractor.times(count, sfreq)[::every] for count in lengths]
        x, axes = torch.cat(each), replace(frames.axes, rate=rate / every)
        starts = trial_starts(pieces, times)
        frames = Frames(x, x[:, 0, :0], tuple(map(len, each)), axes, trial_starts=starts)
        return cls(frames, [piece.cues for piece in pieces if piece.cues], times)

    def delay(self) -> Choice:
        """By the mean of three correlations, none of which is sure alone.

        The probe's for each target is uneven where a target has few trials. Its r for any movement
        has every trial, but also follows the brain's response to seeing the cue. The r of the best
        single features is smooth, but favours the burst with which a movement begins.
        """

        def score(delay: Delay) -> float:
            y = self._targets(delay)
            single = cross_correlation(self.frames.x, y).norm(dim=-1).flatten().nan_to_num(0.0)
            best = float(single.topk(min(PROBE_FEATURES, len(single))).values.mean())
            return (self._r(y) + self._r(y.sum(1, keepdim=True).clamp(max=1)) + best) / 3

        delay = best_delay(score, float(np.median(Events.join(self.cues).durations)))
        say(f"Chosen on the folds: cues.delay=[{delay.onset:g},{delay.offset:g}]")
        found, none = (self._r(self._targets(own)) for own in (delay, Delay(0, 0)))
        reason = f"the probe's validation r is {found:.3f} with it, and {none:.3f} with no delay"
        return Choice(list(delay), reason)

    def coupling(self, delay: Delay) -> Choice:
        """The less clearly a finger's trials show, the more it borrows from its neighbours'."""
        r = self._r(self._targets(delay))
        reason = f"(1 − r) / 2 up to {MOST_COUPLING:g}, for the probe's validation r of {r:.3f}"
        return Choice(round(min(MOST_COUPLING, (1 - r) / 2), 2), reason)

    def _targets(self, delay: Delay) -> Tensor:
        each, names = zip(self.cues, self.times, strict=True), self.frames.target_names
        y = np.concatenate([cue_targets(cues, names, delay, own + LEAD) for cues, own in each])
        return torch.from_numpy(np.nan_to_num(y))

    def _r(self, y: Tensor) -> float:
        frames = replace(self.frames, y=y)
        return Probe.of(most_relevant(frames), y, frames.folds(PROBE_FOLDS)).score().r


def unsupervised(features: Features, pieces: Sequence[Recording]) -> Extractor:
    """Where spatial filters are allowed, a signal is whitened: shared noise may hide the rest."""
    if pieces[0].signal is None or features.spatial == "none":
        return features.fit(pieces)
    front = features.front_end(pieces, Choices())
    stage, bands = front.measurement.stage, front.measurement.bands
    lengths = tuple((len(piece.data) - stage.window) // stage.hop + 1 for piece in pieces)
    blocks = Blocks.of(front.stretches, front.cleaned, front.sfreq, stage, bands, lengths)
    return front.extractor(robust_whitener(blocks.fourier) if len(front.keep) > 1 else None)
