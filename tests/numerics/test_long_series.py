"""What goes through a long series tile by tile gives what NumPy gives of it whole."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from flextorch import stage
from flextorch.features.conditioning import History
from flextorch.features.sessions import WINSORISED, levels
from flextorch.frames import Axes, Frames
from flextorch.numerics.spatial import filtered_power, mean_product
from flextorch.numerics.statistics import alike, cross_correlation, deviation, quantiles

RNG = np.random.default_rng(0)
X = (100 + RNG.standard_normal((9001, 35, 2)) * RNG.uniform(0.5, 5, (35, 2))).astype(np.float32)


def test_statistics_of_a_series_far_from_zero():
    x, y = torch.from_numpy(X), X[:, :3, 0] + X[:, 3:6, 1]
    np.testing.assert_allclose(deviation(x), X.std(0, dtype=float), rtol=1e-4)
    ends = np.quantile(X, [WINSORISED, 1 - WINSORISED], 0, method="nearest")
    np.testing.assert_array_equal(quantiles(x, WINSORISED, 1 - WINSORISED), ends)
    clipped = X.clip(*ends).astype(float)
    np.testing.assert_allclose(np.stack(levels(x)), [clipped.mean(0), clipped.std(0)], rtol=1e-4)
    r = np.corrcoef(X.reshape(len(X), -1).T, y.T)[:-3, -3:].reshape(35, 2, 3)
    np.testing.assert_allclose(cross_correlation(x, torch.from_numpy(y)), r, atol=1e-4)


def test_moments_of_many_blocks():
    blocks, gains = torch.from_numpy(X - 100), torch.from_numpy(RNG.uniform(0, 2, len(X))).float()
    rows = ((X - 100) * gains.numpy()[:, None, None]).reshape(-1, 2).astype(float)
    np.testing.assert_allclose(mean_product(blocks, gains), rows.T @ rows / len(rows), atol=1e-3)
    difference = filtered_power(blocks, torch.tensor([[1.0], [-1.0]]))
    np.testing.assert_allclose(difference, np.square(np.diff(X)).mean(1), rtol=1e-4)


def test_frames_that_are_alike_give_back_their_masks():
    masks = torch.from_numpy(RNG.random((4, 40)) < 0.5).repeat_interleave(3, 1)
    found, groups = torch.zeros(masks.shape), list(alike(masks))
    for holding, frames in groups:
        found[torch.tensor(holding)[:, None], frames] += 1
    assert torch.equal(found, masks.float())
    assert len(groups) == masks[:, masks.any(0)].unique(dim=1).shape[1]


@pytest.mark.parametrize("every", [1, 3, 7])
def test_thinned_frames_keep_their_history_and_their_targets(every, monkeypatch):
    monkeypatch.setattr(stage, "TILE", 2**12)
    x, lengths, decay = torch.from_numpy(X[:1000]), (601, 399), np.exp(-1 / 4)
    frames = Frames(x, x[:, 0, :1], lengths, Axes(25.0, [], [], ["grip"]))
    found = frames.streamed(History([], [4.0]), every)
    pieces = [lfilter([1 - decay], [1, -decay], own, 0)[::every] for own in x.split(lengths)]
    np.testing.assert_allclose(found.x[..., 2:], np.concatenate(pieces), rtol=1e-5)
    assert torch.equal(found.y[:, 0], found.x[:, 0, 0])
    assert (found.lengths, found.rate) == (tuple(map(len, pieces)), 25 / every)
