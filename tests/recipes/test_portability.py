"""Calls that work on a CPU, and fail on MPS or on deterministic CUDA."""

import pytest
import torch
from torch.overrides import TorchFunctionMode

from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.frames import Axes, Frames
from flextorch.runs.experiment import driver_for


class Unportable(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.found = set()

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result, name = function(*args, **(kwargs or {})), function.__name__
        if name == "to" and args[0].dtype != torch.float64 == result.dtype:
            self.found.add("a cast to float64 that may also leave MPS")
        if name == "cumsum" and result.is_floating_point():
            self.found.add("a running sum of floats")
        if name in ("median", "nanmedian", "cummax") and isinstance(result, tuple):
            self.found.add(f"{name} along an axis")
        return result


def test_each_kind_of_call_is_noticed():
    x = torch.ones(3)
    with Unportable() as calls:
        x.to(x.double()), x.cumsum(0), x.median(0), x.cummax(0)
    assert len(calls.found) == 4


@pytest.mark.parametrize(
    "options",
    [
        "model=pace",
        "model=linear model.penalty=ridge",
        "model=lwr model.method=paper model.regression.penalty=none model.gate.penalty=none",
        "model=snds model.grid=8 model.epochs=1 model.inference=particles model.particles=20",
        "model=detector model.lags=[0] model.strength=0.1",
    ],
)
def test_a_model_fits_and_decodes_without_them(options):
    generator = torch.Generator().manual_seed(0)
    y = (torch.arange(200) / 4).sin().clamp(min=0)[:, None]
    x = y[..., None] + 0.3 * torch.randn(200, 2, 1, generator=generator)
    frames = Frames(x, y, (200,), Axes(4.0, ["a", "b"], ["power"], ["thumb"]))
    config = compose_config([*options.split(), "model.folds=2"])
    with Unportable() as calls:
        build(config["model"], "model").fit(frames, driver_for(config, None)).stage.run(x)
    assert not calls.found
