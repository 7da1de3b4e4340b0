"""How far `deep_lwr`'s test r moves with the seed and with less training, for docs/results.md.

    python scripts/benchmarks/seeds.py DATA [SECONDS...]

The test span is each human subject's last third. Training has the SECONDS before it, or all.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from raw_signal import row

import flextorch

SEEDS, GAP = (0, 1, 2), 2.0

if __name__ == "__main__":
    for seconds in map(float, sys.argv[2:] or ["inf", "120"]):
        for subject in (1, 3):
            whole = flextorch.read(Path(sys.argv[1], f"finger_features/subject{subject}.npz"))
            start = whole.duration * 2 / 3
            training = whole.crop(max(0.0, start - GAP - seconds), start - GAP)
            test = replace(whole, bad_spans=[(0, start)])
            decoders = (flextorch.fit(training, "deep_lwr", seed=seed) for seed in SEEDS)
            r = [decoder.evaluate(test)["mean_r"] for decoder in decoders]
            row(subject, training.duration, *r, float(np.mean(r)), float(np.std(r, ddof=1)))
