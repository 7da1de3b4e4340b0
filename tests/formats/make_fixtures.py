"""Write the fixtures of the current format version: `python -m tests.formats.make_fixtures`.

A small decoder of each model, trained on simulated data, with its outputs for a fixed input, and
one run to resume. Those that exist are left alone: they stand for what users have stored.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import yaml

import flextorch
from flextorch.cli import main
from flextorch.decoding.decoder import FORMAT_VERSION

SMALL = "data.duration=100 data.n_channels=4 data.sfreq=400"
CASES = {
    "linear": "model=linear postfilter=lms features.notch=60 conditioning.lags=[0.08]",
    "lwr": "model=lwr",
    "pace": "model=pace features=ar",
    "kalman": "model=kalman",
    "snds": "model=snds model.grid=12 model.epochs=1 model.lag=0.2",
    "snds-by-finger": "experiment=wang2011 model.grid=8 model.inference=grid test=false",
    "deep_lwr": "model=deep_lwr model.folds=2 model.members=1 model.width=4 model.epochs=1",
    "net": "model=net model.folds=2 +model.net.width=4 model.epochs=1 features=raw model.gate=true",
    "detector": "model=detector features=gabor",
    "multitask": "model=multitask",
    "discriminator": "model=discriminator",
    "xcorr": "model=xcorr",
    "tangent": "model=tangent",
}


def outputs(decoder, events):
    """For an input that no later version of NumPy or of the simulator can change."""
    shape = round(8 * decoder.sfreq), len(decoder.channel_names)
    signal = decoder.about["amplitude"] * np.random.RandomState(0).standard_normal(shape)
    marks = flextorch.Events([1.0, 3.0], events) if events else None
    recording = flextorch.Recording(signal=signal, sfreq=decoder.sfreq, events=marks)
    return decoder.predict(recording)[::-20]


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"v{FORMAT_VERSION}")
    for name, case in CASES.items():
        if (folder / f"{name}.json").exists():
            continue
        with tempfile.TemporaryDirectory() as run:
            assert main(["train", *SMALL.split(), *case.split(), f"run_dir={run}"]) == 0
            decoder = flextorch.load(run)
            decoder.save(folder / f"{name}.safetensors")
            events = decoder.output_names[:2] if name in ("xcorr", "tangent") else None
            expected = {"events": events, "outputs": outputs(decoder, events).round(5).tolist()}
            (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")
            if name == "lwr":
                shutil.copytree(Path(run, "checkpoints"), folder / "run/checkpoints")
                shutil.copy(Path(run, "metrics.json"), folder / "run")
                config = yaml.safe_load(Path(run, "config.yaml").read_text()) | {"run_dir": "run"}
                # The simulated signal may differ in its last bit on another processor.
                del config["data_hash"]
                (folder / "run/config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
