import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch
from hypothesis import given
from hypothesis import strategies as st
from mne import use_log_level
from mne.decoding import SPoC

from flextorch.features.supervised import equalised, weighted_covariances
from flextorch.numerics.spatial import (
    RIDGE,
    activation_patterns,
    mean_product,
    robust_whitener,
    spoc,
)
from flextorch.released.memory import fading_sums


def mixed(rng, blocks=400, channels=6):
    """Blocks of sources, of which the first grows with z and the second shrinks."""
    z, mixing = rng.standard_normal(blocks), rng.standard_normal((channels, channels))
    sources = rng.standard_normal((blocks, 50, channels))
    sources[..., :2] *= np.exp(0.4 * z[:, None, None] * [1, -1])
    return torch.tensor(sources @ mixing).float(), (z - z.mean()) / z.std(), mixing


def cosine(a, b):
    return abs(np.dot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def test_spoc_finds_the_filters_of_mne_and_the_patterns_of_the_sources():
    x, z, mixing = mixed(np.random.default_rng(0))
    weighted = torch.einsum("b,bsc,bsd->cd", torch.tensor(z).float(), x, x) / x[..., 0].numel()
    filters = spoc(mean_product(x), weighted[None])[0][:, [-1, 0]]
    with use_log_level("error"):
        peer = SPoC(2).fit(x.mT.double().numpy(), z).filters_[:2]
    patterns = activation_patterns(x, filters)
    for own, pattern, source in zip(filters.T, patterns.T, mixing, strict=False):
        assert max(cosine(own.numpy(), theirs) for theirs in peer) > 0.999
        assert cosine(pattern.numpy(), source) > 0.99


def test_spoc_of_many_channels_finds_scipys_extreme_eigenvectors():
    x, z, _ = mixed(np.random.default_rng(0), 200, 300)
    x, _ = equalised(x)
    y, everything = torch.tensor(z).float()[:, None], torch.ones(1, len(x), dtype=torch.bool)
    covariance, weighted = weighted_covariances(x, y, everything)[0]
    rows = x.flatten(0, 1).double().numpy()
    np.testing.assert_allclose(weighted, rows.T * z.repeat(50) @ rows / len(rows), atol=1e-5)
    np.testing.assert_allclose(mean_product(x), rows.T @ rows / len(rows), atol=1e-5)
    ridge = RIDGE * covariance.diagonal().mean() * torch.eye(300)
    _, vectors = scipy.linalg.eigh(weighted.double(), (covariance + ridge).double())
    for own, exact in zip(spoc(covariance, weighted[None])[0].T, vectors.T[[0, -1]], strict=True):
        assert cosine(rows @ own.numpy(), rows @ exact) > 0.999


def test_spoc_of_many_channels_is_finite_for_a_target_that_never_moves():
    assert spoc(torch.eye(300), torch.zeros(1, 300, 300)).isfinite().all()


def test_whitening_whitens_whatever_bursts_there_are():
    rng = np.random.default_rng(0)
    x = torch.tensor(rng.standard_normal((2000, 50, 6)) @ (np.eye(6) + 0.5)).float()
    damaged = x.clone()
    damaged[::30, :, 2] *= 1000
    covariance = mean_product(x @ robust_whitener(damaged))
    assert (covariance / covariance[0, 0] - torch.eye(6)).abs().max() < 0.25


def test_whitening_of_many_channels_counts_a_pop_as_one_usual_block():
    rng = np.random.default_rng(0)
    x = torch.tensor(rng.standard_normal((1000, 50, 200)) + 10 * rng.standard_normal((1000, 50, 1)))
    damaged = x.float()
    damaged[::30, :, 2] += 300 * torch.tensor(rng.standard_normal((34, 50)))
    powers = mean_product(x.float() @ robust_whitener(damaged)).diagonal()
    # One block in 30 has the power of all 200 channels in this one. At face value it has 300².
    assert float(powers.median() / powers[2]) == pytest.approx(1 + 200 / 30, rel=0.4)


def test_whitening_does_not_blow_up_a_direction_that_the_data_lack():
    x = mixed(np.random.default_rng(0))[0]
    sizes = torch.linalg.svdvals(robust_whitener(x - x.mean(-1, keepdim=True)))
    assert sizes[0] < 3 * sizes[1]


@given(st.lists(st.booleans(), min_size=1, max_size=20), st.floats(0.1, 1))
def test_fading_sums_are_those_of_a_loop(wipes, decay):
    rows, total = torch.arange(1.0, len(wipes) + 1)[:, None], 7.0
    found = fading_sums(rows, torch.tensor(wipes), decay, torch.tensor([[total]]))
    for row, wipe, own in zip(rows, wipes, found, strict=True):
        total = float(row) + (0 if wipe else decay * total)
        assert float(own) == pytest.approx(total, rel=1e-4)


def test_fading_sums_of_a_long_series_match_a_recursive_filter():
    rows = torch.randn(100_000, 2, generator=torch.Generator().manual_seed(0))
    expected = scipy.signal.lfilter([1], [1, -0.9], rows, axis=0)
    np.testing.assert_allclose(fading_sums(rows, None, 0.9, torch.zeros(1, 2)), expected, atol=1e-4)
