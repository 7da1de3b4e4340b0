"""The formats that hold named arrays: .npz, .npy and .mat."""

import io
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from flextorch import InputError, read
from flextorch.io import checks
from tests.io.samples import FINGERS, GLOVE, HELD, NAMES, SFREQ, SIGNAL, save_v73


def save(path, **arrays):
    if path.stem == "v73":
        return save_v73(path, **arrays)
    with path.open("wb") as file:
        savemat(file, arrays) if path.suffix.lower() == ".mat" else np.savez(file, **arrays)
    return path


@pytest.fixture(params=["a.npz", "séance 1.MAT", "v73.mat"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("names", ["signal targets sfreq", "ecog dataglove Fs", "mine y srate"])
def test_variables_are_found_whichever_axis_is_time(path, names, turn):
    arrays = dict(zip(names.split(), (turn(SIGNAL), turn(HELD), SFREQ), strict=True))
    recording = read(save(path, **arrays, locs=np.ones((4, 3))))
    assert_array_equal(recording.signal, SIGNAL)
    assert_array_equal(recording.targets, HELD)
    assert (recording.sfreq, recording.target_names) == (SFREQ, FINGERS)


def test_named_variables_and_some_of_their_columns(path):
    save(path, left=SIGNAL, right=-SIGNAL, hand=GLOVE, fs=SFREQ)
    with pytest.raises(InputError, match=r"several variables.*left \(2000 x 4\), right"):
        read(path)
    recording = read(path, signal="right", targets="hand", target_sfreq=25, exclude=[2, "ch4"])
    assert_array_equal(recording.signal, -SIGNAL[:, [0, 2]])
    assert_array_equal(recording.targets, GLOVE)
    some = read(path, signal="left", targets=["hand/ring", "hand/thumb"], target_sfreq=25)
    assert_array_equal(some.targets, GLOVE[:, [3, 0]])


def test_naming_the_targets_settles_the_signal(path):
    recording = read(save(path, brain=SIGNAL, hand=HELD, fs=SFREQ), targets="hand")
    assert_array_equal(recording.signal, SIGNAL)


def test_fingers_are_kept_by_name(path):
    recording = read(save(path, data=SIGNAL, dg=HELD, fs=SFREQ), targets=["index", "LITTLE"])
    assert recording.target_names == ["index", "little"]
    assert_array_equal(recording.targets, HELD[:, [1, 4]])


def test_int16_near_overflow(tmp_path):
    signal = np.array([[32767, -32768], [-32768, 32767], [0, 1]], np.int16)
    assert_array_equal(read(save(tmp_path / "a.npz", signal=signal, sfreq=1e3)).signal, signal)


def test_labels_of_samples_are_no_channel_names(tmp_path):
    path = save(tmp_path / "a.npz", signal=SIGNAL, sfreq=SFREQ, labels=["rest", "go"] * 1000)
    assert_array_equal(read(path).signal, SIGNAL)


def test_npy_pair(tmp_path):
    np.save(tmp_path / "x.npy", np.asfortranarray(SIGNAL.astype(">f8")))
    np.save(tmp_path / "y.npy", GLOVE)
    recording = read(tmp_path / "x.npy", sfreq=500, target_path=tmp_path / "y.npy", target_sfreq=25)
    assert_array_equal(recording.signal, SIGNAL)
    assert_array_equal(recording.targets, GLOVE)
    with pytest.raises(InputError, match=r"x\.npy.*last 4\.0 s.*0\.2 s.*target_sfreq"):
        read(tmp_path / "x.npy", sfreq=500, target_path=tmp_path / "y.npy")


def test_wide_flat_features_keep_their_rows(tmp_path):
    features = np.random.default_rng(0).standard_normal((20, 300))
    recording = read(save(tmp_path / "a.npz", features=features, sfreq=200))
    assert recording.features.shape == (20, 300)


def test_cells_by_subject(tmp_path):
    def cell(*arrays):
        cells = np.empty((len(arrays), 1), object)
        for i, array in enumerate(arrays):
            cells[i, 0] = array
        return cells

    path = save(
        tmp_path / "a.mat", train_ecog=cell(SIGNAL, SIGNAL[:, :3]), train_dg=cell(HELD, 2 * HELD)
    )
    recording = read(path, subject=2)
    assert_array_equal(recording.signal, SIGNAL[:, :3])
    assert_array_equal(recording.targets, 2 * HELD)
    assert recording.sfreq == 1000
    for subject in (None, 3):
        with pytest.raises(InputError, match="subject=1 to subject=2"):
            read(path, subject=subject)


def test_structs(tmp_path):
    labels = np.array([*NAMES, "glove1"], object)
    trial = np.hstack([SIGNAL, HELD[:, :1]]).T
    fieldtrip = {"trial": trial, "label": labels, "time": np.arange(2000) / SFREQ}
    plain = {"data": trial, "labels": labels, "srate": SFREQ}
    for struct in (fieldtrip, plain):
        recording = read(save(tmp_path / "a.mat", run=struct))
        assert_allclose(recording.signal, SIGNAL)
        assert (recording.channel_names, recording.target_names) == (NAMES, ["glove1"])
        assert recording.sfreq == SFREQ


def test_a_rate_is_never_guessed_or_overruled(path):
    with pytest.raises(InputError, match=r"sampling rate.*sfreq=1000"):
        read(save(path, ecog=SIGNAL))
    with pytest.raises(InputError, match=r"500 Hz.*sfreq=1000"):
        read(save(path, ecog=SIGNAL, fs=SFREQ), sfreq=1000)


def test_truncated(path):
    path.write_bytes(save(path, signal=SIGNAL, sfreq=SFREQ).read_bytes()[:9000])
    with pytest.raises(InputError, match=f"{path.name} is truncated"):
        read(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"<!DOCTYPE html><html>404</html>", "HTML page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS pointer"),
        (b"", "empty"),
    ],
)
def test_stand_ins(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"{path.name} is .*{cause}"):
        read(path)


def test_pickles_are_refused(tmp_path):
    save(tmp_path / "a.npz", signal=np.array([{}, {}], object), sfreq=1)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(SIGNAL))
    for name in ("a.npz", "b.npy"):
        with pytest.raises(InputError, match=f"{name}.*pickled"):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("member", "cause"), [("signal.npy", "header claims"), ("../signal.npy", "escapes its folder")]
)
def test_dishonest_archives(tmp_path, member, cause):
    header = io.BytesIO()
    claim = {"descr": "<f4", "fortran_order": False, "shape": (10**12, 64)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr(member, header.getvalue() + bytes(100))
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.npz")


def test_size_limit(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", signal=np.zeros((100_000, 4)), sfreq=SFREQ)
    monkeypatch.setattr(checks, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="size limit"):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.npz", "v73.mat"])
def test_a_large_signal_is_held_once(tmp_path, name):
    signal = np.random.default_rng(0).integers(-99, 99, (500_000, 32)).astype(float)
    path = save(tmp_path / name, signal=signal, sfreq=SFREQ)
    tracemalloc.start()
    recording = read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(recording.signal, signal)
    assert peak < 1.9 * recording.signal.nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 1}, "rate is not an option"),
        ({"sfreq": -1}, "sfreq=-1 is not allowed"),
        ({"exclude": "G9"}, "missing 'G9'.*G1, "),
        ({"signal": "ecog"}, "no signal=ecog"),
        ({"exclude": "G*"}, "no channel left"),
    ],
)
def test_wrong_options(tmp_path, options, message):
    path = save(tmp_path / "a.npz", signal=SIGNAL, sfreq=SFREQ, channel_names=NAMES)
    with pytest.raises(InputError, match=message):
        read(path, **options)
