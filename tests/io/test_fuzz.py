"""A damaged file is read, or refused in the parser's own words: it never crashes the parser."""

import csv
import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flextorch import DataWarning, InputError, read
from tests.io.samples import SIGNAL, bci2000


def npy():
    file = io.BytesIO()
    np.save(file, SIGNAL[:8])
    return file.getvalue()


SEEDS = {
    "a.csv": b",time (s),G1,G2 [mV],thumb,marker\n"
    + b"".join(b"%d,%.3f,%d.5,-%d,0.%d,\n" % (i, i / 500, i * i % 7, i % 3, i) for i in range(8)),
    "a.tsv": "Title\r\nG1\tG2\r\n1,5\t2\r\n-3\t4,25\r\n7\t1\r\n".encode("utf-16"),
    "a.dat": bci2000(
        SIGNAL[:4, :2],
        {"StimulusCode": (3, [0, 1, 1, 0]), "GloveSensor1": (12, [5, 6, 7, 8])},
        [
            "S int SamplingRate= 500Hz",
            "S list ChannelNames= 2 a b",
            "S list SourceChGain= 2 1mV 2",
            "S list SourceChOffset= 2 0 3",
        ],
    ),
    "a.npy": npy(),
}
TOKENS = [b"", b"0", b"-1", b"9" * 12, b"1e99", b"nan", b"inf", b"\n", b",", b";", b'"', b" ", b"#"]
EDITS = st.tuples(
    st.integers(0, 999), st.integers(0, 6), st.sampled_from(TOKENS) | st.binary(max_size=3)
)


@pytest.mark.parametrize("name", SEEDS)
@settings(max_examples=250)
@given(edits=st.lists(EDITS, min_size=1, max_size=4), keep_length=st.booleans())
def test_damage(tmp_path_factory, name, edits, keep_length):
    content = bytearray(SEEDS[name])
    for where, length, token in edits:
        start = where * len(content) // 1000
        content[start : start + (len(token) if keep_length else length)] = token
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            recording = read(path, sfreq=500)
    except InputError as error:
        message, cause = str(error), error.__cause__
    else:
        assert recording.data.size <= 600 * len(content)
        return
    assert name in message
    # NumPy parses the header of an .npy, so any error may be the cause there.
    assert name == "a.npy" or isinstance(cause, csv.Error | UnicodeError | None), repr(cause)
