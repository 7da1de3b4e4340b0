"""What the simulators of the finger task share: the grid, the hand, and their timing."""

import numpy as np

# Hertz and seconds. The glove, the cues and the mains are like those of `data=bci4`.
GLOVE_SFREQ, CUE_PERIOD, MAINS = 25.0, 4.0, 60.0
# Metres between electrodes, as on a clinical grid.
PITCH = 0.01
# Seconds by which each sign of a movement comes before it, so that a causal decoder can use it.
GAMMA_LEAD, BETA_LEAD, POTENTIAL_LEAD = 0.12, 0.3, 0.08
# How far each finger follows each other one.
_NEIGHBOURS = np.diag([0.04, 0.1, 0.22, 0.2], 1)
COUPLING = np.eye(5) + _NEIGHBOURS + _NEIGHBOURS.T


def cortex(n_channels: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A grid's (channels, 3) positions, and how much each electrode sees of each finger."""
    width = int(np.ceil(np.sqrt(n_channels)))
    grid = np.stack(np.divmod(np.arange(n_channels), width), 1).astype(float)
    along = np.linspace(-1, 1, 5)[:, None] * min(1.6, (width - 1) / 2) * np.array([0.7, 1.0])
    patches = grid.mean(0) + along + rng.normal(0, 0.25, (5, 2))
    tuning = np.exp(-((grid[:, None] - patches) ** 2).sum(-1) / (2 * 0.7**2))
    tuning *= rng.uniform(0.7, 1.0, 5) / tuning.max(0)
    return PITCH * np.column_stack([grid, np.zeros(n_channels)]), tuning
