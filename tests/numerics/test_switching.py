import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from flextorch.numerics import kde, switching
from flextorch.numerics.phases import EXTENSION, FLEXION, IMPOSSIBLE, REST, phases, rest_and_reach
from tests.support import small_recording

GRID = torch.linspace(-0.1, 1.2, 24)


def pairs_of(series):
    return torch.stack([series[:-1], series[1:]], -1)


def labelled(y, rate=25.0):
    rest, reach = rest_and_reach(y)
    return (y - rest) / reach, phases((y - rest) / reach, rate)


def assert_possible(states):
    for before, after in IMPOSSIBLE:
        assert not ((states[:-1] == before) & (states[1:] == after)).any()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stroke_is_extension_and_then_flexion(sign):
    stroke = torch.sin(torch.linspace(0, torch.pi, 21)) ** 2
    y = torch.cat([torch.zeros(50), stroke, torch.zeros(50), 0.1 * stroke, torch.zeros(50)])
    states = labelled(300 + 40 * sign * y[:, None])[1][:, 0]
    assert states.unique_consecutive().tolist() == [REST, EXTENSION, FLEXION, REST]
    assert states[60:62].tolist() == [EXTENSION, FLEXION]


@given(st.integers(0, 999), st.integers(1, 300), st.sampled_from([2.0, 25.0, 100.0]))
def test_no_trace_is_labelled_with_an_impossible_transition(seed, length, rate):
    walk = np.random.default_rng(seed).standard_normal((length, 4)).cumsum(0).round() / 8
    assert_possible(phases(torch.from_numpy(walk).float(), rate))


def test_real_gloves_rise_in_extension_and_fall_in_flexion(real_data):
    gloves = np.load(real_data / "glove" / "bci4_glove_25hz.npz")
    y, states = labelled(torch.from_numpy(np.hstack([gloves[f"s{i}"] for i in "123"])).float())
    speed = y.diff(dim=0) * 25
    assert_possible(states)
    assert speed[states[1:] == EXTENSION].median() > 0.5
    assert speed[states[1:] == FLEXION].median() < -0.5
    assert speed[states[1:] == REST].abs().median() < 0.1


def test_bandwidths_maximise_the_leave_one_out_likelihood():
    points = np.random.default_rng(0).standard_normal((80, 2)) * [1, 0.3]
    widths = 0.06 * np.array(kde.WIDTHS)

    def likelihood(pair):
        kernels = stats.norm.pdf(points[:, None], points, pair).prod(-1)
        return np.log((kernels * (1 - np.eye(80))).sum(1) + 1e-300).sum()

    best = max(((a, b) for a in widths for b in widths), key=likelihood)
    np.testing.assert_allclose(kde.bandwidths(torch.from_numpy(points), 0.06), best)


def test_a_quantised_glove_does_not_shrink_the_bandwidths_to_nothing():
    points = torch.randn(400, 2, generator=torch.Generator().manual_seed(0)).mul(2).round() / 2
    assert kde.bandwidths(points, 0.03).min() > 0.2
    assert kde.bandwidths(torch.ones(50, 2), 0.03).min() == pytest.approx(0.03)


def test_the_conditional_is_the_joint_density_over_its_margin():
    points = torch.rand(60, 2, generator=torch.Generator().manual_seed(0))
    grid, widths = torch.linspace(-0.5, 1.5, 60), torch.tensor([0.3, 0.08])
    first, second = (stats.norm.pdf(grid[:, None], points[:, i], widths[i]) for i in (0, 1))
    joint = first @ second.T
    expected = joint / joint.sum(1, keepdims=True)
    np.testing.assert_allclose(kde.conditional(grid, points, widths), expected, atol=1e-5)


def test_transitions_depend_on_the_position_and_never_break_anatomy():
    y, states = labelled(torch.from_numpy(small_recording().targets[:, :1]))
    data = GRID, pairs_of(y[:, 0]), pairs_of(states[:, 0])
    table = switching.transitions(*data)[0].view(3, len(GRID), 3, len(GRID))
    torch.testing.assert_close(table.sum((2, 3)), torch.ones(3, len(GRID)))
    for before, after in IMPOSSIBLE:
        assert (table[before, :, after] == 0).all()
    turn = switching.state_transitions(*data)[EXTENSION, :, FLEXION]
    assert turn[20] > 10 * turn[6]
    middle = table[:, 10].sum(1) @ GRID
    assert middle[EXTENSION] > GRID[10] > middle[FLEXION]


def test_the_observation_model_is_each_states_regression():
    rng = np.random.default_rng(0)
    y, states = rng.random(6000), rng.integers(0, 2, 6000)
    z = np.where(states, 2 * y - 1, -y) + (0.3 + 0.4 * states) * rng.standard_normal(6000)
    fitted = switching.observation_model(*map(torch.tensor, (y.astype("f"), z.astype("f"), states)))
    for state in (0, 1):
        line = np.polyfit(y[states == state], z[states == state], 1)
        spread = np.std((z - np.polyval(line, y))[states == state])
        np.testing.assert_allclose(fitted[:, state], [*line, spread], atol=5e-3)
    assert fitted[:, REST].isfinite().all()
