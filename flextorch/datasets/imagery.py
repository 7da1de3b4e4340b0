"""Seeded EEG of cued motor imagery, and what the public sets of it share.

Each imagined movement weakens the mu and beta rhythms of its own patch of motor cortex, by an
amount that varies from trial to trial. The patches reach the scalp blurred, under 1/f noise.
"""

import numpy as np
from scipy import fft

from flextorch.errors import InputError
from flextorch.recording import Events, Recording

# Seconds from one cue to the next, and for which a movement is imagined.
CUE_PERIOD, CUE_LENGTH = 5.0, 3.5
# Each class's patch of cortex, and the electrodes: left to right and back to front, in steps of the
# 10-20 system. A hand's patch lies on the opposite side.
PATCHES = {"left_hand": (1.0, 0.0), "right_hand": (-1.0, 0.0), "feet": (0.0, 0.0)}
ELECTRODES = {
    **{"Fp1": (-0.6, 2.0), "C3": (-1.0, 0.0), "Cz": (0.0, 0.0), "C4": (1.0, 0.0)},
    **{
        f"{row}{column}": (x, y)
        for row, y in {"FC": 0.5, "CP": -0.5, "F": 1.0, "P": -1.0}.items()
        for column, x in zip("531z246", np.linspace(-1.5, 1.5, 7).tolist(), strict=True)
    },
}


def simulate(
    duration: float, n_channels: int, sfreq: float, seed: int, n_classes: int = 2
) -> Recording:
    """`duration` seconds in microvolts, with a cue for one of the first `n_classes` patches."""
    anatomy_rng, task_rng, noise_rng = np.random.default_rng(seed).spawn(3)
    names = [*ELECTRODES, *(f"E{n + 1}" for n in range(len(ELECTRODES), n_channels))][:n_channels]
    places = np.array([ELECTRODES.get(name, anatomy_rng.uniform(-2, 2, 2)) for name in names])
    count = round(duration * sfreq)
    size = fft.next_fast_len(count, real=True)
    f = fft.rfftfreq(size, 1 / sfreq)

    def sources(spectrum: np.ndarray, number: int) -> np.ndarray:
        white = noise_rng.standard_normal((number, 2 * len(f)), np.float32).view(np.complex64)
        series = fft.irfft(white * spectrum.astype(np.float32), size)[:, :count]
        return np.asarray(series / series.std())

    def on_scalp(series: np.ndarray, origins: np.ndarray) -> np.ndarray:
        gain = np.exp(-((origins[:, None] - places) ** 2).sum(-1) / (2 * 0.6**2))
        return np.asarray(series.T @ gain.astype(np.float32))

    cues = np.arange(1.0, duration - CUE_LENGTH, CUE_PERIOD)
    classes = np.concatenate([task_rng.permutation(n_classes) for _ in cues])[: len(cues)]
    rhythms = sources(np.exp(-(((f - 11) / 2) ** 2)) + 0.4 * np.exp(-(((f - 21) / 4) ** 2)), 3)
    for cue, patch in zip(cues, classes, strict=True):
        during = slice(round((cue + 0.3) * sfreq), round((cue + CUE_LENGTH) * sfreq))
        rhythms[:, during] *= task_rng.lognormal(0, 0.15, (len(PATCHES), 1))
        rhythms[patch, during] *= task_rng.uniform(0.4, 0.85)

    background = f / (0.3 + f) / np.sqrt(1 + f**2) / np.sqrt(1 + (f / 40) ** 2)
    signal = 8 * on_scalp(rhythms, np.array(list(PATCHES.values())))
    signal += 12 * on_scalp(sources(background, 16), anatomy_rng.uniform(-2, 2, (16, 2)))
    signal += 6 * sources(background, n_channels).T
    return Recording(
        signal=signal,
        sfreq=sfreq,
        channel_names=names,
        events=Events(cues, [list(PATCHES)[patch] for patch in classes]),
        simulated=True,
        source="the simulated recording",
    )


def require_trial_model(name: str, paradigm: str, otherwise: str = "") -> None:
    """Refuse a finger model before anything is downloaded."""
    if paradigm != "imagery":
        raise InputError(
            f"data={name} holds trials of motor imagery and no finger movement, so it needs "
            f"model=tangent or model=xcorr{otherwise}."
        )
