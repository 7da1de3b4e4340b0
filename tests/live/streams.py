"""The other ends of flextorch's streams: an amplifier, and a program that reads the output."""

import time

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamInlet, StreamOutlet, resolve_streams


def amplifier(name, channels, sfreq=400.0, unit="microvolts"):
    info = StreamInfo(name, "EEG", len(channels), sfreq, "float32", name)
    info.set_channel_names(channels)
    info.set_channel_units(unit)
    return StreamOutlet(info)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Reader:
    """Keeps all that a stream has sent."""

    def __init__(self, name):
        self.inlet = StreamInlet(resolve_streams(30, name=name)[0])
        self.inlet.open_stream(30)
        self._rows, self.stamps = [], np.empty(0)

    def rows(self):
        rows, stamps = self.inlet.pull_chunk()
        self._rows += [list(row) for row in rows]
        self.stamps = np.append(self.stamps, stamps)
        return np.array(self._rows)
