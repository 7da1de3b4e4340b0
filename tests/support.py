"""Small recordings and runs for the tests."""

import json
from copy import deepcopy
from functools import cache
from pathlib import Path

import numpy as np

from flextorch.configuration.composing import compose_config
from flextorch.datasets import simulated
from flextorch.runs import experiment

# Overrides for a simulated run that takes about a second.
QUICK = ("data.duration=40", "data.n_channels=5", "data.sfreq=400", "model.folds=2")
NET = ("model=net", "model.window=0.4", "model.steps=10", "model.epochs=3")
CLEAR = ("+data.high_gamma=3", "+data.potential=2", "model.learning_rate=0.01")
OWN_NET = (*NET, "model.net._target_=labnets.Small")


@cache
def small_recording(duration=64.0, n_channels=9, seed=0):
    """Simulated, and clear enough for a model to learn from in a few seconds."""
    return simulated.load(duration, n_channels, 400.0, seed, high_gamma=3.0, potential=2.0)[0]


@cache
def harsh_recording(duration=150.0):
    """Simulated, with noise that only spatial filters see through."""
    return simulated.load(duration, 17, 400.0, 0, high_gamma=3.0, noise="harsh")[0]


# Hydra takes longer to compose a configuration than a small model takes to train.
_composed = cache(compose_config)


def config_of(overrides):
    return deepcopy(_composed(tuple(overrides)))


def outcome_of(recordings, *overrides):
    """A whole run, split and scores included, that writes nothing."""
    recordings = recordings if isinstance(recordings, list) else [recordings]
    config = config_of(overrides)
    return experiment.train(recordings, config, experiment.runner_for(config, None))


def save_npz(path, recording, **changes):
    """Write a recording in the native layout. A change of None leaves that array out."""
    names = "signal", "features", "sfreq", "targets", "target_sfreq", "channel_names"
    arrays = {name: getattr(recording, name) for name in names} | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})
    return path


def predictions(folder):
    with np.load(Path(folder) / "predictions.npz") as saved:
        return saved["prediction"]


def metrics_of(folder):
    return json.loads((Path(folder) / "metrics.json").read_text("utf-8"))
