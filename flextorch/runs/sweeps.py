"""An Optuna sweep as a folder that can be continued, around Hydra's sweeper."""

import json
import re
import time
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from flextorch.configuration.composing import compose_config, composed
from flextorch.configuration.overrides import has_several_values, key_of, override, with_first_value
from flextorch.errors import InputError, require
from flextorch.runs.folder import CONFIG, RunFolder
from flextorch.system import files
from flextorch.system.json_values import flatten
from flextorch.system.shell import quoted

ARGUMENTS_FILE = "sweep.json"
MULTIRUN_FLAGS = ("-m", "--multirun")
# The groups whose defaults shape what a trial learns.
LEARNING_GROUPS = (
    "data.",
    "features.",
    "conditioning.",
    "model.",
    "postfilter.",
    "survey.",
    "cues.",
)


@dataclass(frozen=True)
class SweeperSettings:
    """What Hydra's configuration says of the sweep itself.

    Attributes:
        storage: The URL of Optuna's database.
        subdir: The name of a trial's folder, with its `${...}` still unresolved.
        logs: Where a cluster's jobs write their messages; None if they go to the terminal.
        n_trials: In all, including those that are done.
    """

    storage: str
    subdir: str
    logs: Path | None
    study_name: str
    n_trials: int
    seed: int | None


@dataclass(frozen=True)
class Sweep:
    """A study in a folder. `arguments` are the overrides that each of its trials gets."""

    folder: Path
    arguments: list[str]
    settings: SweeperSettings

    @classmethod
    def open(cls, arguments: list[str]) -> "Sweep":
        """Start the sweep that these overrides describe, or take it up where it stopped."""
        require("hydra_plugins.hydra_optuna_sweeper", "sweep", "sweep=...")
        arguments = [argument for argument in arguments if argument not in MULTIRUN_FLAGS]
        hydra = composed(_fixed_overrides(arguments), hydra=True).hydra
        space = [f"{key}={value}" for key, value in (hydra.sweeper.params or {}).items()]
        fixed = set(map(key_of, arguments))
        # A key that does not exist is refused here, before the folder is bound to it.
        composed(
            [*map(with_first_value, [*arguments, *(a for a in space if key_of(a) not in fixed)])]
        )
        folder = Path(hydra.sweep.dir).resolve()
        unresolved: Any = OmegaConf.to_container(hydra.sweep)
        settings = SweeperSettings(
            storage=hydra.sweeper.storage or _sqlite_url(folder / "study.db"),
            subdir=str(unresolved["subdir"]),
            logs=folder / ".submitit" if hydra.launcher.get("submitit_folder") else None,
            study_name=hydra.sweeper.study_name,
            n_trials=hydra.sweeper.n_trials,
            seed=hydra.sweeper.sampler.get("seed"),
        )
        swept = set(map(key_of, space))
        if is_sweep(folder) and _training_overrides(
            stored_arguments(folder)
        ) != _training_overrides(arguments):
            raise InputError(
                f"{folder} holds a sweep with other settings, whose trials would not be "
                "comparable. Choose another run_dir."
            )
        first = cls(folder, arguments, settings)._first_trial() if is_sweep(folder) else None
        files.write(folder / ARGUMENTS_FILE, json.dumps(arguments, indent=2))
        inherited = _keeping_first_defaults(first, arguments, swept) if first else []
        return cls(folder, [*arguments, *inherited], settings)

    def remaining(self) -> list[str] | None:
        """The overrides that run the trials still to do, or None if there are none."""
        trials = self._study().trials
        left = self.settings.n_trials - sum(trial.state.is_finished() for trial in trials)
        if left <= 0:
            return None
        own = {
            "hydra.sweep.dir": self.folder,
            # The time is taken now, so that a requeued trial finds its folder again.
            "hydra.sweep.subdir": re.sub(
                r"\$\{now:(.*?)\}", lambda now: time.strftime(now[1]), self.settings.subdir
            ),
            "hydra.sweeper.storage": self.settings.storage,
            "hydra.sweeper.n_trials": left,
        }
        if self.settings.seed is not None:
            # With its first seed, a continued study would draw its first trials again.
            own["hydra.sweeper.sampler.seed"] = self.settings.seed + len(trials)
        return [*self.arguments, *(override(key, value) for key, value in own.items())]

    def succeeded(self) -> list[Any]:
        return [trial for trial in self._study().trials if trial.state.name == "COMPLETE"]

    def summary(self, program: str) -> str:
        """The best validation score, and the command that trains and tests those settings."""
        if not (trials := self.succeeded()):
            where = f"in {logs}" if (logs := self.settings.logs) else "above"
            raise InputError(f"Every trial in {self.folder} failed. Their messages are {where}.")
        best = max(trials, key=lambda trial: trial.value)
        config = composed(_fixed_overrides(self.arguments))
        swept = set(map(key_of, best.params))
        model = [] if "model" in swept else [f"model={config.model.name}"]
        kept = [
            a
            for a in _training_overrides(self.arguments)
            if key_of(a) not in (*swept, "sweep", "model")
        ]
        chosen = [
            f"{key}={str(value).lower() if isinstance(value, bool) else value}"
            for key, value in best.params.items()
        ]
        command = " ".join(map(quoted, [*model, *kept, *chosen]))
        simulated = " on simulated data" if config.data.name == "simulated" else ""
        return (
            f"\nBest of {len(trials)} trials in {self.folder}: a validation score of "
            f"{best.value:.4f}{simulated}.\nNo trial saw the test span. To train and test the "
            f"winner:\n\n{program} {command}"
        )

    def _first_trial(self) -> dict[str, Any] | None:
        """The configuration of the study's first trial, by dotted keys.

        Other runs may lie in the same folder. A trial is known by a folder name that fits the
        sweep's pattern, and by holding values that the study drew.
        """
        drawn = [trial.params for trial in self._study().trials if trial.params]
        pattern = re.sub(r"\$\{.*?\}+", "*", self.settings.subdir)
        for path in sorted(self.folder.glob(f"{pattern}/{CONFIG}")):
            config = dict(flatten(RunFolder(path.parent).read_config(), "."))
            if any(_has_values(config, params) for params in drawn):
                return config
        return None

    def _study(self) -> Any:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        storage = self.settings.storage
        try:
            return optuna.create_study(
                storage,
                study_name=self.settings.study_name,
                direction="maximize",
                load_if_exists=True,
            )
        except Exception as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"The study at {storage} cannot be opened: {cause}") from error


def is_sweep(folder: Path) -> bool:
    return (folder / ARGUMENTS_FILE).is_file()


def stored_arguments(folder: Path) -> list[str]:
    """The overrides that continue the sweep in a folder."""
    stored = json.loads((folder / ARGUMENTS_FILE).read_text("utf-8"))
    kept = [a for a in stored if key_of(a) not in ("run_dir", "hydra.sweep.dir")]
    return [*kept, override("run_dir", folder)]


def _sqlite_url(path: Path) -> str:
    """A URI where a plain path fails: SQLAlchemy ends it at a ?, and Optuna fills in braces."""
    return (
        f"sqlite:///{path.as_uri()}?uri=true"
        if set("?{}") & set(str(path))
        else f"sqlite:///{path}"
    )


def _has_values(config: dict[str, Any], params: dict[str, Any]) -> bool:
    """Whether a flat configuration holds the values that a trial drew.

    Only single values are compared. A list, or the choice of a group, has no one key to compare.
    """
    own = [(config[key_of(key)], value) for key, value in params.items() if key_of(key) in config]
    single = [(a, b) for a, b in own if isinstance(a, str | int | float)]
    return all(a == b or str(a).lower() == str(b).lower() for a, b in single)


def _keeping_first_defaults(
    first: dict[str, Any], arguments: list[str], swept: set[str]
) -> list[str]:
    """Overrides that undo the defaults that a later release has changed or added.

    Trials are comparable only if all of them have the defaults of the `first`. Keys that the user
    gives or sweeps are left alone.
    """
    now = dict(flatten(compose_config(_fixed_overrides(arguments)), "."))
    given = tuple(f"{key}." for key in (*swept, *map(key_of, arguments)) if "." in key)
    known = {node for key in first for node in _prefixes(key)}

    def undone(key: str) -> str:
        """The override that restores a key. A new node is deleted whole, so none is left empty."""
        node = next(
            node for node in _prefixes(key) if node in first or node not in known or node == key
        )
        return override(node, first[node]) if node in first else f"~{node}"

    changed = [
        key
        for key, value in now.items()
        if key.startswith(LEARNING_GROUPS) and not f"{key}.".startswith(given)
        # Hydra cannot delete a key that is null, which is also what its absence means.
        if first.get(key) != value
    ]
    return list(dict.fromkeys(map(undone, changed)))


def _prefixes(key: str) -> list[str]:
    """'a.b.c' gives a, a.b and a.b.c."""
    return list(accumulate(key.split("."), "{}.{}".format))


def _training_overrides(arguments: list[str]) -> list[str]:
    """The overrides that say what is trained, without those that say how the sweep is run."""
    return [a for a in arguments if not key_of(a).startswith(("hydra", "run_dir", "test", "cache"))]


def _fixed_overrides(arguments: list[str]) -> list[str]:
    """The overrides that give one value, without those that add to the search space."""
    return [argument for argument in arguments if not has_several_values(argument)]
