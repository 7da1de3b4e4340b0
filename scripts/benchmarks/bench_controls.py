"""The controls' share of a run, both measured in CPU time within that run."""

import io
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from harness import Row, real_data, ten_minutes

import flextorch
from flextorch import Recording
from flextorch.training.inputs import controls


def run() -> Iterator[Row]:
    yield share("`lwr` on 2 minutes", ten_minutes().crop(0, 120), "lwr")
    yield share("`linear` on 10 minutes", ten_minutes(), "linear")
    if data := real_data():
        features = flextorch.read(data / "finger_features/subject1.npz")
        yield share("`linear` on 5 minutes of real features", features, "linear")


def share(job: str, recording: Recording, model: str) -> Row:
    """The run is counted from the split to the report, without the imports and the reading."""
    probe, spent = controls.probe_inputs, []

    def timed(*arguments: Any) -> Any:
        started = time.process_time()
        found = probe(*arguments)
        spent.append(time.process_time() - started)
        return found

    with (
        TemporaryDirectory() as folder,
        patch.object(controls, "probe_inputs", timed),
        redirect_stdout(io.StringIO()),
    ):
        started = time.process_time()
        flextorch.fit(recording, model, run_dir=folder, split="holdout")
        whole = time.process_time() - started
    ours, rest = f"{sum(spent):.2f} CPU s", f"the whole run: {whole:.1f} CPU s"
    return Row(f"the controls of {job}", ours, rest, f"{sum(spent) / whole:.1%} of it")
