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
from flextorch.configuration.overrides import is_range, key_of, one_value, override
from flextorch.errors import InputError, require
from flextorch.runs.folder import CONFIG, RunFolder
from flextorch.system import files
from flextorch.system.json_values import flatten
from flextorch.system.shell import quoted

ARGUMENTS = "sweep.json"
MULTIRUN_FLAGS = ("-m", "--multirun")
# The groups whose defaults shape what a trial learns.
LEARNED = ("data.", "features.", "conditioning.", "model.", "postfilter.", "survey.")


@dataclass(frozen=True)
class Sweep:
    """`arguments` are the user's overrides, and `settings` are the options of Hydra's sweeper."""

    folder: Path
    arguments: list[str]
    settings: dict[str, Any]

    @classmethod
    def open(cls, arguments: list[str]) -> "Sweep":
        """Start the sweep that these overrides describe, or take it up where it stopped."""
        require("hydra_plugins.hydra_optuna_sweeper", "sweep", "sweep=...")
        arguments = [argument for argument in arguments if argument not in MULTIRUN_FLAGS]
        hydra = composed(_single(arguments), hydra=True).hydra
        space = [f"{key}={value}" for key, value in (hydra.sweeper.params or {}).items()]
        fixed = set(map(key_of, arguments))
        # A key that does not exist is refused here, before the folder is bound to it.
        composed([*map(one_value, [*arguments, *(a for a in space if key_of(a) not in fixed)])])
        folder = Path(hydra.sweep.dir).resolve()
        unresolved: Any = OmegaConf.to_container(hydra.sweep)
        settings = {
            "storage": hydra.sweeper.storage or _sqlite_url(folder / "study.db"),
            "subdir": unresolved["subdir"],
            "logs": hydra.launcher.get("submitit_folder") and folder / ".submitit",
            "study_name": hydra.sweeper.study_name,
            "n_trials": hydra.sweeper.n_trials,
            "seed": hydra.sweeper.sampler.get("seed"),
        }
        swept = set(map(key_of, space))
        if is_sweep(folder) and _problem(stored_arguments(folder)) != _problem(arguments):
            raise InputError(
                f"{folder} holds a sweep with other settings, whose trials would not be "
                "comparable. Choose another run_dir."
            )
        first = cls(folder, arguments, settings)._first_trial() if is_sweep(folder) else None
        files.write(folder / ARGUMENTS, json.dumps(arguments, indent=2))
        inherited = _first_defaults(first, arguments, swept) if first else []
        return cls(folder, [*arguments, *inherited], settings)

    def remaining(self) -> list[str] | None:
        """The overrides that run the trials still to do, or None if there are none."""
        trials = self._study().trials
        left = self.settings["n_trials"] - sum(trial.state.is_finished() for trial in trials)
        if left <= 0:
            return None
        own = {
            "hydra.sweep.dir": self.folder,
            # The time is taken now, so that a requeued trial finds its folder again.
            "hydra.sweep.subdir": re.sub(
                r"\$\{now:(.*?)\}", lambda now: time.strftime(now[1]), str(self.settings["subdir"])
            ),
            "hydra.sweeper.storage": self.settings["storage"],
            "hydra.sweeper.n_trials": left,
        }
        if self.settings["seed"] is not None:
            # With its first seed, a continued study would draw its first trials again.
            own["hydra.sweeper.sampler.seed"] = self.settings["seed"] + len(trials)
        return [*self.arguments, *(override(key, value) for key, value in own.items())]

    def succeeded(self) -> list[Any]:
        return [trial for trial in self._study().trials if trial.state.name == "COMPLETE"]

    def summary(self, program: str) -> str:
        """The best validation score, and the command that trains and tests those settings."""
        if not (trials := self.succeeded()):
            where = f"in {logs}" if (logs := self.settings["logs"]) else "above"
            raise InputError(f"Every trial in {self.folder} failed. Their messages are {where}.")
        best = max(trials, key=lambda trial: trial.value)
        config = composed(_single(self.arguments))
        swept = set(map(key_of, best.params))
        model = [] if "model" in swept else [f"model={config.model.name}"]
        kept = [a for a in _problem(self.arguments) if key_of(a) not in (*swept, "sweep", "model")]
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
        """The flat configuration of its first trial. Other runs may lie in the same folder.

        A trial's folder is named as the sweep names them, and holds values that the study drew.
        """
        drawn = [trial.params for trial in self._study().trials if trial.params]
        pattern = re.sub(r"\$\{.*?\}+", "*", str(self.settings["subdir"]))
        for path in sorted(self.folder.glob(f"{pattern}/{CONFIG}")):
            config = dict(flatten(RunFolder(path.parent).read_config(), "."))
            if any(_has_values(config, params) for params in drawn):
                return config
        return None

    def _study(self) -> Any:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        storage = self.settings["storage"]
        try:
            return optuna.create_study(
                storage,
                study_name=self.settings["study_name"],
                direction="maximize",
                load_if_exists=True,
            )
        except Exception as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"The study at {storage} cannot be opened: {cause}") from error


def is_sweep(folder: Path) -> bool:
    return (folder / ARGUMENTS).is_file()


def stored_arguments(folder: Path) -> list[str]:
    """The overrides that continue the sweep in a folder."""
    stored = json.loads((folder / ARGUMENTS).read_text("utf-8"))
    kept = [a for a in stored if key_of(a) not in ("run_dir", "hydra.sweep.dir")]
    return [*kept, override("run_dir", folder)]


def _sqlite_url(path: Path) -> str:
    """SQLAlchemy ends a plain path at a question mark, and Optuna fills in braces."""
    return (
        f"sqlite:///{path.as_uri()}?uri=true"
        if set("?{}") & set(str(path))
        else f"sqlite:///{path}"
    )


def _has_values(config: dict[str, Any], params: dict[str, Any]) -> bool:
    """The choice of a group, and a list, are no single keys, and say nothing."""
    own = [(config[key_of(key)], value) for key, value in params.items() if key_of(key) in config]
    single = [(a, b) for a, b in own if isinstance(a, str | int | float)]
    return all(a == b or str(a).lower() == str(b).lower() for a, b in single)


def _first_defaults(first: dict[str, Any], arguments: list[str], swept: set[str]) -> list[str]:
    """Overrides that undo what a later release has changed or added since the first trial."""
    now = dict(flatten(compose_config(_single(arguments)), "."))
    given = tuple(f"{key}." for key in (*swept, *map(key_of, arguments)) if "." in key)
    known = {node for key in first for node in _nodes(key)}

    def undone(key: str) -> str:
        """A node that is new goes as a whole, so that no empty one is left."""
        node = next(
            node for node in _nodes(key) if node in first or node not in known or node == key
        )
        return override(node, first[node]) if node in first else f"~{node}"

    changed = [
        key
        for key, value in now.items()
        if key.startswith(LEARNED) and not f"{key}.".startswith(given)
        # Hydra cannot delete a key that is null, which is also what its absence means.
        if first.get(key) != value
    ]
    return list(dict.fromkeys(map(undone, changed)))


def _nodes(key: str) -> list[str]:
    """'a.b.c' gives a, a.b and a.b.c."""
    return list(accumulate(key.split("."), "{}.{}".format))


def _problem(arguments: list[str]) -> list[str]:
    """The overrides that say what is trained, without those that say how the sweep is run."""
    return [a for a in arguments if not key_of(a).startswith(("hydra", "run_dir", "test", "cache"))]


def _single(arguments: list[str]) -> list[str]:
    """The overrides that give one value, without those that add to the search space."""
    return [argument for argument in arguments if not is_range(argument)]
