from dataclasses import replace

import numpy as np
import pytest

import flextorch
from flextorch.datasets.participant import Participant, cued_block


def block(seconds, day=0):
    person = Participant(9, 400.0, 0, day, high_gamma=3.0, potential=2.0)
    return cued_block(person, seconds, np.random.default_rng(day))


@pytest.fixture(scope="session")
def cued():
    """25 cues, and the hand that followed them."""
    return block(101)


@pytest.fixture(scope="session")
def later():
    return block(61, day=1)


@pytest.fixture(scope="session")
def decoder(cued):
    return flextorch.fit(
        replace(cued, targets=None, target_names=[]), "linear", overrides=["model.folds=2"]
    )
