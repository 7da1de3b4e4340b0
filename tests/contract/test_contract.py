"""What every continuous decoder promises.

cases/MODEL.txt has a line of overrides for each variant of that model, set so that it trains fast.
"""

import copy
import math
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch

import flextorch
from flextorch.configuration.composing import compose_config
from tests.support import outcome_of, small_recording

FILES = sorted(Path(__file__).with_name("cases").glob("*.txt"))
CASES = [f"model={file.stem} {line}" for file in FILES for line in file.read_text().splitlines()]
IDS = [f"{file.stem}-{i}" for file in FILES for i in range(len(file.read_text().splitlines()))]
MAIN_CASES = [f"model={file.stem} {file.read_text().splitlines()[0]}" for file in FILES]

each_case = pytest.mark.parametrize("case", CASES, ids=IDS)
another_gain = pytest.mark.filterwarnings("ignore:.*That gain is undone")
each_model = pytest.mark.parametrize("case", MAIN_CASES, ids=[file.stem for file in FILES])
# These cannot run live, or amplify the rounding that differs between chunks of different sizes.
INEXACT = "lag=full|causal=false|particles"


@cache
def trained(case):
    return outcome_of(small_recording(), *case.split())


def assert_close(actual, expected, tolerance=2e-3):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.std(expected))


def test_every_continuous_model_has_a_case():
    models = {path.stem for path in Path(flextorch.__file__).parent.glob("conf/model/*.yaml")}
    protocols = {name: compose_config([f"model={name}"])["protocol"]["name"] for name in models}
    assert {name for name in models if protocols[name] != "trials"} == {f.stem for f in FILES}


@each_case
def test_it_learns(case):
    outcome = trained(case)
    headline = outcome.decoder.task.headline
    assert outcome.test[headline] > {"mean_r": 0.3, "mean_auc": 0.7, "accuracy": 0.35}[headline]
    assert np.isfinite(outcome.predictions.prediction).all()


@another_gain
@each_case
def test_the_test_span_changes_nothing_that_is_learned(case):
    """With the same seed, so this also holds that a run can be repeated exactly."""
    recording, rng = small_recording(), np.random.default_rng(0)
    signal, targets = recording.signal.copy(), recording.targets.copy()
    for series in (signal, targets):
        span = series[math.ceil(len(series) * 2 / 3) :]
        span[:] = 50 * rng.standard_normal(span.shape)
    other = outcome_of(replace(recording, signal=signal, targets=targets), *case.split())
    expected = trained(case).decoder.predict(recording)
    np.testing.assert_array_equal(other.decoder.predict(recording), expected)


@another_gain
@each_case
def test_the_future_changes_no_output_beyond_the_declared_lookahead(case):
    decoder, recording = trained(case).decoder, small_recording()
    signal, cut = recording.signal.copy(), 10_011
    signal[cut:] = 3 * signal[cut:][::-1]
    before, after = decoder.predict(recording), decoder.predict(signal)
    past = decoder.frame_times(len(before)) < cut / recording.sfreq
    safe = decoder.frame_times(len(before)) + decoder.lookahead < cut / recording.sfreq
    np.testing.assert_array_equal(after[safe], before[safe])
    # A look-ahead is declared if and only if there is one.
    assert np.array_equal(after[past], before[past]) == (decoder.lookahead == 0)
    assert not np.array_equal(after, before)


@each_case
def test_any_chunking_gives_the_offline_result(case):
    decoder, signal = trained(case).decoder, small_recording().signal[:4000]
    if math.isinf(decoder.lookahead):
        with pytest.raises(flextorch.InputError, match="look-ahead"):
            decoder.stream()
        return
    cuts = np.sort([0, 0, 1, 2, 2, 3, *np.random.default_rng(0).integers(0, 2500, 60)])
    stream = decoder.stream()
    outputs = [*map(stream.push, np.split(signal, cuts)), stream.flush()]
    assert_close(np.concatenate(outputs), decoder.predict(signal))
    assert (len(outputs[-1]) == 0) == (decoder.lookahead == 0)


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
@pytest.mark.parametrize("case", [c for c in CASES if not re.search(INEXACT, c)])
def test_hops_that_are_replayed_give_the_offline_result(case):
    """With a gap and a channel that dies, so that the replay meets other branches."""
    decoder, signal = trained(case).decoder, small_recording().signal[:4800].copy()
    signal[2500:2510, 1], signal[3300:, 2] = np.nan, 0
    stream = decoder.stream()
    outputs = [*map(stream.push, signal.reshape(-1, decoder.extractor.hop, 9)), stream.flush()]
    assert_close(np.concatenate(outputs), decoder.predict(signal))


@each_case
def test_bad_samples_do_not_poison_the_state(case):
    decoder, signal = trained(case).decoder, small_recording().signal
    damaged = signal.copy()
    damaged[0], damaged[500, 1], damaged[600:650], damaged[700, 2] = np.nan, np.inf, np.nan, 1e30
    damaged[800, 3] = 1e12
    outputs, clean = decoder.predict(damaged), decoder.predict(signal)
    assert np.isfinite(outputs).all()
    assert np.abs(outputs - clean)[-200:].mean() < 0.2 * clean.std()


def test_saved_decoders_load_in_a_new_process_without_lightning(tmp_path):
    signal = small_recording().signal[:4000]
    np.save(tmp_path / "signal.npy", signal)
    for number, case in enumerate(CASES):
        trained(case).decoder.save(tmp_path / f"{number}.safetensors")
    script = (
        "import pathlib, sys, numpy as np, flextorch\n"
        "for path in pathlib.Path().glob('*.safetensors'):\n"
        "    np.save(path.stem, flextorch.load(path).predict(np.load('signal.npy')))\n"
        "assert not {'lightning', 'hydra', 'flextorch.calibration'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for number, case in enumerate(CASES):
        assert_close(np.load(tmp_path / f"{number}.npy"), trained(case).decoder.predict(signal))


@each_model
def test_one_target(case):
    recording = small_recording()
    recording = replace(recording, targets=recording.targets[:, 2], target_names=["force"])
    if "discriminator" in case:
        with pytest.raises(flextorch.InputError, match="two"):
            outcome_of(recording, *case.split())
        return
    outcome = outcome_of(recording, *case.split())
    assert outcome.predictions.prediction.shape == (len(outcome.predictions.time), 1)
    assert outcome.test[outcome.decoder.task.headline] > 0.3


@each_model
def test_a_finger_that_never_moves_and_gaps_in_the_glove_break_nothing(case):
    recording = small_recording()
    targets = recording.targets.copy()
    targets[:, 0], targets[300:310], targets[-50:-45] = 0.3, np.nan, np.nan
    outcome = outcome_of(replace(recording, targets=targets), *case.split())
    assert np.isfinite(outcome.predictions.prediction).all()
    assert outcome.test["undefined"] == ["thumb"]
    assert outcome.test[outcome.decoder.task.headline] > 0.3
    assert outcome.figures()


@each_model
def test_units_do_not_matter(case):
    recording = small_recording()
    other = replace(
        recording, signal=recording.signal * 1e-6, targets=recording.targets * 250 + 900
    )
    outcome, expected = outcome_of(other, *case.split()), trained(case)
    headline = outcome.decoder.task.headline
    assert outcome.test[headline] == pytest.approx(expected.test[headline], abs=0.01)


@each_case
def test_a_forward_step_runs_on_the_meta_device(case):
    decoder = copy.deepcopy(trained(case).decoder).to("meta")
    states = [None, None]
    for _ in range(2):
        x = torch.empty(1000, *decoder.row_shape, device="meta")
        for i, stage in enumerate((decoder.extractor, decoder.model)):
            x, states[i] = stage(x, states[i])
    assert x.device.type == "meta"
    assert x.shape[1] == 5


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
@each_model
def test_cuda_agrees_with_the_cpu(case):
    on_gpu = outcome_of(small_recording(), *case.split(), "trainer=gpu")
    on_cpu = outcome_of(small_recording(), *case.split(), "trainer.accelerator=cpu")
    headline = on_cpu.decoder.task.headline
    assert on_gpu.test[headline] == pytest.approx(on_cpu.test[headline], abs=0.1)
