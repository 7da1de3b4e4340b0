"""What is saved is what was scored."""

import random

import numpy as np
import pytest
import torch

import flextorch
from flextorch.decoding.reloading import check_reloads
from flextorch.models.linear.network import Linear
from flextorch.system.randomness import seeded

X = np.random.default_rng(0).standard_normal((400, 4))
RECORDING = flextorch.Recording(features=X, targets=X[:, 0], sfreq=20)
QUICK = ["model.folds=2", "model.epochs=1", "model.steps=40", "model.learning_rate=0.05"]


class Drawing(torch.nn.Module):
    """Draws from every generator, and keeps none of it in its `state_dict`."""

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.projection = torch.tensor(np.random.default_rng().normal(size=(n_chans, 32))).float()
        self.register_buffer("signs", torch.randn(32).sign(), persistent=False)
        self.order = np.random.permutation(32).tolist()  # noqa: NPY002
        self.shift = random.randrange(32)
        self.head = torch.nn.Linear(32, n_outputs)

    def forward(self, x):
        hidden = x[..., -1] @ self.projection * self.signs / 8
        return self.head(hidden[:, self.order].roll(self.shift, 1))


class Unrepeatable(Drawing):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        self.order = np.random.default_rng().permutation(32)


def test_what_a_constructor_draws_is_the_same_once_loaded(tmp_path):
    decoder = flextorch.fit(RECORDING, Drawing, overrides=QUICK)
    decoder.save(tmp_path)
    with seeded(123):
        loaded = flextorch.load(tmp_path, trust=[Drawing])
    np.testing.assert_array_equal(loaded.predict(RECORDING), decoder.predict(RECORDING))
    assert loaded.evaluate(RECORDING)["mean_r"] > 0.8


def test_what_cannot_be_drawn_again_is_refused_by_name():
    with pytest.raises(flextorch.InputError, match=r"saved and loaded: Unrepeatable\.order"):
        flextorch.fit(RECORDING, Unrepeatable, overrides=QUICK)


def test_every_run_ends_by_comparing_with_its_loaded_decoder(monkeypatch):
    def check_after_a_change(decoder, recording):
        check_reloads(decoder, recording)
        next(m for m in decoder.modules() if isinstance(m, Linear)).gain = 2.0
        check_reloads(decoder, recording)

    forward = Linear.forward
    monkeypatch.setattr(
        Linear, "forward", lambda own, x, state=None: forward(own, x * vars(own).get("gain", 1))
    )
    monkeypatch.setattr("flextorch.runs.experiment.check_reloads", check_after_a_change)
    with pytest.raises(flextorch.InputError, match=r"Linear\.gain is not stored"):
        flextorch.fit(RECORDING, "linear", overrides=["model.folds=2", "model.strength=0.01"])
