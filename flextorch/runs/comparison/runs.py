"""Finding finished runs, and grouping those that differ only in their seed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.evaluation.task import mean_defined
from flextorch.report.tables import cell_text
from flextorch.runs.comparison.subjects import joined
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

# Settings that keep a part of the data. Without a value they keep all, as earlier releases did.
PARTS = "split.train_seconds", "features.electrodes", "features.kinds"
# Options of the `data` group that read some channels of the same files.
CHANNELS = "channels", "exclude"

Key = TypeVar("Key")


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
    def split(self) -> dict[str, Any]:
        """What was tested on. How much of the rest was trained on is a setting."""
        return {k: v for k, v in self.protocol["split"].items() if f"split.{k}" not in PARTS}

    @cached_property
    def options(self) -> dict[str, Any]:
        """The whole configuration, by its dotted keys."""
        return dict.fromkeys(PARTS) | dict(flatten(self.config, "."))

    def option(self, key: str) -> Any:
        """The value of a key, or the name of a group's choice."""
        return self.options.get(key, self.options.get(f"{key}.name"))

    @property
    def settings(self) -> dict[str, Any]:
        """The options that make it the model that it is, by their dotted keys."""
        return {
            key: value
            for key, value in self.options.items()
            if key in PARTS or not any(_within(key, name) for name in NOT_OF_THE_MODEL)
            if not key.endswith("_target_")
        }

    @property
    def reading(self) -> dict[str, Any]:
        """The options that say which data were read, and how."""
        return {f"data.{k}": v for k, v in self.config["data"].items() if k not in NOT_OF_THE_DATA}

    @property
    def columns(self) -> list[str]:
        """The `column_marks` of its data. A run of an earlier release has none."""
        return list(self.protocol.get("columns", "").split())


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

    @property
    def interval(self) -> tuple[float, float]:
        """Each run's own 95% interval, averaged."""
        ends = self.values("_interval")
        if ends.ndim < 2:
            return math.nan, math.nan
        return mean_defined(ends[:, 0]), mean_defined(ends[:, 1])

    @property
    def chance(self) -> float:
        return mean_defined(self.values("_chance"))

    @property
    def lookahead(self) -> str:
        seconds = self.runs[0].protocol["lookahead"]
        return "unbounded" if seconds is None else f"{seconds:.3g}"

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


def group(runs: Sequence[Run], apart: str = "") -> list[Group]:
    """The values of the option `apart` are other groups, but are left out of the labels."""
    subjects = _subjects(runs)
    names, models = _subject_labels(subjects, apart), _model_labels(subjects, apart)
    members: dict[tuple[str, str, str, str], dict[int, Run]] = defaultdict(dict)
    for run in runs:
        seeds = members[names[run], models[run], run.span, repr(run.option(apart))]
        if (first := seeds.setdefault(run.protocol["seed"], run)) is not run:
            warn(f"Left out: {run.path} repeats {first.path}, with the same seed.")
    return [
        Group(model, subject, list(seeds.values()))
        for (subject, model, *_), seeds in sorted(members.items())
    ]


def _within(key: str, node: str) -> bool:
    return key == node or key.startswith(f"{node}.")


def _subjects(runs: Sequence[Run]) -> list[list[Run]]:
    """Runs whose scores can be paired: of one recording, or some channels of it, and one split.

    The run that read the most columns comes first.
    """

    def files(run: Run) -> str:
        return repr({k: v for k, v in run.config["data"].items() if k not in CHANNELS})

    narrowed = {files(run) for run in runs if any(map(run.config["data"].get, CHANNELS))}

    def marks(run: Run) -> set[str]:
        own = [run.protocol["data_hash"], *run.columns, *({files(run)} & narrowed)]
        test = repr((run.split, run.protocol["name"]))
        return {mark + test for mark in own}

    runs, subjects = sorted(runs, key=lambda run: -len(run.columns)), defaultdict(list)
    for run, number in zip(runs, joined(list(map(marks, runs))), strict=True):
        subjects[number].append(run)
    return list(subjects.values())


def _reading_settings(subjects: Sequence[Sequence[Run]]) -> set[str]:
    """The options of the data that read one subject in several ways."""
    return {
        key
        for first, *others in subjects
        for run in others
        if run.protocol["data_hash"] != first.protocol["data_hash"]
        for key in run.reading | first.reading
        if run.reading.get(key) != first.reading.get(key)
    }


def _model_labels(subjects: Sequence[Sequence[Run]], apart: str) -> dict[Run, str]:
    """A label for each run: its model, and the settings that differ among that model's runs."""
    names, settings, keys = {}, {}, sorted(_reading_settings(subjects))
    for runs in subjects:
        ways: dict[str, dict[str, str | None]] = defaultdict(dict)
        for run in runs:
            paper, reading = run.protocol["experiment"], {k: run.reading.get(k) for k in keys}
            names[run] = "all" if _within("model.name", apart) else run.protocol["model"]
            names[run] += f" ({paper})" if paper else ""
            # Other data under the same options come from a file that was cut.
            files = ways[repr(reading)]
            name = Path(run.protocol["sources"][0]).name
            name += f"#{len(files) + 1}" * (name in files.values())
            reading["data.path"] = files.setdefault(
                run.protocol["data_hash"], name if files else None
            )
            settings[run] = {
                k: v for k, v in (run.settings | reading).items() if not _within(k, apart)
            }
    return _with_differences(names, settings, (*PARTS, *keys, "data.path"))


def _subject_labels(subjects: Sequence[Sequence[Run]], apart: str) -> dict[Run, str]:
    """Its data, then settings or a number if that is ambiguous."""
    names, choices, details, of_the_model = {}, {}, {}, _reading_settings(subjects)
    for run, *_ in subjects:
        data, protocol = run.config["data"], run.protocol
        name = data["name"] if "path" not in data else Path(protocol["sources"][0]).stem
        if data.get("subject") is not None:
            name += f" {data['subject']}"
        if protocol["simulated"] and name != "simulated":
            name += " (simulated)"
        names[run], split = name, run.split
        reading = run.reading | {"split": split.get("name")}
        choices[run] = {k: v for k, v in reading.items() if k not in (*of_the_model, apart)}
        plain = {f"split.{k}": v for k, v in split.items() if not isinstance(v, list | dict)}
        details[run] = {k: v for k, v in plain.items() if not _within(k, apart)}
    labels = _with_differences(_with_differences(names, choices), details)
    numbered: dict[Run, str] = {}
    values = [{repr(run.option(apart)) for run in runs} for runs in subjects]
    for runs, own in zip(subjects, values, strict=True):
        label = labels[runs[0]]
        each = zip(subjects, values, strict=True)
        same = [other[0] for other, theirs in each if labels[other[0]] == label and own & theirs]
        numbered |= dict.fromkeys(
            runs, f"{label} #{same.index(runs[0]) + 1}" if same[1:] else label
        )
    return numbered


def _with_differences(
    names: dict[Key, str], settings: dict[Key, dict[str, Any]], parts: Sequence[str] = ()
) -> dict[Key, str]:
    """Each name, followed by the settings in which it differs from others of the same name.

    Settings that keep `parts` of the data are shown if any other lacks them, whatever its name.
    """
    labels = {}
    for item, name in names.items():
        namesakes = [settings[other] for other in names if names[other] == name]
        # A setting that only some have follows from another choice, which is shown instead.
        differing = (
            f"{key.removesuffix('.name')}={value}".replace(" ", "")
            for key, value in settings[item].items()
            if any(
                other.get(key, value) != value
                for other in (settings.values() if key in parts else namesakes)
            )
            if value is not None or key not in parts
        )
        labels[item] = " ".join([name, *differing])
    return labels


def seed_deviation(values: np.ndarray) -> float:
    """The sample standard deviation of the finite values; NaN with fewer than two."""
    defined = values[np.isfinite(values)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else math.nan


def over_seeds(values: np.ndarray) -> str:
    deviation = seed_deviation(values)
    spread = f" ± {deviation:.3f}" if math.isfinite(deviation) else ""
    return cell_text(mean_defined(values)) + spread
