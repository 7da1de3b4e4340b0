import gc
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from flextorch.cli import OBJECTS_BETWEEN_COLLECTIONS, main
from tests.support import config_of

# As in the command's own process: `flextorch.cli.program` says why.
gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Nothing that a test starts may reach past this machine. LSL multicasts unless told not to.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("live") / "lsl_api.cfg")
os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_works():
    """A shell starts a background job with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def fit_composes_each_configuration_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("flextorch.runs.experiment.compose_config", config_of)
        yield


@pytest.fixture(autouse=True)
def what_is_printed_does_not_depend_on_the_clock(monkeypatch):
    monkeypatch.setattr("flextorch.system.console.SILENCE", 3600.0)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """No test reads or fills the user's cache."""
    os.environ["FLEXTORCH_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    if "FLEXTORCH_TEST_DATA" not in os.environ:
        pytest.skip("FLEXTORCH_TEST_DATA does not name a folder of real recordings")
    return Path(os.environ["FLEXTORCH_TEST_DATA"])


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder. Returns (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def labnets(cli, monkeypatch):
    """A user's labnets.py in the current folder, which nothing has imported yet."""
    shutil.copy(Path(__file__).with_name("labnets.py"), ".")
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("labnets", None)


@pytest.fixture
def no_figures(monkeypatch):
    """Skip a run's figures, which take longer to draw than a small model takes to train."""
    monkeypatch.setattr("flextorch.runs.experiment.draw", lambda *_: {})


@pytest.fixture
def refused(cli):
    """Run a command that must end in one error message, and return that message."""

    def run(*arguments):
        status, _, errors = cli(*arguments)
        assert status == 1
        assert errors.count("error: ") == 1
        assert "Traceback" not in errors
        return errors[errors.index("error: ") :]

    return run
