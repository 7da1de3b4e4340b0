from dataclasses import replace

import pytest

from flextorch import InputError, Recording
from flextorch.recording import content_hash
from tests.io.samples import HELD, SFREQ, SIGNAL

CLEAN = Recording(signal=SIGNAL, sfreq=SFREQ, targets=HELD)
MARKED = replace(CLEAN, bad_spans=[(3.5, 9), (1, 1.5), (1.25, 2)])


def test_spans_are_merged_and_the_rest_is_usable():
    assert MARKED.bad_spans == ((1, 2), (3.5, 4))
    assert MARKED.usable() == [(0, 1), (2, 3.5)]
    assert CLEAN.usable() == [(0, 4)]
    with pytest.raises(InputError, match="bad_spans"):
        replace(CLEAN, bad_spans=[(2, 1)])


def test_a_crop_cuts_and_shifts_them():
    assert MARKED.crop(1.5, 3.75).bad_spans == ((0, 0.5), (2, 2.25))
    assert MARKED.crop(2, 3.5).bad_spans == ()


def test_they_count_in_the_hash():
    assert content_hash([MARKED]) != content_hash([CLEAN])
