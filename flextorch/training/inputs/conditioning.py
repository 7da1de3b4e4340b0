"""The options of the `conditioning` group that are `auto`, chosen by the ridge probe."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from torch import Tensor

from flextorch.cleaning.screening import are_counts
from flextorch.configuration.choices import Choice, Choices
from flextorch.features.conditioning import Conditioning
from flextorch.frames import Frames
from flextorch.system.console import say
from flextorch.training.probe import PROBE_FOLDS, PROBE_FRAMES, TOO_FEW_FRAMES, Probe, most_relevant

# Time constants in seconds: the usual ones, and those for faster and for slower movements.
AVERAGES = [0.1, 0.3, 1.0], [0.04, 0.12, 0.4], [0.25, 0.75, 2.5]
# What `auto` stands for: the first of each, unless the folds gain at least `LEAST_GAIN` in r.
# The wider clip is tried on ready features alone. Those may keep their common mode only if some
# were picked: the median of a few useful electrodes is signal.
EITHER, CLIPS, LEAST_GAIN = (True, False), (3.0, 10.0), 0.01


def resolved(
    options: Conditioning, frames: Frames, magnitudes: list[bool] | None, choices: Choices
) -> Conditioning:
    """With a value for each option that is `auto`: first those before the history, then that."""
    signal = magnitudes is not None

    def find_counts() -> Choice:
        found = not signal and bool(frames.x.min() >= 0) and are_counts(frames.x)
        return Choice(found, f"the features {'are' if found else 'are not'} multiples of a count")

    counts = choices.resolve("counts", options.counts, find_counts, auto="auto")
    rounds: list[dict[str, Sequence[Any]]] = [
        {
            "log": EITHER[1:] if counts else EITHER,
            "clip": CLIPS[1:] if counts else CLIPS[: 1 if signal else 2],
            "common_mode": EITHER[: 1 + (signal or frames.axes.picked)],
        },
        {"averages": AVERAGES},
    ]
    rounds = [{n: v for n, v in own.items() if getattr(options, n) == "auto"} for own in rounds]
    best = replace(options, counts=counts, **{n: v[0] for own in rounds for n, v in own.items()})
    scorer = _Scorer(frames, magnitudes)
    for values in rounds:
        each = [dict(zip(values, own, strict=True)) for own in product(*values.values())]
        reason = TOO_FEW_FRAMES
        if len(each) > 1 and frames.labelled.sum() >= PROBE_FRAMES:
            scores = [scorer.r(replace(best, **own)) for own in each]
            gain = max(scores) - scores[0]
            reason = f"the default, since no other gains {LEAST_GAIN:g} of the probe's validation r"
            if gain >= LEAST_GAIN:
                best = replace(best, **each[scores.index(max(scores))])
                reason = f"these settings together gain {gain:.3f} of the probe's validation r"
                said = (f"conditioning.{n}={getattr(best, n)}".replace(" ", "") for n in values)
                say(f"Chosen on the folds: {' '.join(said).lower()}")
        for name, tried in values.items():
            why = reason if len(tried) > 1 else "the one value that suits this kind of input"
            choices.record(name, Choice(getattr(best, name), why))
    return best


class _Scorer:
    """The probe's r for each conditioning. Those that differ only in their history share work."""

    def __init__(self, frames: Frames, magnitudes: list[bool] | None) -> None:
        self.frames, self.magnitudes = frames, magnitudes
        self.features: dict[str, Tensor] = {}
        self.scores: dict[str, float] = {}

    def r(self, options: Conditioning) -> float:
        frames, plain = self.frames, replace(options, pca=None, lags=[], averages=[])
        if repr(plain) not in self.features:
            self.features[repr(plain)] = most_relevant(plain.fit(frames, self.magnitudes)[1])
        if repr(options) not in self.scores:
            history = options.history(frames).to(frames.y.device)
            x = replace(frames, x=self.features[repr(plain)]).streamed(history).x
            self.scores[repr(options)] = Probe.of(x, frames.y, frames.folds(PROBE_FOLDS)).score().r
        return self.scores[repr(options)]
