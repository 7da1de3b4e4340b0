"""What the paper's SNDS gains when its observation is a real glove plus simulated errors.

Takes a recording of ready features, of which only the glove is used.
"""

import sys

import numpy as np
from scipy.signal import lfilter

import flextorch
from flextorch.configuration.composing import compose_config
from flextorch.runs import experiment

# The errors' size, in deviations of the glove, and their correlation from one frame to the next.
SIZE, CORRELATIONS = 1.5, (0.0, 0.7)


def ratio(recording: flextorch.Recording, correlation: float) -> float:
    """The MSE of SNDS over that of its observation, under `experiment=wang2011`."""
    glove = recording.targets
    white = np.random.default_rng(0).standard_normal(glove.shape)
    errors = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)
    seen = flextorch.Recording(
        features=glove + SIZE * glove.std(0) * errors, targets=glove, sfreq=recording.sfreq
    )
    config = compose_config(["experiment=wang2011"])
    outcome = experiment.train([seen], config, experiment.driver_for(config, None))
    return outcome.test["movement_periods"]["ratio"]


if __name__ == "__main__":
    real = flextorch.read(sys.argv[1])
    for each in CORRELATIONS:
        print(f"errors of lag-1 autocorrelation {each}: MSE ratio {ratio(real, each):.2f}")
