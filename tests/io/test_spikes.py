"""NWB files of spike times, laid out as FALCON's and the Neural Latents Benchmark's are."""

from datetime import UTC, datetime

import numpy as np
import pynwb
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pynwb.behavior import BehavioralTimeSeries

import flextorch
from flextorch import DataWarning, InputError, read
from flextorch.configuration.composing import compose_config
from flextorch.io.spikes import BIN
from flextorch.numerics.alignment import values_at

TIMES = np.arange(2000) / 50
HAND = np.sin(TIMES[:, None] * [1.3, 2.1])
_rng = np.random.default_rng(0)
# Six units that follow the hand, and one that never fires.
SPIKES = [
    TIMES.repeat(counts) + _rng.uniform(0, 0.02, counts.sum())
    for counts in _rng.poisson(1.1 + np.tile(HAND, 3)).T
] + [np.zeros(0)]


def series(name, data=HAND, **details):
    timing = {} if "rate" in details else {"timestamps": TIMES}
    return pynwb.TimeSeries(name=name, data=data, unit="cm", **timing | details)


def fingers(name):
    own = [series("index", HAND[:, 0]), series("mrs", HAND[:, 1])]
    return BehavioralTimeSeries(name=name, time_series=own)


def saved(folder, acquired=(), processed=(), observed=None, spikes=SPIKES):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for i, own in enumerate(spikes):
        file.add_unit(spike_times=own, **{"obs_intervals": observed[i]} if observed else {})
    for item in acquired:
        file.add_acquisition(item)
    if processed:
        file.create_processing_module("behavior", "of the hand").add(list(processed))
    with pynwb.NWBHDF5IO(folder / "a.nwb", "w") as writer:
        writer.write(file)
    return folder / "a.nwb"


def rates(width, start=0):
    edges = np.arange(round(start / width), round(40 / width) + 1) * width
    return np.column_stack([np.histogram(own, edges)[0] for own in SPIKES]) / width


def assert_in_step(recording, start=0):
    """Each frame has the hand at the end of its bin."""
    times = np.arange(len(recording.features) - 2) / recording.sfreq
    found = values_at(recording.targets, recording.target_sfreq, times - recording.target_start)
    known = np.isfinite(found).all(1)
    assert known.mean() > 0.7
    ends = start + times[known, None] + 1 / recording.sfreq
    assert_allclose(found[known], np.sin(ends * [1.3, 2.1]), atol=2e-3)


def test_a_container_in_acquisition_is_read_and_learned(tmp_path):
    mask = series("eval_mask", np.ones(2000, bool))
    recording = read(saved(tmp_path, [fingers("finger_pos"), mask]))
    assert (recording.sfreq, recording.target_names) == (20, ["index", "mrs"])
    assert recording.channel_names == [f"unit{i}" for i in range(7)]
    assert_allclose(recording.features, rates(0.05))
    assert_in_step(recording)
    decoder = flextorch.fit(recording, "linear", overrides=["model.folds=2"])
    assert decoder.evaluate(recording)["mean_r"] > 0.85
    assert compose_config(["data=file"])["data"]["bin"] == BIN


def test_series_in_processing_are_chosen_by_name(tmp_path):
    velocity = series("hand_vel", rate=50.0, comments="columns=[x,y]")
    path = saved(tmp_path, processed=[velocity, series("eye_pos", -HAND), fingers("emg")])
    recording = read(path, targets="hand_vel", bin=0.02)
    assert (recording.sfreq, recording.target_names) == (50, ["x", "y"])
    assert_allclose(recording.features, rates(0.02))
    assert_in_step(recording)
    assert read(path, targets="behavior/emg").target_names == ["index", "mrs"]
    with pytest.raises(InputError, match="too short for bin=50"):
        read(path, bin=50)


def test_of_two_containers_neither_is_guessed(tmp_path):
    assert read(saved(tmp_path, [fingers("finger_vel"), fingers("finger_pos")])).targets is None


def test_what_was_not_observed_is_missing_and_not_silent(tmp_path):
    observed = [[[2.0, 10.0], [10.001, 20.0], [27.0, 40.0]]] * 6 + [[[30.0, 40.0]]]
    with pytest.warns(DataWarning):
        recording = read(saved(tmp_path, [series("cursor")], observed=observed))
    expected = rates(0.05, 2)
    expected[360:500], expected[:560, 6] = np.nan, np.nan
    assert_allclose(recording.features, expected)
    assert_array_equal(recording.bad_spans, [(18, 25)])
    assert_in_step(recording, 2)


def test_a_period_in_place_of_the_rate(tmp_path):
    with pytest.warns(DataWarning, match="read at 50 Hz"):
        assert_in_step(read(saved(tmp_path, [series("OpenLoopKinematics", rate=0.02)])))


def test_a_table_without_a_spike_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.nwb: its Units table holds no spike"):
        read(saved(tmp_path, [series("cursor")], spikes=[np.zeros(0)] * 2))


def test_falcons_mask_is_applied_and_m2_is_stamped_at_the_end_of_its_bins(tmp_path):
    scored = (TIMES < 10) | (TIMES >= 12)
    path = saved(tmp_path, [fingers("finger_vel"), series("eval_mask", scored)])
    with pytest.warns(DataWarning, match="NaN in 1 gap.*2 s in all"):
        recording = read(path, bin=0.02)
    # As in FALCON's loader, row k pairs the hand at a stamp with the spikes that follow it.
    assert recording.target_start == pytest.approx(0, abs=1e-9)
    assert_allclose(recording.features, rates(0.02))
    assert_allclose(recording.targets, np.where(scored[:, None], HAND, np.nan), atol=1e-6)


@pytest.mark.parametrize(("factor", "unit"), [(1e3, "milliseconds"), (3e4, "about 30000 Hz")])
def test_spikes_in_another_unit_are_refused(tmp_path, factor, unit):
    with pytest.raises(InputError, match=unit):
        read(saved(tmp_path, [series("cursor")], spikes=[own * factor for own in SPIKES]))
