"""A small clean recording, and writers for the formats that no library writes."""

import struct

import h5py
import numpy as np

SFREQ = 500.0
NAMES = ["G1", "G2", "G3", "G4"]
FINGERS = ["thumb", "index", "middle", "ring", "little"]
_rng = np.random.default_rng(0)
SIGNAL = (50 * _rng.standard_normal((2000, 4))).round(2).astype(np.float32)
GLOVE = (2000 + 300 * np.sin(np.arange(100)[:, None] / 9 + np.arange(5))).round()
HELD = GLOVE.repeat(20, 0)


def save_v73(path, **arrays):
    """As MATLAB does: HDF5 after a header of 512 bytes, with each matrix transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).astype(float).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def bci2000(raw, states, parameters, stored="int16"):
    """The bytes of a .dat file. `states` gives each name its bits and values, packed tightly."""
    lines, vectors, position = [], [0] * len(raw), 0
    for name, (bits, values) in states.items():
        lines.append(f"{name} {bits} 0 {position // 8} {position % 8}")
        vectors = [v | int(value) << position for v, value in zip(vectors, values, strict=True)]
        position += bits
    size = -(-position // 8)
    rest = "\r\n".join(
        ["[ State Vector Definition ]", *lines, "[ Parameter Definition ]", *parameters, "", ""]
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6d} SourceCh= {} StatevectorLen= {} DataFormat= {}\r\n"
    sizes = raw.shape[1], size, stored
    header = first.format(len(first.format(0, *sizes) + rest), *sizes) + rest
    samples = (
        row.astype(stored).tobytes() + vector.to_bytes(size, "little")
        for row, vector in zip(raw, vectors, strict=True)
    )
    return header.encode() + b"".join(samples)


def xdf(*streams, unit="mV", types=None):
    """The bytes of an XDF file, from (name, type, rate, labels, stamps, values)."""

    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (name, kind, rate, labels, stamps, values) in enumerate(streams, 1):
        text = isinstance(values[0], str)
        channels = "".join(
            f"<channel><label>{x}</label><unit>{unit}</unit><type>{own}</type></channel>"
            for x, own in zip(labels, types or [""] * len(labels), strict=True)
        )
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{len(labels)}</channel_count><channel_format>"
            f"{'string' if text else 'float32'}</channel_format>"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        body = struct.pack("<IBI", number, 4, len(stamps))
        for stamp, value in zip(stamps, values, strict=True):
            data = bytes([1, len(value)]) + value.encode() if text else value.astype("<f4").data
            body += struct.pack("<Bd", 8, stamp) + bytes(data)
        parts += [chunk(2, struct.pack("<I", number) + header.encode()), chunk(3, body)]
    return b"".join(parts)
