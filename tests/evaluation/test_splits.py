from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from flextorch import InputError, Recording
from flextorch.evaluation.splits import Holdout, KFold, Official, pieces_in
from flextorch.frames import Axes, Frames


def clock(seconds, start=0.0):
    """A recording whose signal and slower target both hold their own time."""
    signal, targets = (start + np.arange(round(seconds * rate)) / rate for rate in (100, 7))
    return Recording(signal=signal, sfreq=100, targets=targets, target_sfreq=7)


def test_holdout_tests_on_the_last_third_and_cuts_the_gap_from_training():
    (partition,) = Holdout(1 / 3, "last", 2.0).partitions([clock(90)])
    ((_, piece, _),) = pieces_in(partition.train, [clock(90)])
    assert partition.test == pytest.approx((60, 90))
    assert piece.duration == 58


@given(st.lists(st.integers(30, 60), min_size=1, max_size=3), st.integers(2, 6))
def test_no_training_sample_lies_within_the_gap_of_its_test_span(durations, folds):
    recordings = [
        clock(d, start) for d, start in zip(durations, np.cumsum([0, *durations]), strict=False)
    ]
    partitions = KFold(folds, 2.0).partitions(recordings)
    assert sum(stop - start for start, stop in (p.test for p in partitions)) == pytest.approx(
        sum(durations)
    )
    for partition in partitions:
        for _, piece, _ in pieces_in(partition.train, recordings):
            times = np.concatenate(
                [piece.signal, piece.targets if piece.targets is not None else piece.signal]
            )
            assert ((times < partition.test[0] - 1.98) | (times > partition.test[1] + 1.98)).all()
            if piece.targets is not None:
                first = piece.signal[0, 0] + piece.target_start
                assert piece.targets[0, 0] == pytest.approx(first, abs=1e-4)


def test_the_official_split_needs_a_data_set_that_has_one():
    assert Official(2.0).partitions([replace(clock(60), test_start=40.0)])[0].test == (40, 60)
    with pytest.raises(InputError, match="split=holdout"):
        Official(2.0).partitions([clock(60)])


def test_a_short_recording_is_refused():
    with pytest.raises(InputError, match="too short"):
        Holdout(1 / 3, "last", 2.0).partitions([clock(8)])


def test_inner_folds_are_contiguous_gapped_and_skip_unlabelled_frames():
    y = torch.zeros(1000, 1)
    y[100:200] = torch.nan
    folds = Frames(y[..., None], y, (1000,), Axes(10.0, [], [], [])).folds(3)
    assert folds.held_out.sum(0).tolist() == y[:, 0].isfinite().tolist() == folds.train[-1].tolist()
    assert folds.held_out[1].nonzero()[[0, -1], 0].tolist() == [400, 699]
    assert (~folds.train[1, 200:]).nonzero()[[0, -1], 0].tolist() == [180, 519]
