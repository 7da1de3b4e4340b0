from dataclasses import replace

import numpy as np
import pytest
import torch

from flextorch import Recording
from flextorch.datasets.planted import Planting, layout
from flextorch.evaluation.importance import PATTERN, REMOVAL, Importance
from flextorch.frames import Axes, Frames
from flextorch.models.linear.network import Linear
from flextorch.protocols import importance
from flextorch.runs import experiment
from flextorch.runs.importance_file import read_importance, write_importance
from flextorch.training.pipeline import train
from tests.support import NET, config_of, metrics_of, save_npz


def explained(recording, *overrides):
    config = config_of(["model.folds=2", *overrides])
    runner = experiment.runner_for(config, None)
    return train([recording], config, {}, runner, importance.explain)[1][importance.CAPTION]


@pytest.fixture(scope="module")
def suppressed():
    """The first channel is signal plus noise, the second that noise, and the third neither."""
    source, noise, other = torch.randn(3, 2000, generator=torch.Generator().manual_seed(0))
    x = torch.stack([source + noise, noise, other], 1)[..., None]
    frames = Frames(x, source[:, None], (2000,), Axes(10.0, list("abc"), ["value"], ["y"]))
    return frames, Linear(torch.tensor([[1.0, -1.0, 0.0]]), torch.zeros(1))


def test_a_pattern_leaves_out_the_channel_that_only_cancels_noise(suppressed):
    frames, model = suppressed
    covariance, w = np.cov(frames.columns.T), model.weight[0].numpy()
    expected = covariance @ w / np.sqrt(np.diag(covariance) * (w @ covariance @ w))
    found = importance.activation_patterns(frames, model.run(frames.x)).flatten()
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(found, [0.5**0.5, 0, 0], atol=0.05)


def test_the_loss_of_r_is_that_of_removing_each_channel(suppressed):
    frames, model = suppressed
    frames = replace(frames, x=frames.x[:400], y=frames.y[:400], lengths=(400,))
    x, y = frames.columns.T, frames.y[:, 0]
    expected = [1 - np.corrcoef(rest, y)[0, 1] for rest in (-x[1], x[0], y)]
    np.testing.assert_allclose(
        importance.removal_losses(model, frames).flatten(), expected, atol=1e-4
    )


@pytest.mark.parametrize(
    ("options", "measure"),
    [
        (["model=linear", "model.strength=0.05", "conditioning.pca=20"], PATTERN),
        ([*NET, "model.learning_rate=0.01", "model.lag=0.2"], REMOVAL),
    ],
    ids=["components", "network"],
)
def test_the_planted_electrode_and_kind_come_first(make, options, measure):
    found = explained(make(0, channels=7, strength=3), *options)
    assert found.measure == measure
    thumb, index = (np.unravel_index(own.T.argmax(), (7, 6)) for own in found.sizes.T)
    assert thumb in ((2, 4), (3, 4))
    assert index == (5, 4)


def test_patterns_find_the_sources_that_were_planted_in_a_signal():
    noise = np.random.default_rng(0).standard_normal((64 * 400, 16))
    background, planting = Recording(signal=3 * noise, sfreq=400), Planting(seed=1)
    moving = np.repeat(np.random.default_rng(1).random((64, 5)) < 0.25, 25, 0).astype(float)
    glove = Recording(features=moving, targets=moving, sfreq=25)
    recording = planting.into(background, glove, places := layout(background))
    found = explained(recording, "model=linear", "model.strength=0.05", "features.spatial=none")
    truth, best = planting.mixing(places, 5), found.sizes.max(1).argmax(0)
    assert (truth[range(5), best] >= 0.7 * truth.max(1)).all()
    assert "130-180 Hz" not in [found.kinds[i] for i in found.sizes.max(0).argmax(0)]
    nothing = replace(planting, strength=0).into(background, glove, places)
    np.testing.assert_array_equal(nothing.signal, background.signal)


def test_planted_data_train_and_say_that_they_are_simulated(cli, no_figures):
    noise = np.random.default_rng(0).standard_normal((60 * 200, 8))
    save_npz("rest.npz", Recording(signal=3 * noise, sfreq=200))
    options = "model=linear", "model.folds=2", "model.strength=0.05", "run_dir=run"
    assert cli("train", "data=planted", "data.path=rest.npz", *options)[0] == 0
    assert metrics_of("run")["protocol"]["simulated"]
    assert metrics_of("run")["test"]["mean_r"] > 0.4


def test_the_file_keeps_names_as_text(tmp_path):
    values, positions = np.array([[[0.5]], [[-0.25]]]), np.array([[1, 2, 3], [np.nan] * 3])
    found = Importance(values, ["=ch1", "a,b"], ["lmp"], ["@y"], PATTERN, positions)
    write_importance(path := tmp_path / "importance.csv", found)
    assert path.read_text().splitlines()[1:] == [
        "'=ch1,lmp,'@y,0.5,0.5,activation pattern,1,2,3",
        '"a,b",lmp,\'@y,0.25,-0.25,activation pattern,,,',
    ]
    np.testing.assert_equal(vars(read_importance(path)), vars(found))
