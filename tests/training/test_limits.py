import time

import numpy as np
import pytest

import flextorch
from flextorch import InputError, Recording
from flextorch.system import console


@pytest.mark.parametrize(
    ("channels", "sfreq", "targets", "said"),
    [
        (4097, 1000, 5, "4097 channels, and flextorch trains on at most 4096"),
        (4, 1e6, 5, "1000000 samples a second, and flextorch trains on at most 200000"),
        (4, 1000, 513, "513 targets, and flextorch trains on at most 512"),
    ],
)
def test_what_is_past_a_limit_is_refused_before_any_work(channels, sfreq, targets, said):
    arrays = {"signal": np.zeros((10, channels)), "targets": np.zeros((10, targets))}
    with pytest.raises(InputError, match=said):
        flextorch.fit(Recording(sfreq=sfreq, **arrays))


def test_the_innermost_step_shows_in_a_log_even_while_it_does_not_advance(capsys, monkeypatch):
    with console.progress("quick", brief=True):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(console, "SILENCE", 0.2)
    said = ""
    with console.progress("outer", brief=True), console.progress("inner", 7) as advance:
        advance()
        for _ in range(200):
            if said := capsys.readouterr().err:
                break
            time.sleep(0.05)
    assert said.startswith("inner: 1 of 7, ")
