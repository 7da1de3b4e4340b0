import pytest

import flextorch
from tests.support import small_recording


@pytest.fixture(scope="session")
def decoder():
    return flextorch.fit(small_recording(), "lwr", overrides=["model.folds=2"])
