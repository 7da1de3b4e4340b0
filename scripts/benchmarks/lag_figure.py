"""Draws the test r against `model.lag`. Takes a folder of runs, and the PNG to write."""

import math
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from flextorch.report.figures import ACCENT, DECODED, TRUTH, legend, panels, styled
from flextorch.runs.comparison.runs import find_runs

COLOURS = {"deep_lwr": DECODED, "lwr": ACCENT, "linear": TRUTH}
# The mean r of each run, by subject, model and lag. An offline decoder's lag is infinite.
Scores = dict[str, dict[str, dict[float, list[float]]]]


def collect(folder: Path) -> Scores:
    scores: Scores = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for run in find_runs([folder]):
        model, subject = run.config["model"], Path(run.config["data"]["path"]).stem
        lag = model["lag"] if model.get("causal", True) else math.inf
        scores[subject][model["name"]][lag].append(run.scores["mean_r"])
    return scores


def draw(scores: Scores) -> Figure:
    figure, axes = panels(1, len(scores), 3.4, sharey=True)
    for panel, (subject, models) in zip(axes, sorted(scores.items()), strict=True):
        for model, colour in COLOURS.items():
            r = {lag: np.mean(each) for lag, each in sorted(models[model].items())}
            offline = r.pop(math.inf, None)
            panel.plot(list(r), list(r.values()), "o-", color=colour, lw=1.5, label=model)
            if offline is not None:
                panel.axhline(offline, color=colour, linestyle="--", label=f"{model}, offline")
        panel.set(title=subject, xlabel="model.lag (s)")
        panel.grid(axis="y", alpha=0.3)
    axes[0].set_ylabel("test r, mean over the fingers")
    return legend(figure)


if __name__ == "__main__":
    with styled():
        draw(collect(Path(sys.argv[1]))).savefig(sys.argv[2], dpi=100)
