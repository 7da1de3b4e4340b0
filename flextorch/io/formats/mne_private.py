"""What MNE knows of a file, but keeps in private attributes. No other module reaches for those."""

from typing import Any, NamedTuple

import mne

# Bytes of a sample in a BrainVision file, by MNE's name for its format.
SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4, "double": 8}


class Stored(NamedTuple):
    """A channel of an EDF, BDF or GDF file.

    Attributes:
        place: Its index among the file's signals.
        share: Its rate, as a share of the fastest one's.
        converted: Whether MNE knew its unit as a fraction of a volt.
    """

    place: int
    share: float
    converted: bool


class Records(NamedTuple):
    """Of a GDF file: the bytes before the first record, and the bytes and the rows of each."""

    offset: int
    size: int
    rows: int


def stated_unit(raw: mne.io.BaseRaw, name: str) -> str:
    return str(raw._orig_units.get(name, ""))


def is_bdf(raw: mne.io.BaseRaw) -> bool:
    return bool(_header(raw).get("subtype") == "bdf")


def stored_channels(raw: mne.io.BaseRaw) -> dict[str, Stored]:
    """By name. It is empty for other formats than EDF, BDF and GDF."""
    if "n_samps" not in (header := _header(raw)):
        return {}
    return {
        name: Stored(int(place), header["n_samps"][place] / header["max_samp"], bool(unit != 1))
        for name, place, unit in zip(
            header["ch_names"], header["sel"], header["units"], strict=False
        )
    }


def annotation_signals(raw: mne.io.BaseRaw) -> list[int]:
    """The places of the signals of an EDF+ or BDF+ file that hold annotations."""
    return [int(place) for place in _header(raw)["tal_idx"]]


def gdf_records(raw: mne.io.BaseRaw) -> Records | None:
    if "bytes_tot" not in (header := _header(raw)):
        return None
    return Records(*(int(header[key]) for key in ("data_offset", "bytes_tot", "max_samp")))


def brainvision_row_bytes(raw: mne.io.BaseRaw) -> int | None:
    """None if the samples are text."""
    header = _header(raw)
    if not isinstance(header["fmt"], str):
        return None
    return SAMPLE_BYTES[header["fmt"]] * int(header["orig_nchan"])


def is_vectorised(raw: mne.io.BaseRaw) -> bool:
    """Whether a BrainVision file holds one whole channel after another."""
    return bool(_header(raw)["order"] == "C")


def persyst_row_bytes(raw: mne.io.BaseRaw) -> int:
    return int(_header(raw)["dtype"].itemsize) * len(raw.ch_names)


def _header(raw: mne.io.BaseRaw) -> dict[str, Any]:
    return raw._raw_extras[0] or {}
