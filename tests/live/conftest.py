import uuid

import pytest

import flextorch
from flextorch.live.background import Worker
from tests.support import small_recording


@pytest.fixture(scope="session")
def decoder():
    return flextorch.fit(small_recording(), "lwr", overrides=["model.folds=2"])


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="session")
def worker():
    with Worker() as shared:
        yield shared
