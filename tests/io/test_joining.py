from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flextorch import InputError, Recording
from flextorch.io.joining import harmonise, with_unique_sources
from tests.io.samples import FINGERS, HELD, NAMES, SFREQ, SIGNAL

FIRST = Recording(signal=SIGNAL, sfreq=SFREQ, targets=HELD, channel_names=NAMES, source="first")


def test_channels_and_targets_are_put_in_order_by_name():
    second = replace(
        FIRST,
        signal=SIGNAL[:, ::-1],
        channel_names=["g4", "g3", "g2", "g1"],
        bad_channels=["g3"],
        targets=HELD[:, ::-1],
        target_names=FINGERS[::-1],
    )
    joined = harmonise([FIRST, second])[1]
    assert_array_equal(joined.signal, SIGNAL)
    assert_array_equal(joined.targets, HELD)
    assert (joined.channel_names, joined.bad_channels) == (NAMES, ["G3"])


def test_recordings_of_one_source_are_told_apart():
    plain = replace(FIRST, source=Recording.source)
    sources = [item.source for item in with_unique_sources([plain, FIRST, plain])]
    assert sources == ["recording 1", "first", "recording 3"]
    assert with_unique_sources([plain]) == [plain]


def test_the_file_that_differs_from_most_is_blamed_even_if_it_is_the_first():
    odd = replace(FIRST, sfreq=512, source="odd")
    with pytest.raises(InputError, match=r"^odd and first cannot"):
        harmonise([odd, FIRST, replace(FIRST, source="third")])


def test_a_recording_is_cut_at_its_breaks():
    pieces = harmonise([replace(FIRST, breaks=[1.0, 2.5])])
    assert [piece.duration for piece in pieces] == [1, 1.5, 1.5]
    assert_array_equal(np.concatenate([piece.targets for piece in pieces]), HELD)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sfreq": 512}, "512 Hz and 500 Hz"),
        ({"channel_names": ["G1", "G2", "G3", "X"]}, "channels G4, X"),
        ({"targets": HELD[:, :4], "target_names": FINGERS[:4]}, "targets little"),
        ({"signal": None, "features": SIGNAL}, "different kinds of input"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=f"second and first cannot train together.*{message}"):
        harmonise([FIRST, replace(FIRST, source="second", **changes)])
