from copy import deepcopy

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.functional import linear, softplus

import flextorch
from flextorch.decoding.replay import Replay
from flextorch.numerics.branching import unless
from flextorch.numerics.statistics import median
from flextorch.numerics.torch_private import DispatchMode
from tests.support import small_recording

WEIGHT = torch.linspace(-1, 1, 24).view(4, 6)
OPERATIONS = [
    lambda x: (1 - x * 2 + WEIGHT / 3).abs().sqrt().log().exp().tanh().sign(),
    lambda x: torch.where((x > 0) & ~(x >= 1) | (x <= -1), x, -x).clamp(-0.5, 0.5),
    lambda x: torch.cat([x[1:], torch.stack([x[0], x.amax(0)])]).T.contiguous(),
    lambda x: linear(x, WEIGHT, WEIGHT[:, 0]) + x.flatten().dot(x.flatten()),
    lambda x: x.mean(-2, keepdim=True) + x.mean(1)[:, None] + x.sum() + x.min() + x.square(),
    lambda x: x - median(x, -1) + x.topk(2).values[:, :1],
    lambda x: x.topk(2, largest=False).indices.float(),
    lambda x: torch.addcmul(softplus(30 * x), x.sigmoid(), x).div_(2).cumsum(0),
    lambda x: torch.zeros(4, 6).add_(x),
    lambda x: x[x > 0].sum(),
    lambda x: torch.add(x, x.flip(0), alpha=3).div(2, rounding_mode="floor"),
    lambda x: (10 * x).long().remainder(3) * (x != 0),
    lambda x: unless(x[0, 0] > 0, [x], lambda: [x.cos()])[0],
]


@pytest.mark.parametrize("operation", OPERATIONS)
@given(seed=st.integers(0, 2))
def test_a_replay_computes_what_torch_does(operation, seed):
    replay = Replay(lambda x, state: ([operation(x)], state), (4, 6))
    for x in np.random.default_rng(seed).standard_normal((15, 4, 6), np.float32):
        np.testing.assert_allclose(replay(x)[0], operation(torch.from_numpy(x)), 1e-5, 1e-6)


def test_states_that_trade_places_are_carried_on():
    def step(x, state):
        older, newer, count = state or (x * 0, x * 0, 0)
        return [older], (newer, older + x, (count + 1) % 3)

    replay, state = Replay(step, (2,)), None
    for number, x in enumerate(np.random.default_rng(0).standard_normal((60, 2), np.float32)):
        (expected,), state = step(torch.from_numpy(x), state)
        np.testing.assert_array_equal(replay(x)[0], expected)
        if number % 25 == 0:
            torch.testing.assert_close(replay.state, state)


def test_a_healthy_hop_of_lwr_leaves_torch_alone_and_a_fault_is_still_told():
    class Counting(DispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            counts[-1] += 1
            return func(*args, **(kwargs or {}))

    decoder = flextorch.fit(small_recording(), overrides=["model.folds=2", "model.epochs=1"])
    hops, counts = small_recording().signal.reshape(-1, 16, 9).copy(), []
    hops[300:, :, 4] = 0
    stream = decoder.stream()
    outputs = list(map(stream.push, hops[:100]))
    for hop in hops[100:124]:
        counts.append(0)
        with Counting():
            outputs.append(stream.push(hop))
    assert np.median(counts) == 0
    twin = deepcopy(stream)
    for hop in hops[:30]:
        twin.push(hop)
    with pytest.warns(flextorch.DataWarning, match=r"ch5 is flat or railed from 12\.0 s"):
        outputs += map(stream.push, [*hops[124:420], hops[420:430].reshape(-1, 9), *hops[430:500]])
    expected = decoder.open(lambda _: None).push(hops[:500].reshape(-1, 9))
    np.testing.assert_allclose(np.concatenate(outputs), expected, atol=1e-3 * expected.std())
