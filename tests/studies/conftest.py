import numpy as np
import pytest

from flextorch import Recording

KINDS = ["log_line_length", "lmp", "log_5_15", "log_20_25", "log_75_115", "log_125_160"]


def features_of(seed, seconds=90, channels=17, strength=2.0):
    """`log_75_115` of ch3 follows the thumb and that of ch6 the index. ch4 repeats ch3."""
    rng, frames = np.random.default_rng(seed), 10 * seconds
    targets = np.repeat(rng.random((frames // 10, 2)) < 0.3, 10, 0).astype(float)
    x = rng.standard_normal((frames, channels, len(KINDS)))
    x[:, [2, 5], 4] += strength * targets * [2.0, 1.0]
    x[:, 3] = x[:, 2] + 0.2 * rng.standard_normal(x[:, 2].shape)
    names = {"feature_names": KINDS, "target_names": ["thumb", "index"]}
    return Recording(features=x, targets=targets, sfreq=10, **names)


@pytest.fixture(scope="session")
def make():
    return features_of


@pytest.fixture
def save(cli):
    def write(name, recording):
        names = "features", "targets", "sfreq", "feature_names", "target_names", "channel_names"
        np.savez(name, **{own: getattr(recording, own) for own in names})

    return write
