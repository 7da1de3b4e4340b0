import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from flextorch.frames import Axes, Frames
from flextorch.models.kalman.model import Kalman, steady_state_covariance


@given(st.integers(0, 99), st.integers(1, 6))
def test_the_settled_covariance_solves_the_riccati_equation(seed, size):
    rng = np.random.default_rng(seed)
    a, h = rng.standard_normal((size, size)) / size, rng.standard_normal((4, size))
    drift = np.diag(rng.uniform(0.1, 1, size))
    predicted = linalg.solve_discrete_are(a.T, h.T, drift, np.eye(4))
    expected = np.linalg.inv(np.linalg.inv(predicted) + h.T @ h)
    ours = steady_state_covariance(*map(torch.from_numpy, (a, drift, h.T @ h)))
    np.testing.assert_allclose(ours, expected, atol=1e-8)


def test_it_settles_on_the_textbook_filter():
    rng = np.random.default_rng(0)
    y = signal.lfilter([1], [1, -1.6, 0.7], rng.standard_normal((3000, 2)), axis=0)
    x = y @ rng.standard_normal((2, 6)) + 8 * rng.standard_normal((3000, 6))
    tensors = (torch.from_numpy(series).float() for series in (x[..., None], y + 50))
    frames = Frames(*tensors, (3000,), Axes(20.0, [], [], ["a", "b"]))
    ours = Kalman(shrinkage=0, inflation=1).fit(frames, frames.labelled).run(frames.x)

    k, x = np.hstack([y - y.mean(0), np.diff(y, axis=0, prepend=y[:1])]), x - x.mean(0)
    a, h = np.linalg.lstsq(k[:-1], k[1:])[0].T, np.linalg.lstsq(k, x)[0].T
    w, q = np.cov((k[1:] - k[:-1] @ a.T).T), np.cov((x - k @ h.T).T)
    state, p, expected = np.zeros(4), np.eye(4), []
    for row in x[:300]:
        state, p = a @ state, a @ p @ a.T + w
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + q)
        state, p = state + gain @ (row - h @ state), p - gain @ h @ p
        expected.append(state[:2] + y.mean(0) + 50)
    np.testing.assert_allclose(ours[100:300], expected[100:], atol=0.02)
