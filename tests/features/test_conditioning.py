import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from sklearn.decomposition import PCA
from sklearn.preprocessing import RobustScaler

from flextorch.configuration.building import build
from flextorch.configuration.choices import Choices
from flextorch.configuration.composing import compose_config
from flextorch.features.conditioning import Logarithm
from flextorch.frames import Axes, Frames
from flextorch.training.inputs.conditioning import resolved


def condition(x, *overrides, lengths=None):
    x = torch.tensor(x, dtype=torch.float32)
    frames = Frames(x, x[:, 0, :1], lengths or (len(x),), Axes(10.0, [], [], []))
    group = build(compose_config(["conditioning=none", *overrides])["conditioning"], "conditioning")
    return group.fit(frames, None)[1].x.numpy()


def normal(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def test_none_changes_nothing():
    np.testing.assert_array_equal(condition(normal(20, 9, 2)), normal(20, 9, 2).astype("f4"))


def test_robust_scaling_agrees_with_scikit_learn():
    x = normal(401, 3, 1) ** 3
    expected = RobustScaler(unit_variance=True).fit_transform(x[..., 0]).clip(-4, 4)
    actual = condition(x, "conditioning.scale=robust", "conditioning.clip=4")
    np.testing.assert_allclose(actual[..., 0], expected, atol=1e-3)


def test_only_ready_magnitudes_are_logged():
    z = normal(2000, 2, 1)
    x = np.concatenate([np.exp(z), z, z + 10], -1)
    logged = condition(x, "conditioning.log=true")
    np.testing.assert_allclose(
        logged[..., 0] - logged[..., 0].mean(0), (z - z.mean(0))[..., 0], atol=1e-4
    )
    np.testing.assert_allclose(logged[..., 1:], x[..., 1:], rtol=1e-6)


def test_a_drift_that_all_channels_share_is_removed():
    x, drift = normal(50, 9, 2), np.linspace(0, 20, 50)[:, None, None]
    removed = condition(x + drift, "conditioning.common_mode=true")
    np.testing.assert_allclose(removed, x - np.median(x, 1, keepdims=True), atol=1e-5)


def test_history_agrees_with_scipy_and_starts_afresh_in_each_piece():
    x = normal(150, 2, 1)
    actual = condition(
        x, "conditioning.lags=[0.2]", "conditioning.averages=[0.5]", lengths=(100, 50)
    )
    decay = np.exp(-1 / 5)
    for rows in (slice(100), slice(100, 150)):
        lagged = lfilter([0, 0, 1], [1], x[rows], axis=0)
        average = lfilter([1 - decay], [1, -decay], x[rows], axis=0)
        expected = np.concatenate([x[rows], lagged, average], -1)
        np.testing.assert_allclose(actual[rows], expected, atol=1e-5)


def test_pca_agrees_with_scikit_learn_up_to_sign():
    x = 5 + (normal(300, 12) @ normal(12, 12)).reshape(300, 4, 3)
    actual = condition(x, "conditioning.pca=5")[..., 0]
    expected = PCA(5).fit_transform(x.reshape(300, -1))
    np.testing.assert_allclose(actual * np.sign((actual * expected).sum(0)), expected, atol=1e-3)


def test_pca_keeps_no_more_components_than_the_features_have():
    assert condition(normal(50, 3, 1).repeat(2, 2), "conditioning.pca=100").shape == (50, 3, 1)


@pytest.mark.parametrize("bursts", [True, False])
def test_auto_compresses_ready_features_unless_their_bursts_carry_the_target(bursts):
    x = np.exp(normal(1500, 2, 1))
    y = x[:, 0] if bursts else np.log(x[:, 0])
    frames = Frames(*(torch.tensor(a).float() for a in (x, y)), (1500,), Axes(10.0, [], [], []))
    group = build(compose_config([])["conditioning"], "conditioning")
    stages = resolved(group, frames, None, Choices()).fit(frames, None)[0].stages
    assert any(isinstance(stage, Logarithm) for stage in stages) != bursts
