"""Record what Weka's PaceRegression predicts on a seeded problem. Weka runs as a black box.

python tests/numerics/weka/make_fixture.py
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

JAR = Path("/usr/share/java/weka.jar")
FIXTURE = Path(__file__).with_name("predictions.json")
# Weka's subset, pace2 and pace4 depart from their definitions, so they are no oracle.
ESTIMATORS = ("eb", "nested", "pace6", "ols", "olsc", "aic", "bic", "ric")


def problem():
    """Training inputs, their targets and test inputs: correlated columns, strong to useless."""
    rng = np.random.RandomState(0)  # NumPy keeps this generator's stream the same for ever.
    x = rng.standard_normal((320, 40)) + 0.7 * rng.standard_normal((320, 1)) + rng.rand(40)
    weights = np.concatenate([[30, -12, 6], 1.5 * rng.standard_normal(17), np.zeros(20)])
    y = 4 + x @ rng.permutation(weights) + 10 * rng.standard_normal(320)
    return x[:300], y[:300], x[300:]


def write_arff(path, x, y):
    attributes = "".join(f"@attribute a{i} numeric\n" for i in range(x.shape[1] + 1))
    header = f"@relation problem\n{attributes}@data"
    np.savetxt(path, np.column_stack([x, y]), "%.17g", ",", header=header, comments="")


def weka_predictions(train, test, estimator):
    """For the rows of one ARFF file after training on another, to three decimals."""
    command = ["java", "-cp", JAR, "weka.classifiers.functions.PaceRegression", "-E", estimator]
    done = subprocess.run(
        [*command, "-t", train, "-T", test, "-p", "0"], capture_output=True, text=True, check=True
    )
    rows = [line.split() for line in done.stdout.splitlines()]
    return [float(row[2]) for row in rows if row and row[0].isdigit()]


if __name__ == "__main__":
    x, y, unseen = problem()
    with tempfile.TemporaryDirectory() as folder:
        train, test = Path(folder, "train.arff"), Path(folder, "test.arff")
        write_arff(train, x, y)
        write_arff(test, unseen, np.zeros(len(unseen)))
        lines = [f' "{e}": {json.dumps(weka_predictions(train, test, e))}' for e in ESTIMATORS]
    FIXTURE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
