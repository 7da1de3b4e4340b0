"""Every model on a GPU that is only pretended, and the command for a real one."""

import re
from copy import deepcopy

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

from flextorch import Recording
from flextorch.calibration.calibrate import calibrate
from tests.contract.pretend_gpu import CPU, GPU, Violation, pretend_gpu
from tests.contract.test_contract import CASES, MAIN_CASES, trained
from tests.contract.test_trials import RUNS, each_model
from tests.support import harsh_recording, outcome_of, small_recording

# The pretence is slow. Of the other variants, these have numerics of their own.
OTHER_CASES = [case for case in CASES if re.search("penalty=ridge postfilter|particles", case)]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda x: x + torch.ones(3),
        lambda x: torch.ones(3)[x.long()],
        lambda x: torch.stack([x[0], torch.tensor(1.0)]),
        lambda x: x.double(),
        lambda x: x.to("cpu", torch.float64),
        lambda x: torch.zeros(3, dtype=torch.float64).to(x.device),
        lambda x: torch.rand(3, device=x.device, generator=torch.Generator()),
        lambda x: torch.rand(3, generator=torch.Generator(x.device)),
        lambda x: np.asarray(x),
        lambda x: x.cumsum(0),
        lambda x: x.median(0),
        lambda x: x.cummax(0),
    ],
)
def test_each_kind_of_mistake_is_noticed(mistake):
    with pretend_gpu():
        x = torch.ones(3).to(GPU)
        assert (x * torch.tensor(2.0))[torch.arange(2)].cpu().double().numpy().sum() == 4
        with pytest.raises(Violation):
            mistake(x)


def on_gpu(recordings, *overrides):
    with pretend_gpu():
        outcome = outcome_of(recordings, *overrides)
        assert {buffer.device for buffer in outcome.decoder.buffers()} == {CPU}
        return outcome


@pytest.mark.parametrize("case", [*MAIN_CASES, *OTHER_CASES], ids=lambda case: case.split()[0])
def test_a_model_trains_and_decodes(case):
    outcome = on_gpu(small_recording(), *case.split(), "features.repair=false")
    headline = outcome.decoder.task.headline
    assert outcome.test[headline] > {"mean_r": 0.3, "mean_auc": 0.7, "accuracy": 0.35}[headline]
    signal = small_recording().signal[:2000]
    expected = outcome.decoder.predict(signal)
    with pretend_gpu():
        np.testing.assert_allclose(outcome.decoder.to(GPU).predict(signal), expected, atol=0.02)


@each_model
def test_a_classifier_of_trials(case):
    assert on_gpu(RUNS[:2], case).test["accuracy"] > 0.6


@pytest.mark.filterwarnings("ignore:.*mains near 50 Hz")
def test_spatial_filters_repair_checking_and_calibration():
    recording = harsh_recording().crop(0, 60)
    outcome = on_gpu(recording, "model=linear", "model.folds=2", "features.spatial=supervised")
    with pretend_gpu():
        outcome.decoder.to(GPU)
        assert outcome.decoder.check(recording.crop(0, 35))["verdict"] == "same"
        assert calibrate(outcome.decoder, recording.crop(0, 30)).about["calibrations"]


def test_a_decoder_on_a_gpu_does_no_more_work_than_on_the_cpu():
    class Count(TorchFunctionMode):
        calls = 0

        def __torch_function__(self, function, types, args=(), kwargs=None):
            self.calls += function.__name__ != "__get__"
            return function(*args, **kwargs or {})

    def calls(device):
        with pretend_gpu():
            stream = deepcopy(trained(MAIN_CASES[4]).decoder).to(device).stream()
            with Count() as count:
                stream.push(small_recording().signal)
        return count.calls

    assert calls(GPU) < 1.2 * calls(CPU)


def test_ready_features():
    rng = np.random.default_rng(0)
    y = np.convolve(rng.standard_normal(2000), np.ones(10), "same")[:, None] / 3
    x = np.exp(rng.standard_normal((2000, 12, 2)) / 2 + 0.2 * y[..., None] * (np.arange(2) == 0))
    x[:, 4:] = np.exp(rng.standard_normal((2000, 8, 2)) / 2)
    recording = Recording(features=x, targets=y, sfreq=20)
    assert on_gpu(recording, "model=linear", "model.folds=2").test["mean_r"] > 0.5


def test_the_command_compares_a_device_with_the_cpu(cli, refused, monkeypatch):
    monkeypatch.setattr("flextorch.runs.devices.build", lambda *_: [small_recording()])
    status, output, _ = cli("devices", "--device", "cpu", "--models", "kalman", "linear")
    assert status == 0
    assert output.count("agrees") == 2
    if not (torch.cuda.is_available() or torch.backends.mps.is_available()):
        assert "no GPU" in refused("devices")
