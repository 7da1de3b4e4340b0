"""Sample files written by other software, against values known from other readers."""

import pytest
from numpy.testing import assert_allclose

from flextorch import DataWarning, InputError, read

pytestmark = pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
BIDS = "ieeg_bids/ieeg_visual/sub-01/ses-01/ieeg/sub-01_ses-01_task-visual_run-01_ieeg.vhdr"


@pytest.mark.parametrize(
    ("name", "channels", "shape", "sfreq", "events"),
    [
        ("edf/chtypes_edf.edf", "*", (1000, 42), 200, 8),
        ("edf/test_reduced.edf", None, (3072, 138), 512, 18),
        ("bdf/test_bdf_stim_channel.bdf", None, (5000, 3), 500, 9),
        ("brainvision/test_NO.vhdr", "*", (2238, 65), 5000, 0),
        ("brainvision/test_NO.vhdr", None, (2238, 63), 5000, 0),
        ("fif/sample_ecog_ieeg.fif", None, (113, 394), 160, 0),
        ("gdf/MI128.gdf", None, (49673, 3), 128, 280),
        ("gdf/test_1ch.gdf", None, (4500, 1), 150, 0),
        ("mat_v73/raw_v73.mat", "*", (2001, 125), 400, 0),
        ("mat_v73/epoched_v73.mat", "*", (24, 125), 400, 3),
        ("xdf/minimal.xdf", None, (9, 3), 10, 9),
        ("xdf/clock_resets.xdf", None, (27815, 8), 100, 175),
    ],
)
def test_sizes(real_data, name, channels, shape, sfreq, events):
    recording = read(real_data / "formats" / name, channels=channels)
    assert (recording.signal.shape, recording.sfreq) == (shape, sfreq)
    assert len(recording.events.labels if recording.events else ()) == events


@pytest.mark.parametrize(
    ("name", "shape", "start", "state", "total"),
    [
        ("eeg1_1.dat", (19696, 64), [-16.2185, 1.3745, -9.2331], "StimulusCode", 14432),
        ("TestData.dat", (46080, 16), [-4.9838, -2.9403, -7.6657], "TargetCode", 55104),
    ],
)
def test_bci2000(real_data, name, shape, start, state, total):
    recording = read(real_data / "formats/bci2000" / name, targets=state)
    assert (recording.signal.shape, recording.targets.sum()) == (shape, total)
    assert_allclose(recording.signal[:3, 0], start, atol=1e-4)


def test_a_gdf_without_units_stays_in_microvolts(real_data):
    recording = read(real_data / "formats/gdf/MI128.gdf")
    assert 1 < recording.signal.std() < 100
    assert [recording.events.labels.count(cue) for cue in ("774", "780")] == [20, 20]


def test_a_gdf_cut_short(real_data, tmp_path):
    whole = real_data / "formats/gdf/MI128.gdf"
    (tmp_path / "a.gdf").write_bytes(whole.read_bytes()[:200_001])
    with pytest.warns(DataWarning, match="cut short"):
        assert_allclose(read(tmp_path / "a.gdf").signal, read(whole).signal[:33034])


def test_bids_and_nwb_agree(real_data):
    bids = read(real_data / "formats" / BIDS)
    assert (bids.signal.shape, len(bids.bad_channels)) == ((3000, 118), 7)
    assert_allclose(bids.positions[0], [0.019, -0.039, -0.016])
    nwb = read(real_data / "formats/nwb/made_ieeg_visual.nwb")
    assert_allclose(nwb.signal, bids.signal[:, :32], rtol=1e-5)
    with pytest.raises(InputError, match="no ElectricalSeries"):
        read(real_data / "formats/nwb/datatypes.nwb")


@pytest.mark.parametrize("pattern", ["*.vhdr", "*.csv"])
def test_grip_force_trains(real_data, cli, pattern):
    path = next((real_data / "grip_force").glob(pattern))
    recording = read(path)
    assert (recording.n_channels, len(recording.target_names)) == (6, 1)
    status, output, _ = cli("train", "model=linear", "data=file", f"data.path={path}")
    assert (status, "MOV_RIGHT" in output) == (0, True)
