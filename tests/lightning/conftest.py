import warnings

import pytest
from lightning import Trainer


@pytest.fixture
def trainer(cli):
    """Makes a Trainer with Lightning's defaults, but for its output, in an empty folder."""

    def make(**options):
        quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
        return Trainer(**{"max_epochs": 2, "accelerator": "cpu"} | quiet | options)

    with warnings.catch_warnings():
        # Lightning's tips on its own defaults, and its use of what torch has deprecated.
        warnings.filterwarnings("ignore", ".*(log_every_n_steps|is not empty|LeafSpec)")
        yield make
