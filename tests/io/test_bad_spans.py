from dataclasses import replace

import numpy as np
import pytest

from flextorch import DataWarning, InputError, Recording, read
from flextorch.features.trials import cut
from flextorch.io.contents import Contents
from flextorch.recording import Events, content_hash, unbroken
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


def test_breaks_and_recurring_gaps_end_a_stretch_but_one_dropout_does_not():
    signal, gaps = SIGNAL.copy(), [(0, 0.5), (1, 1.5), (2, 2.5)]
    assert unbroken(replace(CLEAN, bad_spans=gaps)) == [(0, 4)]
    signal[:250] = signal[500:750] = signal[1000:1250] = np.nan
    trials = replace(CLEAN, signal=signal, bad_spans=gaps, breaks=[3])
    assert unbroken(trials) == [(0.5, 1), (1.5, 2), (2.5, 3), (3, 4)]
    assert unbroken(replace(trials, bad_spans=gaps[:1])) == [(0, 3), (3, 4)]


def test_they_count_in_the_hash():
    assert content_hash([MARKED]) != content_hash([CLEAN])


@pytest.mark.parametrize(
    ("label", "bad"),
    [
        *((label, True) for label in ("BAD_x", "bad", "Bad Interval/", "Comment/BAD_x", "BadEye")),
        *((label, False) for label in ("badminton", "BADGE", "not bad")),
    ],
)
def test_which_labels_mark_a_span(label, bad):
    found = Contents("a", [])
    found.mark(1, 2, label)
    assert (found.bad_spans, found.events) == (([(1, 3)], []) if bad else ([], [(1, label)]))


def test_trials_that_touch_one_are_left_out():
    recording = replace(MARKED, events=Events([0.5, 0.6, 1.9, 2.0], "abab"))
    with pytest.warns(DataWarning, match="2 trial.* bad span"):
        assert cut([recording], ["a", "b"], (0, 0.5), SFREQ).time.tolist() == [0.5, 2]


def test_a_long_dropout_is_one_and_leaves_the_hash_alone(tmp_path):
    signal = SIGNAL.copy()
    signal[100:110] = signal[500:750] = signal[1000:1500, 0] = np.nan
    np.savez(tmp_path / "a.npz", signal=signal, sfreq=SFREQ, targets=HELD)
    with pytest.warns(DataWarning, match="3 gap"):
        recording = read(tmp_path / "a.npz")
    assert recording.bad_spans == ((1, 1.5),)
    assert content_hash([recording]) == content_hash([replace(CLEAN, signal=signal)])
