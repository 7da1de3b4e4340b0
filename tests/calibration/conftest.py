import pytest

import flextorch
from tests.support import harsh_recording


@pytest.fixture(scope="package")
def decoder():
    return flextorch.fit(harsh_recording().crop(0, 80), "lwr", overrides=["model.folds=3"])


@pytest.fixture
def run(decoder, tmp_path):
    decoder.save(tmp_path / "old")
    return tmp_path / "old"
