import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from statsmodels.regression.linear_model import burg as reference_burg

from flextorch import InputError
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.numerics.burg import burg


def stage(*overrides, sfreq=1000.0):
    features = build(compose_config(["features=ar", *overrides])["features"], "features")
    return features.measurement(sfreq).stage


def reference(window):
    rho, variance = reference_burg(window.astype(float), 20)
    gain = np.abs(signal.freqz(1, [1, *-rho], np.arange(501), fs=1000)[1])
    bands = [(8, 12), (18, 24), (75, 115), (125, 159), (159, 175)]
    return [*(np.sqrt(variance / 500) * gain[a : b + 1].mean() for a, b in bands), window.mean()]


@given(st.integers(0, 99), st.integers(1, 12), st.integers(30, 80))
def test_burg_agrees_with_statsmodels(seed, order, length):
    x = np.random.default_rng(seed).standard_normal((length, 3)).cumsum(0)
    a, variance = burg(torch.from_numpy(x - x.mean(0)), order)
    for i, series in enumerate(x.T):
        rho, expected = reference_burg(series, order)
        np.testing.assert_allclose(-a[1:, i], rho, atol=1e-8)
        assert float(variance[i]) == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_features_agree_with_statsmodels_on_a_steep_spectrum_with_an_offset(unit):
    walk = np.random.default_rng(0).standard_normal((600, 3)).cumsum(0)
    x = signal.sosfilt(signal.butter(2, 200, fs=1000, output="sos"), walk, axis=0)[100:]
    x = (unit * (x + 500)).astype("f")
    expected = [[reference(w) for w in x[start : start + 100].T] for start in range(0, 401, 50)]
    np.testing.assert_allclose(stage().run(torch.from_numpy(x)), expected, rtol=5e-3)


def test_batch_axes_come_before_time():
    x = torch.randn(2, 300, 3, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(stage()(x)[0][1], stage().run(x[1]))


def test_flat_pure_and_huge_signals_give_finite_features():
    time = torch.arange(300.0)
    x = torch.stack([0 * time, 0 * time + 7, time.sin(), (-1) ** time, 9e16 * time.cos()], 1)
    features = stage().run(x)
    assert features.isfinite().all()
    assert (features[:, :2, :5] == 0).all()


def test_an_order_too_high_for_the_window_is_refused():
    with pytest.raises(InputError, match=r"features\.order=60"):
        stage("features.order=60")
