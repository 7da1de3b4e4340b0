import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from flextorch.models.detector.network import Switch


def by_a_loop(scores, upper, lower, frames):
    on, run, states = False, 0, []
    for score in scores:
        run = run + 1 if score >= upper else 0
        on = run >= frames or (on and score >= lower)
        states.append(on)
    return states


@given(st.lists(st.integers(-2, 3), min_size=1, max_size=70), st.integers(1, 4), st.integers(1, 70))
def test_in_any_chunks_it_switches_as_a_loop_does_and_passes_the_scores_on(scores, frames, size):
    x = torch.tensor(scores, dtype=torch.float32)[:, None]
    stage, state, outputs = Switch(torch.ones(1), -torch.ones(1), frames), None, []
    for chunk in x.split(size):
        y, state = stage(chunk, state)
        outputs.append(y)
    passed, on = torch.cat(outputs)[:, 0].T
    np.testing.assert_array_equal(passed, scores)
    np.testing.assert_array_equal(on, by_a_loop(scores, 1, -1, frames))
