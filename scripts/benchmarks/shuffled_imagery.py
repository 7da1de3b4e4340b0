"""The control for motor imagery: accuracy with each run's labels shuffled. Takes `data.root`."""

import sys
from dataclasses import replace
from itertools import product

import numpy as np

from flextorch import Events, Recording
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.configuration.overrides import override
from flextorch.runs import experiment

SHUFFLES = 3


def shuffled(run: Recording, generator: np.random.Generator) -> Recording:
    labels = np.array(run.events.labels)
    cued = ~np.char.startswith(labels, "T0")
    labels[cued] = generator.permutation(labels[cued])
    return replace(run, events=Events(run.events.onsets, labels.tolist()))


def accuracy(model: str, root: str) -> float:
    """The mean over two subjects, two tasks and the shuffles."""
    generator, scores = np.random.default_rng(0), []
    for subject, runs in product((1, 15), ("[4,8,12]", "[6,10,14]")):
        task = override("data.root", root), f"data.subject={subject}", f"data.runs={runs}"
        config = compose_config([f"model={model}", "data=physionet_mi", *task])
        recordings, driver = build(config["data"], "data"), experiment.driver_for(config, None)
        for _ in range(SHUFFLES):
            mixed = [shuffled(run, generator) for run in recordings]
            scores.append(experiment.train(mixed, config, driver).test["accuracy"])
    return float(np.mean(scores))


if __name__ == "__main__":
    for name in ("tangent", "xcorr"):
        print(f"{name}, labels shuffled: {accuracy(name, sys.argv[1]):.3f}")
