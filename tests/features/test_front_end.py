"""The raw front end, on simulated noise that hides the fingers from plain electrodes."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import flextorch
from flextorch import Recording
from flextorch.cleaning import mains
from flextorch.cleaning.gaps import HoldGaps
from flextorch.datasets import simulated
from flextorch.report.figures import png
from tests.support import harsh_recording, outcome_of, small_recording

LINEAR = "model=linear", "model.folds=3"


@cache
def harsh(*overrides):
    return outcome_of(harsh_recording(), *LINEAR, *overrides)


def test_spatial_filters_find_the_fingers_in_harsh_noise():
    chosen, plain = harsh(), harsh("features.spatial=none")
    assert chosen.chosen["spatial"] == "supervised"
    assert chosen.chosen["notch"] == pytest.approx(49.9, abs=0.1)
    assert chosen.test["mean_r"] > plain.test["mean_r"] + 0.1
    assert harsh("features.spatial=whiten").test["mean_r"] > plain.test["mean_r"] + 0.05


def test_the_report_shows_patterns_and_spectra():
    figures = harsh().figures()
    assert png(figures["Activation patterns on the electrodes"])
    recorded, cleaned = figures["Spectrum of the training span"].axes[0].lines
    assert np.interp(50, *recorded.get_data()) > np.interp(50, *cleaned.get_data()) + 20


def test_independent_electrodes_are_left_as_they_are():
    assert outcome_of(small_recording(), *LINEAR).chosen["spatial"] == "none"


def test_on_pure_noise_supervised_filters_score_at_chance():
    scores, glove = [], harsh_recording().targets[: 60 * 25]
    for seed in range(4):
        noise = np.random.default_rng(seed).standard_normal((60 * 250, 32))
        recording = Recording(signal=noise, sfreq=250, targets=glove, target_sfreq=25)
        outcome = outcome_of(recording, *LINEAR, "features.spatial=supervised", "split=none")
        scores.append(outcome.validation["mean_r"])
    assert np.mean(scores) < 0.05


@pytest.mark.parametrize("source", ["rises", "falls", "potential"])
def test_a_source_is_found_however_it_follows_its_target(source):
    rng, glove = np.random.default_rng(0), harsh_recording().targets[: 80 * 25, :1]
    drive = np.repeat(glove / glove.max(), 8, 0).clip(0, 1)
    rhythm = rng.standard_normal(drive.shape)
    wave = {"rises": drive * rhythm, "falls": (1 - drive) * rhythm, "potential": 0.3 * drive}
    signal = rng.standard_normal((len(drive), 12)) @ (
        0.5 * np.eye(12) + rng.normal(0, 1, (12, 2)) @ rng.normal(0, 1, (2, 12))
    )
    signal += wave[source] * rng.standard_normal(12)
    recording = Recording(signal=signal, sfreq=200, targets=glove, target_sfreq=25)
    outcome = outcome_of(recording, *LINEAR, "features.spatial=supervised")
    assert outcome.chosen["spatial_sources"][0].endswith(source)
    assert outcome.test["mean_r"] > 0.5


@pytest.mark.parametrize("features", ["bands", "signed", "ar", "gabor"])
@pytest.mark.parametrize("sfreq", [200.0, 256.0])
def test_default_bands_fit_the_rate(features, sfreq):
    (recording,) = simulated.load(30, 4, sfreq, 0)
    order = ["features.order=8"] if features == "ar" else []
    outcome = outcome_of(recording, *LINEAR, f"features={features}", *order)
    assert sfreq / 4 < max(high for _, high in outcome.chosen["bands"]) <= sfreq / 2


@given(st.sampled_from([50, 60]), st.floats(-0.8, 0.8), st.sampled_from([256, 1000, 2048]))
def test_the_mains_is_found_where_it_is(usual, off, sfreq):
    time = torch.arange(20 * sfreq)[:, None] / sfreq
    noise = torch.randn(len(time), 3, generator=torch.Generator().manual_seed(0)).cumsum(0) / 10
    hum = sum(torch.sin(2 * torch.pi * k * (usual + off) * time) / k for k in (1, 2))
    ((fundamental, *_),) = mains.find_lines(*mains.spectrum([noise + hum], sfreq))
    assert fundamental == pytest.approx(usual + off, abs=0.03)
    assert mains.find_lines(*mains.spectrum([noise], sfreq)) == []


@given(st.lists(st.sampled_from([1.0, 2.0, 3.0, np.nan, np.inf]), min_size=1, max_size=12))
def test_a_gap_holds_the_latest_good_value(values):
    expected = [0.0]
    for value in values:
        expected.append(value if np.isfinite(value) else expected[-1])
    assert HoldGaps().run(torch.tensor(values)[:, None])[:, 0].tolist() == expected[1:]


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_a_bad_span_is_neither_fitted_on_nor_scored():
    recording, spans = small_recording(), [(10.0, 16.0), (50.0, 53.0)]
    signal = recording.signal.copy()
    signal[4000:6400] = 5000
    clean, damaged = (
        outcome_of(replace(recording, signal=x, bad_spans=spans), *LINEAR)
        for x in (recording.signal, signal)
    )
    np.testing.assert_array_equal(*(o.decoder.predict(recording.signal) for o in (clean, damaged)))
    time, unscored = clean.predictions.time, np.isnan(clean.predictions.target[:, 0])
    assert unscored[(time > 50) & (time < 53.1)].all()
    assert not unscored[(time < 49.9) | (time > 53.2)].any()


def test_supervised_filters_are_refused_where_a_protocol_would_test_on_their_frames():
    with pytest.raises(flextorch.InputError, match="none or whiten"):
        outcome_of(small_recording(), "experiment=wang2011", "features.spatial=supervised")


def test_positions_on_the_template_are_drawn_on_a_brain_and_others_are_not(tmp_path):
    recording = small_recording()
    mni = recording.positions + np.array([-0.05, -0.03, 0.05])
    montage = mne.channels.make_dig_montage(
        dict(zip(recording.channel_names, mni, strict=True)), coord_frame="mni_tal"
    ).add_mni_fiducials()
    info = mne.create_info(recording.channel_names, recording.sfreq, "ecog").set_montage(montage)
    mne.io.RawArray(recording.signal.T * 1e-6, info, verbose="error").save(tmp_path / "a_raw.fif")
    read = flextorch.read(tmp_path / "a_raw.fif")
    placed = replace(recording, positions=read.positions, to_mni=read.to_mni)
    np.testing.assert_allclose(
        mne.transforms.apply_trans(read.to_mni, read.positions), mni, atol=1e-5
    )
    figures = outcome_of(placed, "model=detector", "model.folds=2").figures()
    assert png(figures["Top features on a template brain"])
    assert "Activation patterns on a template brain" in figures
    assert not any("brain" in caption for caption in harsh().figures())
