import itertools

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from flextorch.numerics import inference


def chain(seed, frames, cells):
    """Log-likelihoods, transitions with an impossible one, and a start, for 2 fingers × 3."""
    generator = torch.Generator().manual_seed(seed)
    transition = (2 * torch.randn(2, cells, cells, generator=generator)).exp()
    transition[:, 0, -1] = 0
    logs = torch.randn(frames, 2, 3, cells, generator=generator)
    start = torch.randn(2, 3, cells, generator=generator).softmax(-1)
    return logs, transition / transition.sum(-1, keepdim=True), start


def by_enumeration(logs, transition, start):
    """Each frame's posterior given all, for the last finger and sequence, from every path."""
    likelihood, transition = logs[:, -1, -1].exp().numpy(), transition[-1].numpy()
    first, frames = start[-1, -1].numpy() @ transition, np.arange(len(logs))
    posterior = np.zeros(likelihood.shape)
    for path in itertools.product(range(len(first)), repeat=len(logs)):
        moves = transition[path[:-1], path[1:]].prod() if len(path) > 1 else 1
        posterior[frames, path] += first[path[0]] * moves * likelihood[frames, path].prod()
    return posterior / posterior.sum(1, keepdims=True)


@given(st.integers(0, 99), st.integers(1, 3))
def test_filter_and_smoothers_agree_with_summing_over_every_path(seed, lag):
    logs, transition, start = chain(seed, 4, 3)
    beliefs = inference.grid_filter(logs, transition, start)
    given_first = [by_enumeration(logs[:n], transition, start) for n in range(1, 5)]
    for ours, expected in (
        (beliefs, [own[-1] for own in given_first]),
        (inference.smooth_all(beliefs, transition), given_first[-1]),
        (
            inference.smooth_lagged(beliefs, transition, lag),
            [own[-1 - lag] for own in given_first[lag:]],
        ),
    ):
        np.testing.assert_allclose(ours[:, -1, -1], expected, atol=1e-5)


@given(st.integers(0, 99), st.integers(2, 40))
def test_alias_tables_hold_the_distribution(seed, cells):
    transition = chain(seed, 1, cells)[1]
    keep, alias = inference.alias_tables(transition)
    implied = keep.scatter_add(-1, alias, 1 - keep) / cells
    torch.testing.assert_close(implied, transition, atol=1e-5, rtol=0)
    assert (implied[:, 0, -1] == 0).all()


@given(st.integers(0, 99), st.integers(1, 50), st.floats(0.01, 0.99))
def test_systematic_resampling_is_a_search_in_the_cumulative_weights(seed, count, offset):
    weights = np.random.default_rng(seed).dirichlet(np.full(9, 0.3))
    expected = weights.cumsum().searchsorted((np.arange(count) + offset) / count)
    ours = inference.systematic_resample(torch.from_numpy(weights), torch.tensor([offset]), count)
    np.testing.assert_array_equal(ours, expected)


def test_particles_converge_to_the_exact_filter_at_the_monte_carlo_rate():
    logs, transition, start = chain(0, 40, 12)
    exact, tables = (
        inference.grid_filter(logs, transition, start),
        inference.alias_tables(transition),
    )
    errors = []
    for count in (100, 10_000):
        beliefs, _ = inference.particle_filter(
            logs, *tables, inference.initial_particles(start, count, 0)
        )
        errors.append(float((beliefs - exact).square().mean().sqrt()))
    assert errors[1] < min(0.005, errors[0] / 7)


def test_particles_are_resampled_only_when_depleted():
    logs, transition, start = chain(0, 1, 12)
    tables, swarm = inference.alias_tables(transition), inference.initial_particles(start, 500, 0)
    logs[:, 0] *= 0.1
    logs[:, 1] *= 30
    weights = inference.particle_filter(logs, *tables, swarm)[1].log_weights
    assert (weights[0].std(-1) > 0).all()
    assert (weights[1] == 0).all()


def test_running_sums_in_integers_agree_with_numpy():
    p = np.random.default_rng(0).dirichlet(np.full(50, 0.1), 4)
    np.testing.assert_allclose(
        inference.cumulative(torch.tensor(p).float()), p.cumsum(-1), rtol=0, atol=2e-7
    )
