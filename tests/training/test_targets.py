"""What the regressions do to their targets: `model.lag` and `model.baseline`."""

import numpy as np
import pytest

import flextorch
from flextorch import InputError, Recording
from tests.support import outcome_of

DEEP = "deep_lwr model.members=1 model.width=8 model.steps=30 model.epochs=2 model.window=1.5"
PLAIN = "conditioning=none", "model.folds=2"


def bouts(rng, frames=2400):
    return np.repeat(rng.random(frames // 10) < 0.25, 10).astype(float)


def told_late():
    """Ready features at 20 Hz, of which one tells of the target 0.25 s after it."""
    rng = np.random.default_rng(0)
    y, x = bouts(rng), 0.2 * rng.standard_normal((2400, 3))
    x[5:, 0] += y[:-5]
    return Recording(features=x, targets=y, sfreq=20.0)


@pytest.mark.parametrize("model", ["linear", "lwr", DEEP], ids=["linear", "lwr", "deep_lwr"])
def test_a_lag_reads_what_comes_late_and_puts_it_at_its_own_time(model):
    outcome = outcome_of(told_late(), *f"model={model}".split(), *PLAIN, "model.lag=0.25")
    assert outcome.decoder.lookahead == 0.25
    # A frame early or late, a perfect decoder has an r of 0.9.
    assert outcome.validation["mean_r"] > 0.9
    assert outcome.test["mean_r"] > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("model=lwr model.lag=250", "Give seconds"),
        ("model=deep_lwr model.lag=0.2 model.causal=false", "already reads the whole"),
        ("model=deep_lwr model.linear.lag=0.2", "Set model.lag"),
    ],
)
def test_a_lag_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        outcome_of(told_late(), *options.split())


def test_a_wandering_rest_level_is_not_learned_by_heart():
    rng = np.random.default_rng(0)
    moving = bouts(rng, 4000)
    # Each of these features swells once, so it can mark a time but foretell nothing.
    swells = np.exp(-(((np.arange(4000)[:, None] - np.arange(100, 4000, 200)) / 100) ** 2))
    x = np.column_stack([moving + 0.3 * rng.standard_normal(4000), swells])
    x += 0.05 * rng.standard_normal(x.shape)
    rest = 0.2 * np.sin(np.arange(4000) / 200)
    recording = Recording(features=x, targets=moving + rest, sfreq=20.0)

    def from_the_swells(*options):
        overrides = ["model.penalty=none", "features.repair=false", *options]
        decoder = flextorch.fit(recording, "linear", conditioning="none", overrides=overrides)
        return decoder.predict(x * (np.arange(21) > 0)).std()

    assert from_the_swells() < from_the_swells("model.baseline=null") / 2


def test_a_slow_change_that_the_features_tell_of_is_kept():
    rng = np.random.default_rng(0)
    y = bouts(rng) + 0.3 * np.sin(np.arange(2400) / 150)
    recording = Recording(
        features=y[:, None] + 0.3 * rng.standard_normal((2400, 3)), targets=y, sfreq=20.0
    )
    assert outcome_of(recording, "model=linear", *PLAIN).chosen["steadied"] is False
