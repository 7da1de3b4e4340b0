import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import signal
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from flextorch.configuration.building import build
from flextorch.configuration.choices import Choices
from flextorch.configuration.composing import compose_config
from flextorch.datasets import simulated
from flextorch.frames import Axes, Frames
from flextorch.lightning import DeepLWR
from flextorch.models.deep_lwr.network import network
from flextorch.numerics.gru import gru
from flextorch.training.engine.runner import Runner
from tests.support import QUICK, outcome_of, small_recording

SMALL = (
    *("model=deep_lwr", "model.folds=2", "model.members=1", "model.width=8", "model.window=1"),
    *("model.steps=20", "model.epochs=3", "model.learning_rate=0.03", "model.blend=1"),
)


def test_the_batched_gru_agrees_with_torch():
    torch.manual_seed(0)
    peers, x = [torch.nn.GRU(3, 4, bias=False) for _ in range(2)], torch.randn(9, 5, 3)
    # Torch's update gate is the share that is kept, which is ours with the sign turned.
    sign = torch.tensor([1.0, -1.0, 1.0]).repeat_interleave(4)
    drive = torch.stack([x @ peer.weight_ih_l0.T * sign for peer in peers])
    recurrent = torch.stack([peer.weight_hh_l0.T * sign for peer in peers])
    expected = torch.stack([peer(x)[0] for peer in peers])
    torch.testing.assert_close(gru(drive, recurrent, torch.zeros(2, 5, 4)), expected)


def test_the_grus_own_gradient_agrees_with_finite_differences():
    generator = torch.Generator().manual_seed(0)
    inputs = [
        torch.randn(shape, generator=generator, dtype=torch.float64, requires_grad=True)
        for shape in ((2, 4, 2, 6), (2, 2, 6), (2, 2, 2))
    ]
    assert torch.autograd.gradcheck(gru, inputs)
    torch.testing.assert_close(gru(*inputs), gru(*(x.detach() for x in inputs)))


def test_more_data_earn_a_larger_network_unless_its_size_is_given():
    def size(seconds, *overrides):
        options = build(compose_config(["model=deep_lwr", *overrides])["model"], "model")
        x, y = torch.zeros(seconds, 40, 5), torch.zeros(seconds, 1)
        return options.size(Frames(x, y, (seconds,), Axes(1.0, [], [], [])), Choices())

    short, long = size(100), size(3000)
    assert (long.width > short.width, long.steps > short.steps) == (True, True)
    assert long.sparsity < short.sparsity
    assert size(3000, "model.width=8", "model.focus=0") == replace(long, width=8, focus=0)


def test_signed_bands_are_causal_butterworth_filters_of_the_motor_potential():
    recording = small_recording()
    extractor = build(compose_config(["model=deep_lwr"])["features"], "features").fit([recording])
    features = extractor.run(torch.from_numpy(recording.signal)).numpy()
    potential = features[..., extractor.kind_names.index("lmp")]
    expected = signal.sosfilt(signal.butter(1, [1.5, 4], "band", fs=25, output="sos"), potential, 0)
    actual = features[..., extractor.kind_names.index("signed 1.5-4 Hz")]
    np.testing.assert_allclose(actual[50:], expected[50:], atol=1e-3)


@pytest.mark.parametrize(("gamma", "potential"), [(3, 0), (0, 3), (0, 0)])
def test_it_learns_from_high_gamma_alone_and_from_slow_waves_alone(gamma, potential):
    recordings = simulated.load(90, 9, 400, 0, high_gamma=gamma, beta=0, potential=potential)
    r = outcome_of(recordings, *SMALL).test["mean_r"]
    assert r > 0.35 if gamma or potential else abs(r) < 0.15


def test_a_member_never_learns_from_the_labels_of_its_fold(monkeypatch):
    """Each member's gradient is the same whatever the targets that its fold holds out."""
    step, checked = DeepLWR.training_step, []

    def spied(self, batch, number):
        x, y, moving, counted = batch
        learns = (
            torch.zeros(*y.shape[:2], 2, dtype=torch.bool).view(-1).index_fill(0, counted, True)
        )
        learns = learns.view(*y.shape[:2], 2)[..., :1]
        first, second = (
            torch.autograd.grad(
                step(self, [x, own, moving, counted], number), self.weights["heads"]
            )[0]
            for own in (y, y.where(learns, y + 9))
        )
        checked.append((torch.equal(first[0], second[0]), torch.equal(first[1], second[1])))
        held_out = self.prepared.targets.folds(2).held_out[0]
        y_held_out = ((self.prepared.targets.y - self.start.rest) / self.start.scale)[held_out]
        assert not torch.isin(y[..., 0][learns[..., 0]], y_held_out[:, 0]).any()
        return step(self, batch, number)

    monkeypatch.setattr(DeepLWR, "training_step", spied)
    recording = small_recording()
    ramp = np.linspace(0, 1, len(recording.targets))[:, None]
    options = "model.epochs=1", "model.steps=3", "model.baseline=null"
    outcome_of(replace(recording, targets=ramp, target_names=[]), *SMALL, *options)
    assert checked == [(True, False)] * 3


def test_it_takes_lightnings_options():
    options = "trainer.precision=bf16-mixed", "trainer.gradient_clip_val=1", "trainer.max_epochs=2"
    outcome = outcome_of(small_recording(), *SMALL, *options, "model.epochs=99")
    assert outcome.test["mean_r"] > 0.3
    assert outcome.chosen["epoch"] == 2


def test_two_processes_train_as_one_does_and_only_the_first_writes(cli, refused, no_figures):
    arguments = "train", *QUICK, *SMALL, "model.steps=8", "model.epochs=2"
    command = [sys.executable, "-m", "flextorch", *arguments, "trainer.devices=2", "run_dir=two"]
    done = subprocess.run([*command, "trainer.accelerator=cpu"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "distributed" not in done.stderr
    cli(*arguments, "run_dir=one")

    one, two = (json.loads(Path(run, "metrics.json").read_text()) for run in ("one", "two"))
    assert two["test"]["r"] == pytest.approx(one["test"]["r"], abs=1e-3)
    one, two = (EventAccumulator(f"{run}/tensorboard").Reload() for run in ("one", "two"))
    losses = [[point.value for point in run.Scalars("networks/loss")] for run in (one, two)]
    assert losses[1] == pytest.approx(losses[0], rel=1e-4)
    assert "2 output/held-out traces, networks" in two.Tags()["images"]
    assert [path.name for path in Path("two/checkpoints").iterdir()] == ["networks.ckpt"]
    assert "one device" in refused(
        "train", *QUICK, "model=linear", "trainer=ddp", "trainer.accelerator=cpu"
    )


@pytest.mark.parametrize(("schedule", "epochs"), [("constant", 4), ("cosine", 6)])
def test_it_stops_on_a_plateau_unless_the_learning_rate_has_yet_to_fall(schedule, epochs):
    options = "model.plateau=1", "model.epochs=6", "model.steps=1", f"model.schedule={schedule}"
    assert outcome_of(small_recording(), *SMALL, *options).chosen["epoch"] == epochs


def test_held_out_outputs_are_those_of_one_pass_by_each_folds_own_members():
    x = torch.randn(700, 3, 2, generator=torch.Generator().manual_seed(0))
    frames = Frames(x, x[:, 0], (450, 250), Axes(10.0, [], [], ["a", "b"]))
    folds = frames.folds(2)
    ensemble = DeepLWR(folds=2, members=2, width=8, window=2, screening=0, blend=1, baseline=None)
    ensemble.prepare(frames, Runner.on(x.device))
    x = ensemble.start.inputs(frames)
    # Each piece starts from a state that has settled on zeros.
    pieces = [torch.cat([torch.zeros(40, 6), own.flatten(1)]) for own in x.split(frames.lengths)]
    each = torch.cat(
        [network(ensemble.decoding(), own[:, None])[0][:, 40:, 0] for own in pieces], 1
    )
    expected = folds.pool(each.unflatten(0, (2, 2)).mean(0))
    torch.testing.assert_close(ensemble.validated.held_out, expected, atol=1e-3, rtol=0)
