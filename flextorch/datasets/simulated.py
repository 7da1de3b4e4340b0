"""`data=simulated`: seeded ECoG of a cued finger-flexion task.

A cue comes every 4 s, and the finger flexes 3 to 5 times while its neighbours follow a little.
A few electrodes over each finger's patch of cortex show high gamma that leads the movement and a
slow motor potential, and beta falls over the whole hand area during any bout. All of it lies under
a 1/f background whose level wanders, with mains and one broken channel. `noise=harsh` adds what a
real room and a real patient bring. With `cues`, a `Participant` follows cues that the recording
keeps.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from flextorch.datasets.anatomy import (
    BETA_LEAD,
    COUPLING,
    CUE_PERIOD,
    GAMMA_LEAD,
    GLOVE_SFREQ,
    MAINS,
    PITCH,
    POTENTIAL_LEAD,
    cortex,
)
from flextorch.datasets.harsh_noise import harsh_noise
from flextorch.datasets.imagery import simulate
from flextorch.datasets.participant import Participant, cued_block
from flextorch.errors import InputError
from flextorch.recording import Recording


def load(
    duration: Annotated[float, Field(ge=10)],
    n_channels: Annotated[int, Field(ge=4)],
    sfreq: Annotated[float, Field(ge=200)],
    seed: NonNegativeInt,
    high_gamma: NonNegativeFloat = 1.0,
    beta: NonNegativeFloat = 1.0,
    potential: NonNegativeFloat = 1.0,
    paradigm: Literal["flexion", "imagery"] = "flexion",
    noise: Literal["mild", "harsh"] = "mild",
    cues: bool = False,
) -> list[Recording]:
    """`high_gamma`, `beta` and `potential` scale each kind of information about the fingers."""
    harsh = noise == "harsh"
    if paradigm == "imagery":
        if harsh:
            raise InputError("data.noise=harsh is for the finger task, and not for imagery.")
        return [simulate(duration, n_channels, sfreq, seed)]
    if cues:
        strengths = {"high_gamma": high_gamma, "beta": beta, "potential": potential}
        person = Participant(n_channels, sfreq, seed, day=0, **strengths)
        return [cued_block(person, duration, np.random.default_rng(seed), harsh)]
    anatomy_rng, task_rng, noise_rng, harsh_rng = np.random.default_rng(seed).spawn(4)
    flexion, moving = movements(duration, task_rng)
    positions, tuning = cortex(n_channels, anatomy_rng)
    polarity = anatomy_rng.choice([-1.0, 1.0], n_channels)
    mains_amplitude = anatomy_rng.uniform(2, 10, n_channels)
    gain = anatomy_rng.uniform(0.7, 1.4, n_channels)
    broken = int(tuning.sum(1).argmin())

    # The activity for the same flexion varies from bout to bout, which bounds any decoder's r.
    vigour = np.exp(0.35 * _smooth_noise(flexion.shape, 1.0, task_rng))
    drive = (0.65 * flexion + 0.35 * moving) * vigour
    any_moving = np.minimum(moving.sum(1), 1)
    arousal = 0.12 * _smooth_noise((len(flexion),), 8.0, task_rng)

    count = round(duration * sfreq)
    time, glove_time = np.arange(count) / sfreq, np.arange(len(flexion)) / GLOVE_SFREQ
    size = fft.next_fast_len(count, real=True)
    f = fft.rfftfreq(size, 1 / sfreq)
    # Amplitude spectra: 1/f with a second knee at 75 Hz, a peak at 21 Hz, and all above 65 Hz.
    background = f / (0.3 + f) / np.sqrt(1 + f**2) / np.sqrt(1 + (f / 75) ** 2)
    beta_band = np.exp(-(((f - 21) / 5) ** 2))
    gamma_band = background / (1 + (65 / np.maximum(f, 1)) ** 8)
    gamma_share = np.sqrt((gamma_band**2).sum() / (background**2).sum())

    def coloured(spectrum: np.ndarray) -> np.ndarray:
        white = noise_rng.standard_normal(2 * len(f), np.float32).view(np.complex64)
        series = fft.irfft(white * spectrum.astype(np.float32), size)[:count]
        return np.asarray(series / series.std())

    def shifted_earlier(series: np.ndarray, lead: float) -> np.ndarray:
        return np.interp(time + lead, glove_time, series).astype(np.float32)

    shared = 0.4 * coloured(background)
    mains = np.sin(2 * np.pi * MAINS * time) + 0.2 * np.sin(2 * np.pi * 3 * MAINS * time)
    signal = np.empty((count, n_channels), np.float32)
    for channel, weights in enumerate(tuning):
        level = np.exp(arousal + 0.12 * _smooth_noise(arousal.shape, 1.5, noise_rng))
        rhythm = 0.3 * np.exp(-beta * 0.7 * min(1, 0.2 + weights.sum()) * any_moving)
        gamma = 1.35 * high_gamma * gamma_share * (drive @ weights)
        trace = (
            coloured(background) + shared + shifted_earlier(rhythm, BETA_LEAD) * coloured(beta_band)
        )
        trace += shifted_earlier(gamma, GAMMA_LEAD) * coloured(gamma_band)
        trace *= shifted_earlier(level, 0)
        trace += (
            0.6 * potential * polarity[channel] * shifted_earlier(drive @ weights, POTENTIAL_LEAD)
        )
        signal[:, channel] = 50 * gain[channel] * trace + mains_amplitude[channel] * mains
    if harsh:
        signal += harsh_noise(positions / PITCH, count, sfreq, harsh_rng)
    signal[:, broken] += 600 * noise_rng.standard_normal(count) + 300 * mains

    rest = anatomy_rng.uniform(-0.5, -0.2, 5)
    drift = 0.08 * _smooth_noise(flexion.shape, 3.0, task_rng) + 0.01 * task_rng.standard_normal(
        flexion.shape
    )
    recording = Recording(
        signal=signal,
        sfreq=sfreq,
        targets=rest + 4 * flexion + drift,
        target_sfreq=GLOVE_SFREQ,
        positions=positions,
        mains=None if harsh else MAINS,
        simulated=True,
        source="the simulated recording",
    )
    return [recording]


def movements(duration: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Flexion from 0 to about 1, and a smooth mark of each bout, both (frames, fingers)."""
    time = np.arange(round(duration * GLOVE_SFREQ)) / GLOVE_SFREQ
    flexion, moving = np.zeros((2, len(time), 5))
    cues = np.arange(1.0, duration, CUE_PERIOD)
    fingers = np.concatenate([rng.permutation(5) for _ in range(len(cues) // 5 + 1)])
    for cue, finger in zip(cues, fingers, strict=False):
        flexions, period = rng.integers(3, 6), rng.uniform(0.45, 0.62)
        cycles = (time - cue - rng.uniform(0.2, 0.5)) / period
        inside = (cycles >= 0) & (cycles < flexions)
        depth = rng.uniform(0.75, 1.15, flexions)[cycles[inside].astype(int)]
        flexion[inside, finger] = depth * np.sin(np.pi * cycles[inside]) ** 2
        moving[inside, finger] = 1
    return flexion @ COUPLING, gaussian_filter1d(moving, 0.1 * GLOVE_SFREQ, axis=0)


def _smooth_noise(shape: tuple[int, ...], seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Noise of unit variance at the glove's rate, smoothed by a Gaussian of that deviation."""
    width = seconds * GLOVE_SFREQ
    smooth = gaussian_filter1d(rng.standard_normal(shape), width, axis=0)
    return np.asarray(smooth * np.sqrt(2 * np.sqrt(np.pi) * width))
