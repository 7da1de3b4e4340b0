"""Finding finished runs, and grouping those that differ only in their seed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.runs.folder import METRICS, RunFolder
from flextorch.system.json_values import flatten

# Settings that do not make another model: they say where, on what data, or from what seed it ran.
NOT_OF_THE_MODEL = (
    *("seed", "run_dir", "test", "cache", "data", "data_hash", "split"),
    *("trainer.accelerator", "trainer.devices", "trainer.strategy"),
)
# Options of the `data` group that say where the data lie, or that repeat another choice.
NOT_OF_THE_DATA = ("_target_", "path", "target_path", "root", "paradigm", "paper")
# By split and span: scores that do not belong in one table with the usual ones.
SPECIAL_SPANS = {
    ("sessions", "test"): "cross-session test",
    ("calibration", "validation"): "calibration",
}

Key = TypeVar("Key")


class Benchmark(NamedTuple):
    """What must be equal for the scores of two runs to be paired."""

    data_hash: str
    split: str
    protocol: str


class Section(NamedTuple):
    """What must be equal for scores to stand in one table.

    Attributes:
        span: What was scored: "test", "validation", or one of `SPECIAL_SPANS`.
        timing: "causal", or "offline" for a decoder that looks ahead.
    """

    metric: str
    span: str
    timing: str


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run: its folder, its metrics.json and its configuration."""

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
    def failed_controls(self) -> list[str]:
        """Their warnings. A run of an earlier release has no controls."""
        return [c["warning"] for c in self.metrics.get("controls", {}).values() if c["warning"]]

    @property
    def benchmark(self) -> Benchmark:
        protocol = self.protocol
        return Benchmark(protocol["data_hash"], repr(protocol["split"]), protocol["name"])

    @property
    def settings(self) -> dict[str, Any]:
        """The options that make it the model that it is, by their dotted keys."""
        return {
            key: value
            for key, value in flatten(self.config, ".")
            if not any(key == name or key.startswith(f"{name}.") for name in NOT_OF_THE_MODEL)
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
    def failed_controls(self) -> list[str]:
        """Those of the first seed that has any. No control depends on the seed."""
        return next((run.failed_controls for run in self.runs if run.failed_controls), [])

    @property
    def section(self) -> Section:
        timing = "causal" if self.runs[0].protocol["causal"] else "offline"
        span = self.runs[0].span
        span = SPECIAL_SPANS.get((self.runs[0].protocol["split"].get("name"), span), span)
        return Section(self.headline.removeprefix("mean_"), span, timing)

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """Each finger's score for each seed. Empty for a metric without one for each finger."""
        each: list[Any] = [run.scores.get(self.section.metric) for run in self.runs]
        if not isinstance(each[0], dict):
            return {}
        return {name: np.array([own[name] for own in each], float) for name in each[0]}

    def values(self, suffix: str = "") -> np.ndarray:
        """For each seed, the headline score, or with a `suffix` its "_interval" or "_chance"."""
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
        seeds = members[subjects[run.benchmark], models[run], run.span]
        if (first := seeds.setdefault(run.protocol["seed"], run)) is not run:
            warn(f"Left out: {run.path} repeats {first.path}, with the same seed.")
    return [
        Group(model, subject, list(seeds.values()))
        for (subject, model, _), seeds in sorted(members.items())
    ]


def _model_labels(runs: Sequence[Run]) -> dict[Run, str]:
    """A label for each run: its model, and the settings that differ among that model's runs."""
    names = {}
    for run in runs:
        paper = run.protocol["experiment"]
        names[run] = run.protocol["model"] + (f" ({paper})" if paper else "")
    return _with_differences(names, {run: run.settings for run in runs})


def _subject_labels(runs: Sequence[Run]) -> dict[Benchmark, str]:
    """A label for each benchmark: its data, then settings or a number if that is ambiguous."""
    names, choices, details = {}, {}, {}
    for run in runs:
        data, protocol = run.config["data"], run.protocol
        name = data["name"] if "path" not in data else Path(protocol["sources"][0]).stem
        if data.get("subject") is not None:
            name += f" {data['subject']}"
        if protocol["simulated"] and name != "simulated":
            name += " (simulated)"
        names[run.benchmark], split = name, protocol["split"]
        choices[run.benchmark] = {
            f"data.{k}": v for k, v in data.items() if k not in NOT_OF_THE_DATA
        }
        choices[run.benchmark]["split"] = split.get("name")
        details[run.benchmark] = {
            f"split.{k}": v for k, v in split.items() if not isinstance(v, list | dict)
        }
    labels = _with_differences(_with_differences(names, choices), details)
    same_label = {
        benchmark: [other for other in labels if labels[other] == labels[benchmark]]
        for benchmark in labels
    }
    return {
        benchmark: f"{label} #{same_label[benchmark].index(benchmark) + 1}"
        if len(same_label[benchmark]) > 1
        else label
        for benchmark, label in labels.items()
    }


def _with_differences(names: dict[Key, str], settings: dict[Key, dict[str, Any]]) -> dict[Key, str]:
    """Each name, followed by the settings in which it differs from others of the same name."""
    labels = {}
    for item, name in names.items():
        namesakes = [settings[other] for other in names if names[other] == name]
        # A setting that only some have follows from another choice, which is shown instead.
        differing = (
            f"{key.removesuffix('.name')}={value}".replace(" ", "")
            for key, value in settings[item].items()
            if any(other.get(key, value) != value for other in namesakes)
        )
        labels[item] = " ".join([name, *differing])
    return labels


def seed_deviation(values: np.ndarray) -> float:
    """The sample standard deviation of the finite values; NaN with fewer than two."""
    defined = values[np.isfinite(values)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else math.nan
