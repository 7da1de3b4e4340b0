"""Training on one thread, with ten times the usual channels, rate, targets or length."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Cost, Row, command, saved, two_minutes

SIZES = {
    "the usual size": {},
    "640 channels": {"channels": 640},
    "10 kHz": {"sfreq": 10_000},
    "50 targets": {"targets": 50},
    "20 minutes": {"times": 10},
}


def run() -> Iterator[Row]:
    usual: dict[str, Cost] = {}
    for name, size in SIZES.items():
        with TemporaryDirectory() as folder:
            data = "data=file", f"data.path={saved(two_minutes(**size), Path(folder, 'a.npz'))}"
            for model in ("lwr", "deep_lwr", "snds"):
                options = f"model={model}", f"run_dir={Path(folder, model)}"
                cost = command("train", *data, *options, threads=1)
                base = usual.setdefault(model, cost)
                times, memory = cost.cpu_seconds / base.cpu_seconds, cost.memory / base.memory
                growth = f"{times:.1f} times the time, {memory:.1f} times the memory"
                yield Row(f"`{model}`, {name}", str(cost), "", growth if size else "")
