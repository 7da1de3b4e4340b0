"""Files as labs really have them: one case of each kind, and other forms of it."""

import warnings
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pynwb
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from flextorch import DataWarning, InputError, read

RATE = 250
TIME = np.arange(20 * RATE) / RATE
SIGNAL = np.random.default_rng(0).normal(0, 20, (len(TIME), 4)).round(2).astype(np.float32)
HAND = np.sin(TIME[::10, None] * [1.3, 2.1]).round(3).astype(np.float32)


def table(path, header, *columns):
    rows = [",".join(f"{cell:.15g}" for cell in row) for row in np.column_stack(columns).round(5)]
    Path(path).write_text("\n".join([header, *rows, ""]), "utf-8")
    return path


def with_targets(folder, targets, **options):
    np.savez(folder / "a.npz", signal=SIGNAL, sfreq=RATE, targets=targets, target_sfreq=25)
    return read(folder / "a.npz", **options)


def test_ninapros_emg_is_the_input_and_a_doubt_is_asked(tmp_path):
    glove, noise = HAND.repeat(10, 0), np.random.default_rng(1).normal(size=(len(TIME), 6))
    variables = {"emg": SIGNAL, "glove": glove, "acc": noise, "restimulus": noise[:, :1] > 0}
    savemat(tmp_path / "a.mat", variables | {"inclin": noise[:, :2]})
    recording = read(tmp_path / "a.mat", sfreq=RATE)
    assert_array_equal(recording.signal, SIGNAL)
    assert_array_equal(recording.targets, glove)
    savemat(tmp_path / "a.mat", variables | {"tilt": noise[:, :2]})
    with pytest.raises(InputError, match=r"could be the signal: emg .*tilt"):
        read(tmp_path / "a.mat", sfreq=RATE)
    savemat(tmp_path / "a.mat", variables | {"neural": noise})
    assert read(tmp_path / "a.mat", sfreq=RATE).n_channels == 6


@pytest.mark.parametrize(
    ("names", "unit", "more"),
    [
        (("ECoGData", "ECoGTime", "MotionData", "MotionTime"), 1, {}),
        (("ecog", "t_ecog", "glove", "t_glove"), 1, {"fs": RATE}),
        (("lfp", "lfp_time_ms", "hand", "camera_time_ms"), 1000, {}),
    ],
)
def test_each_array_may_have_its_own_vector_of_times(tmp_path, names, unit, more):
    arrays = SIGNAL.T, (TIME + 100) * unit, HAND[40:], (TIME[400::10] + 100) * unit
    savemat(tmp_path / "a.mat", dict(zip(names, arrays, strict=True)) | more)
    recording = read(tmp_path / "a.mat")
    assert (recording.sfreq, recording.target_sfreq) == (RATE, 25)
    assert recording.target_start == pytest.approx(1.6)
    assert_array_equal(recording.targets, HAND[40:])
    assert_array_equal(recording.signal, SIGNAL)


def test_a_vector_of_times_can_be_left_out(tmp_path):
    times = {"t_ecog": TIME, "t_glove": TIME[::10] + 1e6}
    np.savez(tmp_path / "a.npz", ecog=SIGNAL, glove=HAND, **times)
    with pytest.raises(InputError, match="do not overlap"):
        read(tmp_path / "a.npz")
    assert read(tmp_path / "a.npz", exclude="t_glove", target_sfreq=25).target_start == 0


COUNT = np.arange(len(TIME))
ARRIVED = (COUNT % 1000 < 700) | (COUNT % 1000 >= 740)


def arrival(sizes):
    """When each sample's packet arrives, up to 8 ms late."""
    ends = np.cumsum(np.resize(sizes, len(TIME))) - 1
    late = np.random.default_rng(2).uniform(0, 0.008, len(ends))
    return 1.7e9 + (ends / RATE + late)[np.searchsorted(ends, COUNT)]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("Sample Index", COUNT % 256),
        ("Sample Index", 2 * COUNT % 256),
        ("packet_id", COUNT // 10 % 100),
        ("seq", COUNT + 3e8),
        ("p", COUNT % 128),
    ],
)
def test_a_counter_places_the_samples(tmp_path, name, counts):
    path = table(tmp_path / "a.csv", f"{name},a,b,c,d", counts[ARRIVED], SIGNAL[ARRIVED])
    with pytest.warns(DataWarning, match="200 (row|samples)"):
        recording = read(path, sfreq=RATE)
    assert_array_equal(recording.signal, np.where(ARRIVED[:, None], SIGNAL, np.nan))


def test_a_row_of_totals_under_a_counter_is_refused(tmp_path):
    path = table(tmp_path / "a.csv", "sample,a,b,c,d", COUNT, SIGNAL)
    path.write_text(path.read_text("utf-8") + "Total,1,2,3,4\n", "utf-8")
    with pytest.raises(InputError, match="'Total' under 'sample'"):
        read(path, sfreq=RATE)


def test_a_counter_that_starts_again_with_each_trial_shows_no_loss(tmp_path):
    counts = np.concatenate([np.arange(n) for n in (900, 1200, 800, 1100, 1000)])
    path = table(tmp_path / "a.csv", "sample,a,b,c,d", counts, SIGNAL)
    assert_array_equal(read(path, sfreq=RATE).signal, SIGNAL)


@pytest.mark.parametrize("sizes", [[50], [10], [20, 35, 12, 60]])
@pytest.mark.parametrize("spacing", [0, 2e-5])
def test_stamps_in_bursts_are_jitter(tmp_path, sizes, spacing):
    stamps = arrival(sizes)
    stamps += (COUNT - np.searchsorted(stamps, stamps)) * spacing
    recording = read(table(tmp_path / "a.csv", "Timestamp,a,b,c,d", stamps, SIGNAL))
    assert recording.sfreq == RATE
    assert_array_equal(recording.signal, SIGNAL)


@pytest.mark.parametrize("counter", [False, True])
def test_packets_that_are_lost_among_bursts_are_gaps(tmp_path, counter):
    columns = [(COUNT % 256)[ARRIVED]] * counter + [arrival([20])[ARRIVED], SIGNAL[ARRIVED]]
    with pytest.warns(DataWarning, match="5 gap"):
        recording = read(table(tmp_path / "a.csv", "counter," * counter + "time,a,b,c,d", *columns))
    assert recording.sfreq == RATE
    assert len(recording.signal) == pytest.approx(len(SIGNAL), abs=0 if counter else 2)


@pytest.mark.parametrize("whole", [COUNT % 10 == 0, COUNT % 10 != 0, COUNT == 3000])
def test_a_last_column_may_be_absent(tmp_path, whole):
    path = table(tmp_path / "a.csv", "time,a,b,c,d,marker", TIME, SIGNAL, COUNT * 0 + 1)
    header, *lines = path.read_text("utf-8").splitlines()
    lines = [line if own else line[:-2] for line, own in zip(lines, whole, strict=True)]
    path.write_text("\n".join([header, *lines]), "utf-8")
    recording = read(path)
    assert_array_equal(recording.signal, SIGNAL)
    assert_allclose(recording.events.onsets, TIME[1:][whole[1:] & ~whole[:-1]])


HIDDEN = np.zeros(HAND.shape, bool)
HIDDEN[100:110, 0] = HIDDEN[300:304, 1] = HIDDEN[420:430, 0] = True
PARTS = "bodyparts" + ",wrist" * 3 + ",thumb" * 3 + "\ncoords" + ",x,y,likelihood" * 2


@pytest.mark.parametrize(
    "header",
    [
        f"scorer{',net' * 6}\n{PARTS}",
        f"scorer{',net' * 6}\nindividuals{',monkey' * 6}\n{PARTS}",
        "frame_idx,wrist_x,wrist_y,wrist_score,thumb_x,thumb_y,thumb_score",
    ],
)
def test_tracked_points_are_named_and_the_unlikely_masked(tmp_path, header):
    points = np.stack([HAND, -HAND, np.where(HIDDEN, 0.1, 0.95)], 2).reshape(len(HAND), -1)
    path = table(tmp_path / "pose.csv", header, np.arange(len(HAND)), points)
    with pytest.warns(DataWarning, match="24 tracked point|3 gap"):
        recording = with_targets(tmp_path, HAND, target_path=path, target_sfreq=25)
    assert recording.target_names == ["wrist_x", "wrist_y", "thumb_x", "thumb_y"]
    assert_array_equal(recording.targets[:, ::2], np.where(HIDDEN, np.nan, HAND))


@pytest.mark.parametrize(("code", "level", "size"), [(0, 300, 60), (-9999, 0, 1), (-1, 0.5, 0.3)])
def test_the_value_of_a_hidden_marker_is_masked(tmp_path, code, level, size):
    with pytest.warns(DataWarning, match=f"reads {code} for"):
        recording = with_targets(tmp_path, np.where(HIDDEN, code, level + size * HAND))
    assert_allclose(recording.targets, np.where(HIDDEN, np.nan, level + size * HAND))


def test_a_rest_a_limit_and_directions_are_neither_hidden_nor_codes(tmp_path):
    directions = np.random.default_rng(3).integers(-1, 2, 25).repeat(20)
    targets = np.c_[HAND[:, 0].clip(-0.5, 0.9), (5 * HAND[:, 0]).round(), directions]
    assert_allclose(with_targets(tmp_path, targets).targets, targets)


def test_codes_as_a_target_point_to_cues(tmp_path):
    with pytest.warns(DataWarning, match=r"codes 0, 1, 2, 5.*data\.cues"):
        with_targets(tmp_path, np.resize([0, 1, 0, 5, 0, 2], 20).repeat(25))


def test_a_quaternion_whose_sign_flips_is_warned_of(tmp_path):
    turn = np.c_[np.cos(HAND[:, 0]), np.sin(HAND[:, :1]) * [0.6, 0, 0.8]]
    with_targets(tmp_path, np.c_[HAND, turn])
    turn[100:200] *= -1
    with pytest.warns(DataWarning, match="target3, .*target6 look like a quaternion.* 2 time"):
        with_targets(tmp_path, np.c_[HAND, turn])


def test_plain_hdf5_with_attributes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        own = {"Fs": RATE, "unit": np.bytes_("mV"), "channel_names": list("abcd")}
        file.create_dataset("ecog", data=SIGNAL / 1000).attrs.update(own)
        own = {"rate": 25, "names": ["thumb", "index"], "start_time": 2.0}
        file.create_dataset("glove", data=HAND[50:]).attrs.update(own)
    recording = read(tmp_path / "a.h5")
    assert (recording.sfreq, recording.target_sfreq, recording.target_start) == (RATE, 25, 2)
    assert (recording.channel_names, recording.target_names) == (list("abcd"), ["thumb", "index"])
    assert_allclose(recording.signal, SIGNAL, rtol=1e-6)


def test_plain_hdf5_with_groups(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["run/amplifier/data"], file["run/glove/data"] = SIGNAL.T, HAND
        file["run/amplifier"].attrs["sampling_rate"], file["run/glove/fs"] = RATE, 25
        file["run/amplifier/labels"] = list("abcd")
    for options in ({}, {"signal": "run/amplifier/data", "targets": "/run/glove"}):
        recording = read(tmp_path / "a.hdf5", **options)
        assert (recording.sfreq, recording.channel_names) == (RATE, list("abcd"))
        assert_array_equal(recording.targets, HAND)


def nwb(path, data, rate, behaviour, conversion=1.0):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("grid", "a grid", "M1", file.create_device("amplifier"))
    file.add_electrode_column("good", "whether it is sound")
    for number in range(4):
        file.add_electrode(group=group, location="M1", good=number != 2)
    electrodes = file.create_electrode_table_region(list(range(4)), "all")
    details = {"rate": float(rate), "conversion": conversion, "electrodes": electrodes}
    file.add_acquisition(pynwb.ecephys.ElectricalSeries(name="input", data=data, **details))
    for name, column in zip(behaviour, HAND.T, strict=False):
        details = {"unit": "cm", "rate": 25.0, "conversion": conversion}
        file.add_acquisition(pynwb.TimeSeries(name=name, data=column, **details))
    with pynwb.NWBHDF5IO(path, "w") as writer:
        writer.write(file)
    return path


@pytest.mark.parametrize("rate", [50, 200])
def test_binned_counts_are_ready_features_and_a_series_left_out_is_named(tmp_path, rate):
    counts = np.random.default_rng(4).poisson(0.4, (20 * rate, 4)).astype(np.int16)
    path = nwb(tmp_path / "a.nwb", counts, rate, ["index_position", "mrs_position"])
    with pytest.warns(DataWarning, match="leaves out mrs_position"):
        assert_array_equal(read(path).features, counts)
    assert_array_equal(read(path, targets=["index_position", "mrs_position"]).targets, HAND)


def test_a_conversion_of_nan_is_none_and_a_good_column_marks_the_bad(tmp_path):
    recording = read(nwb(tmp_path / "a.nwb", SIGNAL, RATE, ["thumb"], np.nan))
    assert_array_equal(recording.signal, SIGNAL)
    assert_array_equal(recording.targets, HAND[:, :1])
    assert recording.bad_channels == ["ch3"]


@pytest.mark.parametrize("name", ["bad_spans.edf", "vendors/persyst.lay"])
def test_capitals_need_no_symbolic_link(real_data, tmp_path, monkeypatch, name):
    def forbidden(*_, **__):
        raise OSError(1314, "A required privilege is not held by the client")

    monkeypatch.setattr("os.symlink", forbidden)
    original = real_data / "awkward" / name
    for own in original.parent.glob(f"{original.stem}.*"):
        (tmp_path / (own.stem + own.suffix.upper())).write_bytes(own.read_bytes())
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        copy = read(tmp_path / (original.stem + original.suffix.upper()))
        assert_array_equal(copy.signal, read(original).signal)
