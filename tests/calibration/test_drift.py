"""The arithmetic of telling drift from behaviour, and of choosing among the candidates."""

import numpy as np
import pytest
import torch
from scipy.optimize import lsq_linear
from scipy.stats import sem
from sklearn.decomposition import PCA

from flextorch.calibration.candidates import standard_error
from flextorch.calibration.drift import unexplained
from flextorch.decoding.training_statistics import principal_directions
from flextorch.evaluation.task import Predictions


@pytest.mark.parametrize("seed", range(4))
def test_drift_is_what_bounded_least_squares_leaves_of_the_principal_components(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((40, 12)) @ rng.standard_normal((12, 12))
    x, shift = x - x.mean(0), 6 * rng.standard_normal(12)
    pca = PCA(5).fit(x)
    directions = pca.components_ * np.sqrt(pca.explained_variance_ * 39 / 40)[:, None]
    ours = principal_directions(torch.tensor(x).float().view(40, 4, 3), 5)
    np.testing.assert_allclose(ours.flatten(1).abs(), np.abs(directions), atol=1e-4)
    left = shift - lsq_linear(directions.T, shift, (-1, 1), "bvls").x @ directions
    found = unexplained(torch.tensor(shift).float().view(4, 3), ours)
    np.testing.assert_allclose(found.flatten(), left, atol=1e-3)


def test_the_standard_error_is_that_of_the_blocks_differences_in_r2():
    y, a, b = np.random.default_rng(0).standard_normal((3, 600, 2))
    first, second = (Predictions(np.arange(600) / 8, own, y, ["x", "y"]) for own in (a, b))
    differences = (((a - y) ** 2 - (b - y) ** 2) / y.var(0)).reshape(15, -1).mean(1)
    assert standard_error(first, second) == pytest.approx(sem(differences))
