"""A simulated participant, who follows cues late and unevenly, and sometimes misses one.

The ECoG has the same three signs of movement as that of `simulated.py`, but is made by recursive
filters, so that it can be read chunk by chunk while the cues still come.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfilt, sosfreqz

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
from flextorch.errors import InputError
from flextorch.recording import FINGERS, Events, Recording, find_names
from flextorch.recording.events import targets_of

# The median seconds from a cue's onset to the movement's, and from its offset to the movement's.
# No reaction is faster than `BETA_LEAD`, since the brain cannot prepare before the cue.
REACTION, RELEASE = 0.6, 0.8
# The standard deviation of the logarithm of those delays, and of a trial's vigour.
UNEVENNESS = 0.25
# The share of the cues that are missed.
MISSED = 0.05
# Seconds in which a movement begins and ends, and for which `cued_block` shows a cue.
EDGE, CUE_SECONDS = 0.2, 2.0


class Chunk(NamedTuple):
    """(samples, channels) in microvolts, and (samples, fingers) from 0 at rest to about 1."""

    signal: np.ndarray
    flexion: np.ndarray


@dataclass(frozen=True, eq=False)
class Bout:
    """Flexions of one `period` each, between two times. `vigour` is (fingers,), and 0 for most."""

    start: float
    stop: float
    period: float
    vigour: np.ndarray


class Participant:
    """Whatever the sizes of the chunks, the same cues at the same times give the same signal.

    Args:
        seed: Another seed is another person.
        day: Another day has the same person, with other noise and other reactions.
        high_gamma, beta, potential: Scale each kind of information about the fingers.

    Attributes:
        positions: (channels, 3), in metres.
        bouts: What was done for each cue so far; None for one that was missed.
    """

    def __init__(
        self,
        n_channels: int = 32,
        sfreq: float = 1000.0,
        seed: int = 0,
        day: int = 0,
        high_gamma: float = 1.0,
        beta: float = 1.0,
        potential: float = 1.0,
    ) -> None:
        anatomy = np.random.default_rng(seed).spawn(1)[0]
        self._task, self._noise = np.random.default_rng([seed, day, 1]).spawn(2)
        self.sfreq, self._samples = sfreq, 0
        self.bouts: list[Bout | None] = []
        self.positions, self._tuning = cortex(n_channels, anatomy)
        self._potential = 0.6 * potential * anatomy.choice([-1.0, 1.0], n_channels)
        self._mains = anatomy.uniform(2, 10, n_channels)
        self._gain = 50 * anatomy.uniform(0.7, 1.4, n_channels)
        self._beta = 0.7 * beta * np.minimum(1, 0.2 + self._tuning.sum(1))

        def filter_of(order: int, edges: float | list[float], kind: str) -> np.ndarray:
            return np.asarray(butter(order, edges, kind, fs=sfreq, output="sos"))

        background = np.vstack([filter_of(1, [0.3, 1.0], "band"), filter_of(1, 75.0, "low")])
        # The background has one more column, which all channels share.
        self._sources = [
            _ColouredNoise(background, n_channels + 1),
            _ColouredNoise(filter_of(2, [17.0, 25.0], "band"), n_channels),
            _ColouredNoise(np.vstack([background, filter_of(4, 65.0, "high")]), n_channels),
            _ColouredNoise(filter_of(2, 0.1, "low"), n_channels),
        ]
        self._gamma = 1.35 * high_gamma * self._sources[2].gain / self._sources[0].gain

    @property
    def time(self) -> float:
        """The seconds that have been read."""
        return self._samples / self.sfreq

    def cue(self, label: str, duration: float, onset: float | None = None) -> None:
        """Show a cue such as `thumb`, `thumb+index` or `rest`: now, or at another `time`."""
        fingers = find_names(targets_of(label), FINGERS)
        if None in fingers:
            raise InputError(f"The simulated participant has {', '.join(FINGERS)}, not {label!r}.")
        onset = self.time if onset is None else onset
        reaction, release, vigour = np.exp(UNEVENNESS * self._task.standard_normal(3))
        start = onset + max(BETA_LEAD, REACTION * reaction)
        stop = onset + duration + RELEASE * release
        cued = np.array([i in fingers for i in range(len(FINGERS))])
        bout = Bout(start, stop, self._task.uniform(0.45, 0.62), vigour * cued)
        self.bouts.append(None if self._task.random() < MISSED else bout)

    def read(self, count: int) -> Chunk:
        """The next `count` samples."""
        if not count:
            return Chunk(np.empty((0, len(self._gain)), np.float32), np.empty((0, len(FINGERS))))
        time = (self._samples + np.arange(count)) / self.sfreq
        self._samples += count
        widths = [source.width for source in self._sources]
        white = np.split(self._noise.standard_normal((count, sum(widths))), np.cumsum(widths), 1)
        background, rhythm, gamma, level = (
            source.next(own) for source, own in zip(self._sources, white, strict=False)
        )
        any_moving = np.minimum(self._hand(time + BETA_LEAD)[1].sum(1, keepdims=True), 1)
        trace = background[:, 1:] + 0.4 * background[:, :1]
        trace += 0.3 * np.exp(-self._beta * any_moving) * rhythm
        trace += self._gamma * self._drive(time + GAMMA_LEAD) * gamma
        trace = trace * np.exp(0.15 * level) + self._potential * self._drive(time + POTENTIAL_LEAD)
        signal = self._gain * trace + self._mains * np.sin(2 * np.pi * MAINS * time)[:, None]
        return Chunk(signal.astype(np.float32), self._hand(time)[0])

    def _drive(self, time: np.ndarray) -> np.ndarray:
        """(time, channels): how active the cortex below each electrode is."""
        flexion, moving = self._hand(time)
        return np.asarray((0.65 * flexion + 0.35 * moving) @ self._tuning.T)

    def _hand(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(time, fingers) each: the flexion, and a smooth mark of each bout."""
        flexion, moving = np.zeros((2, len(time), len(FINGERS)))
        for bout in self.bouts:
            if bout is not None and bout.start < time[-1] and bout.stop > time[0]:
                since = time[:, None] - bout.start
                mark = np.clip(np.minimum(since, bout.stop - time[:, None]) / EDGE, 0, 1)
                moving += mark * bout.vigour
                flexion += mark * bout.vigour * (1 - 0.7 * np.cos(np.pi * since / bout.period) ** 2)
        return flexion @ COUPLING, moving


class _ColouredNoise:
    """White noise through a filter that keeps its state, scaled to a variance of 1."""

    def __init__(self, sections: np.ndarray, width: int) -> None:
        self.sections, self.width = sections, width
        self.state = np.zeros((len(sections), 2, width))
        self.gain = math.sqrt(np.mean(np.abs(sosfreqz(sections, 2**16)[1]) ** 2))

    def next(self, white: np.ndarray) -> np.ndarray:
        series, self.state = sosfilt(self.sections, white, 0, self.state)
        return np.asarray(series / self.gain)


def cued_block(
    person: Participant, duration: float, rng: np.random.Generator, harsh: bool = False
) -> Recording:
    """A new participant's first `duration` seconds: cues in balanced random order, and the hand."""
    onsets = np.arange(1.0, duration - CUE_SECONDS, CUE_PERIOD)
    order = np.concatenate([rng.permutation(FINGERS) for _ in range(len(onsets) // 5 + 1)])
    cues = Events(onsets, order[: len(onsets)].tolist(), CUE_SECONDS)
    for onset, label in zip(onsets.tolist(), cues.labels, strict=True):
        person.cue(label, CUE_SECONDS, onset)
    count, step = round(duration * person.sfreq), round(10 * person.sfreq)
    chunks = [person.read(min(step, count - done)) for done in range(0, count, step)]
    signal, flexion = map(np.concatenate, zip(*chunks, strict=True))
    if harsh:
        signal += harsh_noise(person.positions / PITCH, count, person.sfreq, rng)
    glove = flexion[np.arange(0, count, person.sfreq / GLOVE_SFREQ).astype(int)]
    return Recording(
        signal=signal,
        sfreq=person.sfreq,
        targets=glove + 0.01 * rng.standard_normal(glove.shape),
        target_sfreq=GLOVE_SFREQ,
        events=cues,
        cues=cues,
        positions=person.positions,
        mains=None if harsh else MAINS,
        simulated=True,
        source="the simulated recording",
    )
