"""Finding finished runs, and grouping those that differ only in their seed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.runs.folder import METRICS, RunFolder
from flextorch.system.json_values import flatten

# Settings that do not make another model: they say where, on what data, or from what seed it ran.
INCIDENTAL = (
    *("seed", "run_dir", "test", "cache", "data", "data_hash", "split"),
    *("trainer.accelerator", "trainer.devices", "trainer.strategy"),
)
# Options of the `data` group that say where the data lie, or that repeat another choice.
NOT_OF_THE_DATA = ("_target_", "path", "target_path", "root", "paradigm", "paper")
# By split and span: scores that do not belong in one table with the usual ones.
SPANS_APART = {
    ("sessions", "test"): "cross-session test",
    ("calibration", "validation"): "calibration",
}

Key = TypeVar("Key")
TaskKey = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Run:
    path: Path
    metrics: dict[str, Any]
    config: dict[str, Any]

    @property
    def protocol(self) -> dict[str, Any]:
        return dict(self.metrics["protocol"])

    @property
    def span(self) -> str:
        return "test" if self.metrics["test"] else "validation"

    @property
    def scores(self) -> dict[str, Any]:
        return dict(self.metrics[self.span])

    @property
    def task(self) -> TaskKey:
        """What must be equal for two runs to be paired: the data, the split and the protocol."""
        protocol = self.protocol
        return protocol["data_hash"], repr(protocol["split"]), protocol["name"]

    @property
    def settings(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in flatten(self.config, ".")
            if not any(key == name or key.startswith(f"{name}.") for name in INCIDENTAL)
            and not key.endswith("_target_")
        }


@dataclass(frozen=True, eq=False)
class Group:
    """One model on one subject, over its seeds."""

    model: str
    subject: str
    runs: list[Run]

    @property
    def headline(self) -> str:
        return str(self.runs[0].protocol["headline"])

    @property
    def section(self) -> tuple[str, str, str]:
        """Scores are comparable only within one: the metric, the span, and the causality."""
        timing = "causal" if self.runs[0].protocol["causal"] else "offline"
        span = self.runs[0].span
        span = SPANS_APART.get((self.runs[0].protocol["split"].get("name"), span), span)
        return self.headline.removeprefix("mean_"), span, timing

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """Each finger's score for each seed; empty where the metric is not one a finger."""
        each: list[Any] = [run.scores.get(self.section[0]) for run in self.runs]
        if not isinstance(each[0], dict):
            return {}
        return {name: np.array([own[name] for own in each], float) for name in each[0]}

    def values(self, suffix: str = "") -> np.ndarray:
        """The headline score, or a figure that comes with it, for each seed. NaN if undefined."""
        return np.array([run.scores.get(self.headline + suffix) for run in self.runs], float)


def find_runs(folders: Iterable[Path]) -> list[Run]:
    found: dict[Path, Run] = {}
    folders = list(folders)
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give folders that hold runs.")
        for path in sorted(folder.rglob(METRICS)):
            try:
                found[path.resolve()] = read_run(path.parent)
            except InputError as error:
                warn(f"Left out: {error}")
    if not found:
        raise InputError(f"There is no finished run below {', '.join(map(str, folders))}.")
    return list(found.values())


def read_run(path: Path) -> Run:
    folder = RunFolder(path)
    metrics = folder.read_metrics()
    if not {"validation", "test", "protocol"} <= metrics.keys():
        raise InputError(f"{path / METRICS} was not written by flextorch.")
    if not (metrics["validation"] or metrics["test"]):
        raise InputError(f"{path} has no scores.")
    return Run(path, metrics, folder.read_config())


def group(runs: Sequence[Run]) -> list[Group]:
    models, subjects = _model_labels(runs), _subject_labels(runs)
    members: dict[tuple[str, str, str], dict[int, Run]] = defaultdict(dict)
    for run in runs:
        seeds = members[subjects[run.task], models[run], run.span]
        if (first := seeds.setdefault(run.protocol["seed"], run)) is not run:
            warn(f"Left out: {run.path} repeats {first.path}, with the same seed.")
    return [
        Group(model, subject, list(seeds.values()))
        for (subject, model, _), seeds in sorted(members.items())
    ]


def _model_labels(runs: Sequence[Run]) -> dict[Run, str]:
    """A model's name, and the settings in which its runs differ."""
    names = {}
    for run in runs:
        paper = run.protocol["experiment"]
        names[run] = run.protocol["model"] + (f" ({paper})" if paper else "")
    return _told_apart(names, {run: run.settings for run in runs})


def _subject_labels(runs: Sequence[Run]) -> dict[TaskKey, str]:
    """A name for each task, with the settings or else a number that tell namesakes apart."""
    names, choices, details = {}, {}, {}
    for run in runs:
        data, protocol = run.config["data"], run.protocol
        name = data["name"] if "path" not in data else Path(protocol["sources"][0]).stem
        if data.get("subject") is not None:
            name += f" {data['subject']}"
        if protocol["simulated"] and name != "simulated":
            name += " (simulated)"
        names[run.task], split = name, protocol["split"]
        choices[run.task] = {f"data.{k}": v for k, v in data.items() if k not in NOT_OF_THE_DATA}
        choices[run.task]["split"] = split.get("name")
        details[run.task] = {
            f"split.{k}": v for k, v in split.items() if not isinstance(v, list | dict)
        }
    labels = _told_apart(_told_apart(names, choices), details)
    twins = {task: [other for other in labels if labels[other] == labels[task]] for task in labels}
    return {
        task: f"{label} #{twins[task].index(task) + 1}" if len(twins[task]) > 1 else label
        for task, label in labels.items()
    }


def _told_apart(names: dict[Key, str], settings: dict[Key, dict[str, Any]]) -> dict[Key, str]:
    """Each name, followed by the settings in which it differs from a namesake."""
    labels = {}
    for item, name in names.items():
        namesakes = [settings[other] for other in names if names[other] == name]
        # A setting that only some have goes with a choice that is itself shown.
        differing = (
            f"{key.removesuffix('.name')}={value}".replace(" ", "")
            for key, value in settings[item].items()
            if any(other.get(key, value) != value for other in namesakes)
        )
        labels[item] = " ".join([name, *differing])
    return labels


def mean(values: np.ndarray) -> float:
    defined = values[np.isfinite(values)]
    return float(defined.mean()) if len(defined) else math.nan


def spread(values: np.ndarray) -> float:
    defined = values[np.isfinite(values)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else math.nan
