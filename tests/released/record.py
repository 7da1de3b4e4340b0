"""Record what a release accepts and stores: `python tests/released/record.py FOLDER`.

Run it with that release importable, once, when it is released. It uses only the command line, the
public names and Lightning, and trains on simulated data.
"""

import argparse
import contextlib
import inspect
import json
import shutil
import sqlite3
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import yaml
from hydra import compose, initialize_config_module
from lightning import Trainer
from omegaconf import OmegaConf

import flextorch
from flextorch.cli import COMMANDS, main

SMALL = ["data.duration=60", "data.n_channels=4", "data.sfreq=400", "model.folds=2"]
# Each run is stopped after the first epoch of the phase that is named.
RUNS = {
    "lwr": ("end_to_end", "model=lwr model.epochs=3"),
    "snds": ("correction", "model=snds model.grid=8 model.epochs=2"),
    "multitask": ("multitask", "model=multitask model.lags=[0,0.1]"),
    "deep_lwr": (
        "networks",
        "model=deep_lwr model.members=1 model.width=4 model.window=1 model.steps=4 model.epochs=3",
    ),
    "net": ("net", "model=net +model.net.width=4 model.window=0.4 model.steps=4 model.epochs=3"),
    "detector": ("detector", "model=detector model.lags=[0,0.1]"),
    "linear": ("regression", "model=linear"),
    "supervised": ("gate", "model=lwr model.epochs=1 data.noise=harsh features.spatial=supervised"),
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def signatures():
    found = {
        n: signature(getattr(flextorch, n))
        for n in flextorch.__all__
        if "Error" not in n and "Warning" not in n and n != "Decoder"
    }
    found |= {f"nn.{n}": signature(getattr(flextorch.nn, n)) for n in flextorch.nn.__all__}
    for name in ("predict", "evaluate", "check", "stream", "frame_times", "save"):
        found[f"Decoder.{name}"] = signature(getattr(flextorch.Decoder, name))
    return found | {"Recording.crop": signature(flextorch.Recording.crop)}


def flags(command):
    """Its options, and then its positional arguments in order."""
    parsers = []

    def note(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with patch.object(argparse.ArgumentParser, "print_help", note), contextlib.suppress(SystemExit):
        main([command, "--help"])
    actions = parsers[0]._actions
    return {
        "options": [flag for action in actions for flag in action.option_strings],
        "positional": [action.nargs for action in actions if not action.option_strings],
    }


def leaves(tree, prefix=""):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def configurations():
    """For each option of each group, what it sets differently from the default, which is ''."""
    root = Path(flextorch.__file__).with_name("conf")
    paths = sorted([*root.glob("*/*.yaml"), *root.glob("model/observation/*.yaml")])
    options = [f"{path.parent.relative_to(root).as_posix()}={path.stem}" for path in paths]
    options = [f"model=snds {o}" if o.startswith("model/") else o for o in options]
    found = {}
    with initialize_config_module("flextorch.conf", version_base="1.3"):
        for option in ["", *options]:
            own = dict(leaves(OmegaConf.to_container(compose("train", option.split()))))
            usual = found.get("", {})
            found[option] = {k: v for k, v in own.items() if k not in usual or usual[k] != v}
    return found


def unfinished(folder, phase, options):
    """A run that was stopped, and in expected.json what it predicts when it is not."""
    command, whole = ["train", *SMALL, *options.split()], folder.with_name("whole")
    assert main([*command, f"run_dir={whole}"]) == 0
    expected = np.load(whole / "predictions.npz")["prediction"][::25].astype(float).round(4)
    shutil.rmtree(whole)
    save = Trainer.save_checkpoint

    def save_and_stop(trainer, path, *arguments, **options):
        save(trainer, path, *arguments, **options)
        if Path(path).stem == phase:
            raise KeyboardInterrupt

    with patch.object(Trainer, "save_checkpoint", save_and_stop):
        assert main([*command, f"run_dir={folder}"]) == 130
    (folder / "expected.json").write_text(json.dumps(expected.tolist()) + "\n")


def made_up(kind, faulty):
    """A minute of "signal" or "features" that no later version of NumPy can change."""
    rng, rate = np.random.RandomState(faulty), {"signal": 200, "features": 20}[kind]
    targets = np.sin(np.arange(60 * rate) / rate)[:, None].clip(0)
    x = rng.standard_normal((len(targets), 6)) + rng.standard_normal((len(targets), 1))
    x = x * (1 + targets * [2, 1, 0, 0, 0, 0]) if kind == "signal" else np.exp(x / 3 + targets)
    if faulty:
        x[10 * rate : 20 * rate, 1] = 0
        x[30 * rate :] *= 3
    return flextorch.Recording(**{kind: x}, sfreq=rate, targets=targets)


def repairing(folder):
    """Decoders, an export, and in outputs.json what each made of a dead channel and a gain."""
    folder.mkdir()
    outputs = {}
    for kind in ("signal", "features"):
        decoder = flextorch.fit(made_up(kind, False), "linear")
        decoder.save(folder / f"{kind}.safetensors")
        outputs[kind] = (
            decoder.predict(made_up(kind, True))[::10, 0].astype(float).round(4).tolist()
        )
    stored = folder / "features.safetensors"
    assert main(["export", str(stored), "-o", str(stored.with_suffix(".onnx"))]) == 0
    (folder / "outputs.json").write_text(json.dumps(outputs) + "\n")


def tidy(folder):
    """Keep what resuming needs, and nothing that depends on the machine."""
    with contextlib.closing(sqlite3.connect(folder / "sweep/study.db")) as study:
        dump = "\n".join(study.iterdump()).replace(f"{folder}/", "")
    (folder / "sweep/study.sql").write_text(dump + "\n")
    kept = ("config.yaml", "expected.json", "sweep.json", "study.sql")
    for path in sorted(folder.rglob("*"), reverse=True):
        if path.is_dir():
            if not any(path.iterdir()):
                path.rmdir()
        elif path.name == "config.yaml":
            config = yaml.safe_load(path.read_text()) | {"run_dir": path.parent.name}
            del config["data_hash"]
            path.write_text(yaml.safe_dump(config, sort_keys=False))
        elif path.name == "sweep.json":
            arguments = [a for a in json.loads(path.read_text()) if not a.startswith("run_dir")]
            path.write_text(json.dumps(arguments, indent=2) + "\n")
        elif path.name not in kept and (path.suffix != ".ckpt" or "sweep" in path.parts):
            path.unlink()


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir()
    for name, (phase, options) in RUNS.items():
        unfinished(folder / name, phase, options)
    sweep = ["sweep=lwr", *SMALL, "hydra.sweeper.n_trials=1", f"run_dir={folder / 'sweep'}"]
    assert main(["train", *sweep]) == 0
    tidy(folder)
    repairing(folder / "decoders")
    interface = {
        "names": flextorch.__all__,
        "signatures": signatures(),
        "commands": {command: flags(command) for command in COMMANDS if command != "train"},
        "configurations": configurations(),
    }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")
