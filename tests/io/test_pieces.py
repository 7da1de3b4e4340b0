"""A long file is read in pieces, with the results of the whole file."""

import json
import tracemalloc
import warnings
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import cache

import edfio
import mne
import numpy as np
import pynwb
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pynwb.ecephys import ElectricalSeries

import flextorch
from flextorch.errors import noting_warnings
from flextorch.io import read_like
from flextorch.numerics import pieces
from flextorch.numerics.alignment import values_at
from flextorch.numerics.pieces import Unread
from tests.support import small_recording

RATE, FINGERS = 400, ["thumb", "index", "middle", "ring", "little"]
NAMES = [f"G{number}" for number in range(1, 10)]
FILES = ["a.edf", "mixed.edf", "a.bdf", "a.vhdr", "a_raw.fif", "a.nwb", "stamped.nwb"]


@pytest.fixture
def small_pieces(monkeypatch):
    for module in ("numerics.pieces", "io.contents"):
        monkeypatch.setattr(f"flextorch.{module}.PIECE", 20_011)
    monkeypatch.setattr("flextorch.io.upsampling.BLOCK", 8192)
    monkeypatch.setattr("flextorch.stage.TILE", 2**15)


@cache
def decoder():
    return flextorch.fit(small_recording(), "linear")


def write(path, repeats=1):
    """With the glove at the signal's rate, a dropout of it, and an outage."""
    day = small_recording(seed=1)
    signal = np.tile(day.signal, (repeats, 1)).astype(float)
    times = np.arange(len(signal)) / RATE % day.duration
    glove = 2000 + 100 * np.nan_to_num(values_at(day.targets, 25, times)).astype(float)
    glove[9000:9200], signal[12_000:13_000] = 0, 0
    if path.suffix == ".nwb":
        return write_nwb(path, signal, glove)
    if path.suffix in (".edf", ".bdf"):
        kind, part = {".edf": (edfio.Edf, edfio.EdfSignal), ".bdf": (edfio.Bdf, edfio.BdfSignal)}[
            path.suffix
        ]
        steps = [2 if "mixed" in path.name and name == "G4" else 1 for name in NAMES]
        each = zip(signal.T, steps, NAMES, strict=True)
        parts = [part(x[::s], RATE / s, label=n, physical_dimension="uV") for x, s, n in each]
        parts += [part(y, RATE, label=n) for y, n in zip(glove.T, FINGERS, strict=True)]
        kind(parts).write(path)
        return path
    signal[20_000:20_020, 1] = np.nan
    info = mne.create_info([*NAMES, *FINGERS], RATE, ["ecog"] * 9 + ["misc"] * 5)
    raw = mne.io.RawArray(np.hstack([1e-6 * signal, glove]).T, info, verbose="error")
    raw.set_annotations(mne.Annotations([40], [2], ["BAD_cable"]))
    with warnings.catch_warnings(action="ignore"):  # pybv wants every channel in volts.
        (raw.save if path.suffix == ".fif" else raw.export)(path, verbose="error")
    return path


def write_nwb(path, signal, glove):
    file = pynwb.NWBFile("a day", "day", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("grid", "", "M1", file.create_device("amplifier"))
    for _ in NAMES:
        file.add_electrode(group=group, location="M1")
    electrodes = file.create_electrode_table_region(list(range(9)), "all")
    clock = {"rate": float(RATE), "starting_time": 5.0}
    if "stamped" in path.name:
        clock = {"timestamps": 5 + np.arange(len(signal)) / RATE}
    series = {"data": signal.astype("f4"), "electrodes": electrodes, "conversion": 1e-6}
    file.add_acquisition(ElectricalSeries(name="ECoG", **series, **clock))
    file.add_acquisition(pynwb.TimeSeries(name="glove", data=glove, unit="counts", **clock))
    with pynwb.NWBHDF5IO(path, "w") as writer:
        writer.write(file)
    return path


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
@pytest.mark.parametrize("name", FILES)
def test_the_commands_give_the_results_of_the_whole_file(name, cli, tmp_path, request):
    path = write(tmp_path / name)
    decoder().save("run")
    whole, described = flextorch.read(path), cli("info", path)[1]
    assert "outage" in described
    request.getfixturevalue("small_pieces")
    with ExitStack() as files:
        unread, _ = read_like(path, {}, {}, features=False, targets=True, kept_open=files)
        assert isinstance(unread.signal, Unread)
        assert_array_equal(unread.targets, whole.targets)
        assert isinstance(unread.targets, Unread)
    if "mixed" in name:
        before, whole = whole, flextorch.read(path)
        # The Fourier method rings at both ends of a file, in blocks or not.
        a, b = (own.signal[500:-500, 3] for own in (before, whole))
        assert np.abs(a - b).max() < 0.01 * b.std()
    assert cli("info", path)[1] == described
    assert cli("predict", "run", path, "-o", "out.npz")[0] == 0
    assert_array_equal(np.load("out.npz")["prediction"], decoder().predict(whole))
    scores, expected = (
        json.loads(cli("evaluate", "run", path, "--json")[1]),
        decoder().evaluate(whole),
    )
    assert (scores["r"], scores["mse"]) == (expected["r"], expected["mse"])


@pytest.mark.parametrize("name", ["mixed.edf", "a.nwb"])
def test_a_longer_file_takes_little_more_memory(name, cli, tmp_path, small_pieces):
    def peak(path):
        tracemalloc.start()
        assert cli("info", path)[0] == 0
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    short, long = (write(tmp_path / f"{repeats}{name}", repeats) for repeats in (2, 12))
    cli("info", short)
    added = 10 * small_recording().signal.nbytes * 14 / 9
    assert peak(long) - peak(short) < added / 4


def test_a_slower_channel_of_a_short_file_is_upsampled_as_mne_does(tmp_path):
    path = write(tmp_path / "mixed.edf")
    with noting_warnings() as said, warnings.catch_warnings(action="ignore"):
        recording = flextorch.read(path)
    assert any("G4 are stored at lower rates" in message for message in said)
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    assert_allclose(recording.signal, 1e6 * raw.get_data(NAMES).T, atol=1e-3)


def test_a_file_above_the_size_limit_is_decoded_but_not_held(cli, refused, tmp_path, monkeypatch):
    path = write(tmp_path / "a.edf", 5)
    decoder().save("run")
    monkeypatch.setattr("flextorch.io.checks.MAX_BYTES", 3_000_000)
    assert cli("predict", "run", path, "-o", "out.npz")[0] == 0
    assert "above the size limit" in refused("train", "data=file", f"data.path={path}")


@given(st.data())
def test_unread_rows_behave_as_their_array(data):
    values = np.arange(120, dtype=np.float32).reshape(40, 3)
    unread = Unread(values.shape, lambda start, stop: values[start:stop])
    a, b = (data.draw(st.integers(-45, 45)) for _ in range(2))
    rows = np.array(data.draw(st.lists(st.integers(0, 39), max_size=9)), int)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "PIECE", data.draw(st.integers(1, 50)))
        for job in (
            lambda x: x[a:b],
            lambda x: x[a:b][1::3],
            lambda x: x[rows],
            lambda x: pieces.joined([x[:a], values[:2], x[b:]]),
            lambda x: pieces.side_by_side([x, pieces.mapped(x, np.sqrt)]),
            lambda x: pieces.masked(x, [slice(abs(a), abs(b)), slice(38, None)])[3:],
            lambda x: pieces.spooled(x)[a:],
            lambda x: pieces.extreme_levels(x, 3),
        ):
            assert_array_equal(job(unread), job(values))
