"""The HDF5 files of g.tec's g.Recorder: samples in microvolts, described in XML."""

import re
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from flextorch.io.contents import Contents, array_stream
from flextorch.io.formats import text
from flextorch.io.options import Options

SAMPLES, TASK = "RawData/Samples", "RawData/AcquisitionTaskDescription"
TRIGGERS = "AsynchronData"


def contents_of(file: h5py.File, path: Path, options: Options) -> Contents:
    task, samples = _xml(file[TASK]), file[SAMPLES]
    described = task.findall("ChannelProperties/ChannelProperties")
    stated = task.findtext("SamplingFrequency") or task.findtext(".//SampleRate")
    sfreq = text.number(stated, ",.") if stated else None
    transposed = samples.shape[0] == len(described) != samples.shape[-1]
    stream = array_stream("", samples, transposed=transposed, sfreq=sfreq, features=False)
    if len(described) == len(stream.channels):
        for channel, details in zip(stream.channels, described, strict=True):
            if name := (details.findtext("ChannelName") or "").strip():
                channel.name, stream.has_names = name, True
    rate = sfreq or options.sfreq
    return Contents(str(path), [stream], _triggers(file, rate) if rate else [])


def _triggers(file: h5py.File, sfreq: float) -> list[tuple[float, str]]:
    """Each rise of a digital input or a marker, by its name or else its number."""
    group = file.get(TRIGGERS, {})
    if "Time" not in group or "TypeID" not in group:
        return []
    rows, kinds = (np.ravel(group[key]).tolist() for key in ("Time", "TypeID"))
    values = np.ravel(group["Value"]).tolist() if "Value" in group else [1] * len(rows)
    names = {}
    if "AsynchronSignalTypes" in group:
        names = {k.findtext("ID"): k.findtext("Name") for k in _xml(group["AsynchronSignalTypes"])}
    return [
        (row / sfreq, names.get(str(kind)) or str(kind))
        for row, kind, value in zip(rows, kinds, values, strict=True)
        if value
    ]


def _xml(stored: h5py.Dataset) -> ElementTree.Element:
    content = text.decoded(bytes(np.ravel(stored[()])[0]))
    return ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", content).strip("\0 \r\n"))
