"""These fail when MNE changes what flextorch takes from its private attributes."""

from pathlib import Path

import mne
import pytest
from mne.io.nihon.nihon import _valid_headers

import flextorch
from flextorch.io.formats import mne_private
from flextorch.io.formats.catalogue import reader_of
from tests.io.test_sidecars import brainvision


def opened(path):
    return mne.io.read_raw(path, verbose="error")


def test_no_other_module_reaches_for_them():
    sources = Path(flextorch.__file__).parent.rglob("*.py")
    assert [p.name for p in sources if "raw._" in p.read_text("utf-8")] == ["mne_private.py"]


def test_brainvision(tmp_path):
    raw = opened(brainvision(tmp_path))
    assert (mne_private.brainvision_row_bytes(raw), mne_private.is_vectorised(raw)) == (12, False)
    assert (mne_private.stated_unit(raw, "G1"), mne_private.stored_channels(raw)) == ("µV", {})


def test_edf_bdf_gdf_and_persyst(real_data):
    raw = opened(real_data / "awkward/discontinuous.edf")
    stored = mne_private.stored_channels(raw)
    assert (stored["G2"], stored["thumb"]) == ((1, 1, True), (4, 0.05, False))
    assert (mne_private.annotation_signals(raw), mne_private.is_bdf(raw)) == ([6], False)
    assert mne_private.is_bdf(opened(next(real_data.glob("formats/bdf/*.bdf"))))
    assert mne_private.persyst_row_bytes(opened(real_data / "awkward/vendors/persyst.lay")) in (
        8,
        16,
    )
    path = next(real_data.glob("formats/gdf/*1ch*.gdf"))
    records = mne_private.gdf_records(opened(path))
    assert (path.stat().st_size - records.offset) // records.size * records.rows == 4500


@pytest.mark.parametrize("version", _valid_headers)
def test_every_nihon_kohden_version_that_mne_reads_goes_to_it(tmp_path, version):
    (tmp_path / "a.EEG").write_bytes(version.encode().ljust(200, b"\0"))
    assert reader_of(tmp_path / "a.EEG") == ("mne_files", tmp_path / "a.EEG")


def test_a_nihon_kohden_2100_file_is_read(real_data, tmp_path):
    path = real_data / "awkward/vendors/nihon.EEG"
    content = path.read_bytes()
    (tmp_path / "a.EEG").write_bytes(content.replace(content[:16], b"EEG-2100  V02.00"))
    assert (flextorch.read(tmp_path / "a.EEG").signal == flextorch.read(path).signal).all()
