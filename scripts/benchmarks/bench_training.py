"""The slowest models on one real subject, from command to report."""

import sys
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from harness import Row, command, real_data

MODELS = "multitask", "deep_lwr", "deep_lwr model.causal=false"


def run() -> Iterator[Row]:
    if (folder := real_data()) is None:
        print("Skipping the real subject: FLEXTORCH_TEST_DATA is not set.", file=sys.stderr)
        return
    data = "data=file", f"data.path={folder}/finger_features/subject3.npz"
    for model in MODELS:
        with TemporaryDirectory() as run_dir:
            elapsed, _ = command("train", *f"model={model}".split(), *data, f"run_dir={run_dir}")
        job = f"`{model}`, command to report, one real subject"
        yield Row(job, f"{elapsed:.0f} s")
