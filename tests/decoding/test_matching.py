import numpy as np
import pytest
from scipy.stats import norm

from flextorch.decoding.matching import amplitude


@pytest.mark.parametrize("channels", [8, 1024])
def test_the_amplitude_is_the_median_step_whatever_the_offsets(channels):
    rng = np.random.default_rng(0)
    rows = rng.normal(0, 3, (4001, channels)).cumsum(0) + rng.normal(0, 1000, channels)
    assert amplitude(rows) == pytest.approx(3 * norm.ppf(0.75), rel=0.02)
