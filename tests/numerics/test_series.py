import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from flextorch.numerics.lms import lms
from flextorch.numerics.movement import bout_threshold, bouts, close_gaps, rest_drift, rest_level
from flextorch.numerics.statistics import correlation


@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(0, 8))
def test_closing_gaps_is_a_morphological_closing(active, gap):
    expected = ndimage.binary_closing(np.pad(active, 20), np.ones(gap + 1))[20:-20]
    np.testing.assert_array_equal(close_gaps(torch.tensor(active)[:, None], gap)[:, 0], expected)


def test_rest_is_found_for_a_finger_that_mostly_moves():
    y = torch.cat([torch.full((450,), 700.0), torch.linspace(800, 2000, 550)])[:, None]
    assert rest_level(y) == 700


def test_the_rest_drift_is_a_running_median_of_the_resting_frames():
    rng = np.random.default_rng(0)
    y, resting = rng.standard_normal((100, 2)), rng.random((100, 2)) < [0.7, 0]
    actual = rest_drift(torch.tensor(y).float(), torch.tensor(resting), 32)
    padded = np.where(resting, y, np.nan)[:, 0]
    knots = [np.nanmedian(padded[max(0, t - 16) : t + 17]) for t in range(0, 101, 2)]
    np.testing.assert_allclose(
        actual[:, 0], np.interp(range(100), range(0, 101, 2), knots), 0, 1e-6
    )
    assert not actual[:, 1].any()


def test_the_real_gloves_have_a_bout_for_about_each_cue(real_data):
    with np.load(real_data / "glove/bci4_glove_25hz.npz") as gloves:
        y = torch.from_numpy(gloves["s1"])
    onsets = (bouts(y, bout_threshold(y), 25).int().diff(dim=0) == 1).sum(0)
    assert ((onsets > 20) & (onsets < 45)).all()  # The task has 30 cues a finger.
    assert (rest_level(y) < -0.1).all()


def test_correlation_agrees_with_scipy_and_is_undefined_for_a_constant():
    a, b = np.random.default_rng(0).standard_normal((2, 50, 3))
    expected = stats.pearsonr(a, b).statistic
    b[:, 2], expected[2] = 0.1, np.nan
    np.testing.assert_allclose(correlation(torch.tensor(a * 1e-9), torch.tensor(b)), expected)


def test_lms_follows_the_rule_and_finds_the_true_filter():
    taps = torch.randn(2000, 3, generator=torch.Generator().manual_seed(0))
    true, steps = torch.tensor([0.0, -0.3, 0.8]), torch.full((2000,), 0.02)
    start = torch.tensor([torch.nan, 0.0, 1.0])
    torch.testing.assert_close(lms(taps, taps @ true, steps, start), true, atol=1e-4, rtol=0)
    first = lms(taps[:1], taps[:1] @ true, steps[:1], start)
    error = taps[0] @ true - taps[0, 2]
    np.testing.assert_allclose(
        first, [0, 0.02 * error * taps[0, 1], 1 + 0.02 * error * taps[0, 2]], rtol=1e-5
    )
