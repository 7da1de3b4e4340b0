import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flextorch import DataWarning, InputError, read
from flextorch.io.angles import check_wrapping
from flextorch.io.gaps import check_signal, mask_targets
from flextorch.numerics.alignment import values_at
from tests.io.samples import GLOVE, HELD, NAMES, SFREQ, SIGNAL

PADDED = np.where(np.arange(2000)[:, None] % 20, np.nan, HELD)


@pytest.mark.parametrize("stored", [HELD, PADDED])
def test_a_held_or_padded_glove_is_the_glove(stored):
    times = np.linspace(0, 3.9, 57)
    expected = np.column_stack([np.interp(times, np.arange(100) / 25, x) for x in GLOVE.T])
    assert_allclose(values_at(mask_targets(stored, SFREQ, "a"), SFREQ, times), expected, rtol=1e-6)


@pytest.mark.parametrize("stored", [HELD, PADDED, HELD[:, :1]])
def test_dropouts_are_masked_and_counted(stored):
    broken = stored.copy()
    for span in (slice(0, 40), slice(400, 480), slice(520, 540)):
        broken[span] *= 0
    with pytest.warns(DataWarning, match="a: 3 glove dropout"):
        masked = mask_targets(broken, SFREQ, "a")
    assert_array_equal(masked, np.where(broken == 0, np.nan, stored))


def test_rest_at_zero_is_no_dropout():
    force = np.maximum(0, 900 * np.sin(np.arange(500) / 9))[:, None]
    for targets in (force, force.repeat(5, 1), (force > 0) * 1.0, (force[1:480] > 0) * 100.0):
        assert_array_equal(mask_targets(targets, 25, "a"), targets)


@given(st.integers(0, 99), st.sampled_from([0, 1, 5000]), st.booleans())
def test_one_span_never_changes_another(seed, scale, test_first):
    rng = np.random.default_rng(seed)
    targets = np.tile(GLOVE, (5, 1)) * (rng.random((500, 1)) > 0.05)
    test, train = (slice(200), slice(250, 500)) if test_first else (slice(300, 500), slice(250))
    changed = targets.copy()
    changed[test] = scale * rng.standard_normal((200, 5))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        before, after = (mask_targets(x, 25, "a")[train] for x in (targets, changed))
    assert np.isnan(before).any()
    assert_array_equal(before, after)


def test_short_gaps_are_counted_and_long_ones_refused():
    signal = np.tile(SIGNAL, (3, 1))
    signal[10:20, 1], signal[15:25, 2], signal[90] = np.nan, np.nan, np.inf
    with pytest.warns(DataWarning, match="16 samples .* 2 gap"):
        check_signal(signal, SFREQ, NAMES, "a")
    signal[1000:4000, 3] = np.nan
    with pytest.raises(InputError, match=r"a: G4 is NaN or infinite for 6\.0 s from 2\.0 s"):
        check_signal(signal, SFREQ, NAMES, "a")


@pytest.mark.parametrize("channels", [4, 3])
def test_a_long_gap_of_most_channels_is_a_bad_span(tmp_path, channels):
    signal = np.tile(SIGNAL, (3, 1))
    np.savez(tmp_path / "sound.npz", signal=signal, sfreq=SFREQ)
    assert read(tmp_path / "sound.npz").bad_spans == ()
    signal[1000:4000, :channels] = np.nan
    np.savez(tmp_path / "a.npz", signal=signal, sfreq=SFREQ)
    with pytest.warns(DataWarning, match=r"a\.npz: most channels .* from 2\.0 to 8\.0 s"):
        assert read(tmp_path / "a.npz").bad_spans == ((2, 8),)


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_a_short_gap_is_a_bad_span_only_before_a_trial():
    signal = SIGNAL.copy()
    signal[450:500] = signal[950:1000] = np.nan
    assert check_signal(signal, SFREQ, NAMES, "a", onsets=[0, 2]) == [(1.9, 2)]


@pytest.mark.parametrize("lowest", [0, -180])
@pytest.mark.parametrize(("unit", "turn"), [(1, "360"), (np.pi / 180, "2 pi")])
def test_an_angle_that_wraps(tmp_path, lowest, unit, turn):
    angle = 300 * np.sin(np.arange(2000) / 100)
    np.savez(tmp_path / "a.npz", signal=SIGNAL, sfreq=SFREQ, targets=(angle % 360 + lowest) * unit)
    with pytest.warns(DataWarning, match=rf"wraps at {turn}.*numpy\.unwrap"):
        read(tmp_path / "a.npz")
    sound = np.column_stack([angle, angle / 2 + 150, 350 * (angle > 0)])
    with warnings.catch_warnings(record=True, action="always") as caught:
        check_wrapping(sound * unit, ["wide", "smooth", "cue"], "a")
    assert not caught
