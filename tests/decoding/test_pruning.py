import numpy as np
import pytest
import torch

import flextorch
from flextorch.datasets import simulated
from flextorch.decoding.pruning import pruned

SPARSE = "conditioning.common_mode=false", "conditioning.log=true", "model.folds=2"
HEADS = "regression.strength=0.6", "gate.strength=0.3"
CASES = {
    "linear": ["model.strength=0.6", "features.spatial=none"],
    "lwr": [*(f"model.{h}" for h in HEADS), "features.spatial=whiten", "model.epochs=1"],
    "deep_lwr": [
        *(f"model.linear.{h}" for h in HEADS),
        *("features.spatial=whiten", "features.repair=false", "model.blend=0.5"),
        *("model.screening=0.5", "model.epochs=1", "model.steps=2", "model.linear.epochs=1"),
    ],
}


@pytest.fixture(scope="module")
def recording():
    return simulated.load(40, 32, 400, 0, high_gamma=3)[0]


@pytest.mark.parametrize("model", CASES)
def test_leaving_out_the_channels_without_a_weight_changes_no_output(recording, model):
    decoder = flextorch.fit(recording, model, overrides=[*SPARSE, *CASES[model]])
    rows = torch.from_numpy(recording.signal).clone()
    rows[6000:9000, 3] = 0
    frames = decoder.extractor.run(rows)
    assert pruned(decoder.extractor, decoder.model)[0].run(rows).shape[1] < frames.shape[1]
    expected = decoder.model.run(frames)
    assert expected.std(0).min() > 0
    found = decoder.open(lambda message: None).push(rows.numpy())
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_common_mode_needs_every_channel(recording):
    options = [*CASES["linear"], "conditioning.common_mode=true"]
    decoder = flextorch.fit(recording, "linear", overrides=options)
    assert pruned(decoder.extractor, decoder.model) == (decoder.extractor, decoder.model)
