import numpy as np
import pytest
from numpy.testing import assert_allclose

from flextorch import InputError
from flextorch.datasets.participant import MISSED, REACTION, Participant


def test_cues_that_come_between_small_chunks_give_the_offline_signal():
    offline, live, chunks = Participant(4, 400.0, 3), Participant(4, 400.0, 3), []
    for number, label in enumerate(["thumb", "rest", "index+ring"]):
        offline.cue(label, 1.0, onset=2.0 * number)
        live.cue(label, 1.0)
        chunks += [live.read(count) for count in (1, 0, 39, 260, 500)]
    whole = offline.read(2400)
    assert_allclose(np.concatenate([c.signal for c in chunks]), whole.signal, atol=1e-3)
    assert (whole.flexion.max(0) > 0.4).tolist() == [True, True, False, True, False]


def test_it_is_late_and_uneven_and_sometimes_misses_a_cue():
    person = Participant(4, 400.0)
    for _ in range(2000):
        person.cue("thumb", 2.0)
    starts = np.array([bout.start for bout in person.bouts if bout])
    assert 1 - len(starts) / 2000 == pytest.approx(MISSED, abs=0.015)
    assert np.median(starts) == pytest.approx(REACTION, abs=0.02)
    assert starts.std() > 0.1


def test_another_day_has_the_same_cortex_and_other_noise():
    first, second = (Participant(4, 400.0, 0, day) for day in (0, 1))
    assert_allclose(first._tuning, second._tuning)
    assert not np.allclose(first.read(50).signal, second.read(50).signal)


def test_it_has_only_fingers():
    with pytest.raises(InputError, match="not 'wrist'"):
        Participant(4, 400.0).cue("wrist", 1.0)
