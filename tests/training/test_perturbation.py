"""Training for change: the transforms, their penalty, counts, and several sessions."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import flextorch
from flextorch import Recording
from flextorch.features.conditioning import History
from flextorch.features.sessions import in_both_scales
from flextorch.frames import Axes, Frames
from flextorch.numerics.losses import Design
from flextorch.training.perturbation import Perturbation, strength_for
from tests.support import outcome_of


def test_the_penalty_is_the_variance_that_the_transforms_add():
    generator = torch.Generator().manual_seed(0)
    change = Perturbation(dropout=0.2, gain=0.3, offset=0.4, strength=0.5)
    x, history = torch.randn(4000, 100, 3, 2, generator=generator), History([1], [])
    perturbed = x
    for transform in change.transforms():
        perturbed = transform(perturbed, generator)
    perturbed = perturbed * (1 + 0.5 * 0.2 / 0.8)  # The mean of the factors is below 1.
    plain, moved = (history(own)[0][:, 1:].flatten(2).flatten(0, 1) for own in (x, perturbed))
    design, weights = Design.of(plain, (3, 2, 2)), torch.randn(13, generator=generator)
    found = ((moved - plain) / design.scale @ weights[:-1]).square().mean()
    penalty = change.penalty(design, counts=False)
    # The offsets pass through the dropout too, which the penalty neglects.
    assert found == pytest.approx(float(weights @ penalty.dense() @ weights), rel=0.08)
    torch.testing.assert_close(penalty.gradient(weights), penalty.dense() @ weights)
    columns = torch.tensor([1, 2, 7, 12])
    torch.testing.assert_close(penalty.dense(columns), penalty.dense()[columns][:, columns])


def spikes(seed, tuned=40, seconds=300):
    rng, y = np.random.default_rng(seed), np.sin(np.arange(20 * seconds) / 11)[:, None]
    rates = np.geomspace(0.02, 4, 40) * np.exp(y * (np.arange(40) >= 40 - tuned))
    return Recording(features=20.0 * rng.poisson(rates), targets=y, sfreq=20, source=f"day {seed}")


def test_a_model_trained_for_change_outlasts_a_lost_channel():
    later = spikes(1)
    later = replace(later, features=later.features * (np.arange(40) != 39))
    robust, plain = (
        flextorch.fit(
            spikes(0), "linear", overrides=["model.folds=2", f"model.change.strength={s}"]
        )
        for s in (3, 0)
    )
    assert robust.evaluate(later)["mean_r2"] > plain.evaluate(later)["mean_r2"] + 0.01


def test_the_strength_follows_how_many_channels_tell_the_same():
    many, one = (outcome_of(spikes(0, n), "model=linear", "model.folds=2").chosen for n in (40, 1))
    assert many["counts"]
    assert many["change"]["strength"] > 0.5 > one["change"]["strength"]


@pytest.mark.parametrize(("channels", "share"), [(8, 0.25), (40, 1.0)])
def test_a_network_on_few_channels_is_perturbed_less(channels, share):
    generator = torch.Generator().manual_seed(0)
    y = torch.randn(3000, 1, generator=generator)
    x = y[..., None] + 0.3 * torch.randn(3000, channels, 1, generator=generator)
    frames = Frames(x, y, (3000,), Axes(10, [], [], []))
    assert strength_for(frames, for_network=False).value == 1
    assert strength_for(frames, for_network=True).value == share


def test_a_given_penalty_leaves_the_perturbation_as_it_is():
    free, given, plain = (
        outcome_of(spikes(0), "model=lwr", "model.folds=2", "model.epochs=1", f"model.{option}")
        for option in ("lag=0", "regression.strength=0.1", "regression.penalty=none")
    )
    assert given.chosen["change"] == free.chosen["change"]
    assert free.chosen["change"]["strength"] > 0.5
    assert "regression.penalty=none" in plain.choices.made["model.change.strength"].reason


def test_a_textbook_lasso_has_no_perturbation_and_says_so(capsys):
    outcome = outcome_of(spikes(0), "model=linear", "model.folds=2", "model.strength=0.1")
    assert outcome.choices.made["model.change.strength"].value == 0
    assert "model.change.strength is 0, since a given strength" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("lengths", "expected"),
    [((100, 120, 90), [100, 120, 90]), ((100, 100), [40] * 5), ((280, 10, 10), [60] * 5)],
)
def test_folds_are_whole_sessions_where_there_are_enough(lengths, expected):
    y = torch.zeros(sum(lengths), 1)
    frames = Frames(y, y, lengths, Axes(10, [], [], []), tuple(range(len(lengths))))
    assert frames.folds(5).held_out.sum(1).tolist() == expected


def test_sessions_take_turns_under_the_pooled_scales_and_their_own():
    y = torch.randn(4000, 1, generator=torch.Generator().manual_seed(0))
    x = y[..., None] + torch.tensor([-2.0, 2.0]).repeat_interleave(2000)[:, None, None]
    means = in_both_scales(x, y, [2000, 2000], 1000).view(4, -1).mean(1)
    np.testing.assert_allclose(means, [-2, 0, 2, 0], atol=0.1)


def test_slow_movements_in_noise_get_a_longer_history():
    rng, y = np.random.default_rng(0), np.sin(np.arange(12_000) / 150)[:, None]
    recording = Recording(features=y + 6 * rng.standard_normal(y.shape), targets=y, sfreq=20)
    assert max(outcome_of(recording, "model=linear", "model.folds=2").chosen["averages"]) > 1
