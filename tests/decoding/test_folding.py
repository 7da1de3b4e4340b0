import pytest
import torch

from flextorch.decoding.folding import folded
from flextorch.features.conditioning import History, Project
from flextorch.models.linear.network import Linear
from flextorch.models.lwr.network import LogisticWeighted
from flextorch.stage import Chain

CHANNELS, KINDS, OUTPUTS = 20, 3, 2


def linear(columns):
    return Linear(torch.randn(OUTPUTS, columns) / columns**0.5, torch.randn(OUTPUTS))


def gated(columns):
    alpha, rest = torch.rand(2, OUTPUTS)
    return LogisticWeighted(linear(columns), linear(columns), alpha, rest, exclusive=True)


@pytest.mark.parametrize("head", [linear, gated])
@pytest.mark.parametrize(("lags", "averages"), [([], [2.0, 9.0]), ([1, 4], []), ([3], [5.0])])
def test_weights_before_the_history_give_what_they_give_after_it(head, lags, averages):
    torch.manual_seed(0)
    history = History(lags, averages)
    model = Chain([history, head(CHANNELS * KINDS * history.taps)])
    x, quicker = torch.randn(200, CHANNELS, KINDS), folded(model, KINDS)
    assert isinstance(quicker.stages[0], Project)
    torch.testing.assert_close(quicker.run(x), model.run(x), atol=1e-5, rtol=1e-5)


def test_principal_components_are_left_as_they_are():
    components = Project(torch.zeros(CHANNELS * KINDS), torch.randn(30, CHANNELS * KINDS))
    model = Chain([components, History([1], []), linear(60)])
    assert folded(model, KINDS) is model
