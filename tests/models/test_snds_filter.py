import copy
from functools import cache

import numpy as np
import pytest
import torch
from scipy import stats

from flextorch.models.snds.network import CONTEXT, Context, Evidence, SwitchingFilter
from flextorch.models.snds.start import initial_correction
from flextorch.numerics import switching
from flextorch.numerics.phases import phases
from tests.support import small_recording


@cache
def world():
    """A finger's model, and a trace that is drawn from that model along with its observations."""
    y = (torch.from_numpy(small_recording().targets[:, :1]) + 0.35) / 4
    grid, states = torch.linspace(-0.1, 1.2, 24), phases(y, 25.0)
    pairs = (torch.cat([series[:-1], series[1:]], 1) for series in (y, states))
    transition, start = (
        switching.transitions(grid, *pairs)[0],
        switching.occupancy(grid, y[:, 0], states[:, 0]),
    )
    generator, cells = torch.Generator().manual_seed(0), [int(start.argmax())]
    for _ in range(1499):
        cells.append(int(transition[cells[-1]].multinomial(1, generator=generator)))
    truth = grid.repeat(3)[cells][:, None]
    return grid, transition, start, truth, truth + 0.3 * torch.randn(1500, 1, generator=generator)


def make(lag=0, particles=None, seed=0):
    grid, transition, start, *_ = world()
    zero, one = torch.zeros(1), torch.ones(1)
    gaussians = torch.tensor([[1.0], [0.0], [0.3]]).repeat(1, 1, 3)
    evidence = Evidence(grid[None], gaussians, initial_correction(grid, learned=False))
    parts = Context(zero, one, 25.0), evidence, transition[None], start[None], zero, one
    return SwitchingFilter(*parts, 0.9, zero, lag, particles, seed).requires_grad_(False)


def test_without_a_correction_the_evidence_is_a_gaussian_in_each_state():
    gaussians, grid = torch.tensor([[1, 2, 0.5], [0, 1, -1], [1, 2, 3]]), torch.linspace(0, 1, 8)
    evidence = Evidence(grid[None], gaussians[None], initial_correction(grid, learned=False))
    slope, offset, spread = gaussians[..., None]
    expected = stats.norm.logpdf(0.7, slope * grid + offset, spread).ravel()
    ours = evidence(torch.full((1, 1, 1, len(CONTEXT)), 0.7)).detach().ravel()
    np.testing.assert_allclose(ours, expected - expected.max(), atol=1e-5)


def test_on_its_own_model_it_is_calibrated_and_each_look_ahead_helps():
    *_, truth, z = world()
    outputs = [make(lag).run(z) for lag in (0, 2, None)]
    errors = [float((own - truth).square().mean()) for own in (z, *(o[..., 0] for o in outputs))]
    assert errors == sorted(errors, reverse=True)
    for own in outputs:
        assert 0.85 < ((own[..., 2] <= truth) & (truth <= own[..., 3])).float().mean() < 0.98
        torch.testing.assert_close(own[..., 4:].sum(-1), torch.ones_like(z))
        torch.testing.assert_close(own[..., 1], z)


def test_particles_converge_to_the_grid():
    z = world()[-1][:250]
    exact = make().run(z)[..., 0]
    few, many = ((make(particles=n).run(z)[..., 0] - exact).abs().mean() for n in (100, 10_000))
    assert many < min(0.01, few / 3)


@pytest.mark.parametrize("particles", [None, 200])
@pytest.mark.parametrize("lag", [0, 3, None])
def test_chunks_give_the_offline_result_and_leave_their_state_alone(lag, particles):
    stage, z = make(lag, particles), world()[-1][:100]
    state, outputs = None, []
    for chunk in z.split([1, 1, 30, 2, 66]):
        before = copy.deepcopy(state)
        y, after = stage(chunk, state)
        torch.testing.assert_close(stage(chunk, state)[0], y, atol=0, rtol=0)
        torch.testing.assert_close(state, before, atol=0, rtol=0)
        outputs.append(y)
        state = after
    outputs += [] if lag == 0 else [stage.flush(state)]
    torch.testing.assert_close(torch.cat(outputs), stage.run(z), atol=1e-4, rtol=0)


@pytest.mark.parametrize(("lag", "particles", "within"), [(0, None, 1e-5), (2, 5000, 0.02)])
def test_sequences_are_filtered_apart(lag, particles, within):
    stage, z = make(lag, particles), world()[-1][:240].view(2, 2, 60, 1)
    assert (stage(z)[0][1, 0] - stage(z[1, 0])[0]).abs().mean() < within


def test_the_seed_decides_the_particles():
    z = world()[-1][:30]
    assert not torch.equal(make(0, 100, seed=0).run(z), make(0, 100, seed=1).run(z))
