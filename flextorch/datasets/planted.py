"""`data=planted`: simulated finger activity, added to a real recording that has none.

Each finger has one source, and the sources lie in a row, so that neighbours overlap. A source is a
burst of band-limited noise whose power follows the finger, plus a slow wave. Both lead the
movement. The noise around them is the recording's own, with its mains and its artefacts.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat
from scipy import signal as dsp
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist

from flextorch.datasets.anatomy import GLOVE_SFREQ
from flextorch.datasets.simulated import movements
from flextorch.errors import InputError
from flextorch.io import read
from flextorch.recording import Recording

# In microvolts at full flexion, and the seconds by which each leads it.
BURST, BURST_LEAD = 6.0, 0.1
WAVE, WAVE_LEAD = 15.0, 0.06
# In electrode spacings: between two fingers' sources, and between two rows of a staggered strip.
SOURCE_SPACING, ROW_SPACING = 0.7, 0.87
# The activity is this share speed and otherwise flexion, each as a share of its range up to a cap.
# Its logarithm wanders from second to second with this deviation, which bounds any decoder's r.
SPEED_SHARE, CAP, WANDER = 0.3, 1.3, 0.3
# The hand area lies between these shares of the way along the electrodes.
HAND_AREA = 4.5 / (16 * ROW_SPACING), 8 / (16 * ROW_SPACING)


@dataclass(frozen=True)
class Planting:
    """The sources of one simulated subject. `footprint` and `shift` are in electrode spacings."""

    seed: int = 0
    band: tuple[float, float] = (40.0, 90.0)
    footprint: float = 0.6
    strength: float = 1.0
    shift: float = 0.0

    def mixing(self, places: np.ndarray, fingers: int) -> np.ndarray:
        """(fingers, electrodes), the truth: how strongly each electrode sees each source."""
        rng = np.random.default_rng(self.seed)
        turn, share = np.exp(1j * rng.uniform(0, np.pi)), rng.uniform(*HAND_AREA)
        middle = places.min(0) + np.ptp(places, axis=0) * [0.5, share] + [0, self.shift]
        row = SOURCE_SPACING * (np.arange(fingers) - (fingers - 1) / 2) * turn
        distances = cdist(middle + np.c_[row.real, row.imag], places) / self.footprint
        return np.asarray(np.exp(-0.5 * distances**2))

    def into(self, background: Recording, glove: Recording, places: np.ndarray) -> Recording:
        """The background with the activity and the targets of `glove`, as far as both last."""
        if background.signal is None or self.band[1] >= background.sfreq / 2:
            raise InputError(
                f"data=planted needs a raw signal above {2 * self.band[1]:g} Hz, which "
                f"{background.source} is not. Give another data.path, or a lower data.band."
            )
        if glove.targets is None or not np.isfinite(glove.targets).all():
            raise InputError(f"{glove.source} needs targets without gaps, to drive the activity.")
        rate, rng = glove.target_sfreq, np.random.default_rng([self.seed, 1])
        targets = glove.targets[: int(background.duration * rate + 1e-6)].astype(float)
        noise = background.crop(0, len(targets) / rate)
        activity = _activity(targets, rate, rng)

        def leading(seconds: float) -> np.ndarray:
            rows = (np.arange(len(noise.data)) / noise.sfreq + seconds) * rate
            return np.column_stack([np.interp(rows, range(len(own)), own) for own in activity.T])

        carrier = rng.standard_normal((len(noise.data), targets.shape[1]))
        for edge, side in zip(self.band, ("highpass", "lowpass"), strict=True):
            carrier = dsp.sosfilt(
                dsp.butter(2, edge, side, fs=noise.sfreq, output="sos"), carrier, 0
            )
        bursts = BURST * np.sqrt(leading(BURST_LEAD)) * carrier / carrier.std(0)
        waves = WAVE * leading(WAVE_LEAD) * rng.choice([-1, 1], targets.shape[1])
        added = self.strength * (bursts + waves) @ self.mixing(places, targets.shape[1])
        return replace(
            noise,
            signal=noise.data + added,
            targets=targets,
            target_sfreq=rate,
            target_start=0.0,
            target_names=glove.target_names,
            simulated=True,
        )


def load(
    path: str,
    glove: str | None,
    seed: NonNegativeInt,
    band: tuple[PositiveFloat, PositiveFloat],
    footprint: Annotated[float, Field(gt=0)],
    strength: NonNegativeFloat,
) -> list[Recording]:
    if band[0] >= band[1]:
        raise InputError(f"data.band is [low, high] in hertz, and not {list(band)}.")
    background = read(path)
    if glove is None:
        flexion = movements(background.duration, np.random.default_rng([seed, 2]))[0]
        hand = Recording(features=flexion, targets=flexion, sfreq=GLOVE_SFREQ)
    else:
        hand = read(glove)
    return [Planting(seed, band, footprint, strength).into(background, hand, layout(background))]


def layout(recording: Recording) -> np.ndarray:
    """(electrodes, 2) in spacings: their positions, or else a staggered strip that is four wide."""
    positions = recording.positions
    if (
        positions is None
        or not np.isfinite(positions).all()
        or len(np.unique(positions, axis=0)) < 2
    ):
        row, column = np.divmod(np.arange(recording.n_channels), 4)
        return np.c_[column + row % 2 / 2, ROW_SPACING * row]
    flat = positions[:, positions.std(0).argsort()[-2:]]
    apart = cdist(flat, flat)
    return np.asarray(flat / np.median(np.where(apart > 0, apart, np.inf).min(1)))


def _activity(targets: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """(frames, fingers): 0 at rest, and about 1 in a full movement."""

    def share_of_range(series: np.ndarray) -> np.ndarray:
        extent = np.quantile(series, 0.99, axis=0)
        return np.asarray((series / np.where(extent > 0, extent, np.inf)).clip(0, CAP))

    flexion = share_of_range(targets - np.median(targets, 0))
    speed = share_of_range(np.abs(np.gradient(flexion, axis=0)))
    slow = gaussian_filter1d(rng.standard_normal(targets.shape), rate, axis=0)
    vigour = np.exp(WANDER * slow / slow.std(0))
    return np.asarray(vigour * (flexion + SPEED_SHARE * (speed - flexion)))
