"""The folder that a run writes. `metrics.json` comes last, and marks the run as finished."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from flextorch.errors import InputError
from flextorch.released.table import upgraded
from flextorch.system import files
from flextorch.system.json_values import flatten, to_json
from flextorch.system.shell import path_override

CONFIG = "config.yaml"
RESOLVED = "resolved.yaml"
METRICS = "metrics.json"
PREDICTIONS = "predictions.npz"
REPORT = "report.html"
IMPORTANCE = "importance.csv"
METHODS = "methods.md"
LOCK = ".lock"


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def finished(self) -> bool:
        return (self.path / METRICS).exists()

    @property
    def has_work(self) -> bool:
        """Whether a run got far enough here to leave something worth keeping."""
        return any(self.path.glob("checkpoints/*.ckpt")) or any(self.path.glob("*.safetensors"))

    @contextmanager
    def claimed(self, resume: bool) -> Iterator[None]:
        """Lock the folder for one run. Refuses if that would overwrite a result or lose work."""
        lock = FileLock(self.path / LOCK)
        self._check_free(resume)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"Another run is writing to {self.path}. Choose another run_dir."
            ) from None
        except OSError as error:
            raise files.unwritable(self.path, error) from error
        try:
            self._check_free(resume)  # Another run may have come and gone before the lock.
            for partial in self.path.rglob(f".*{files.PARTIAL}"):
                partial.unlink()
            yield
        finally:
            lock.release()
            if self.finished:
                (self.path / LOCK).unlink(missing_ok=True)

    def _check_free(self, resume: bool) -> None:
        if self.finished:
            raise InputError(
                f"{self.path} holds a finished run, which is never overwritten. "
                "Choose another run_dir."
            )
        if self.has_work and not resume:
            raise InputError(
                f"{self.path} holds an unfinished run. Continue it with "
                f"{path_override('resume', self.path)}, or choose another run_dir."
            )

    def write_config(self, config: dict[str, Any]) -> None:
        files.write(self.path / CONFIG, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))

    def write_resolved(self, config: dict[str, Any]) -> None:
        """As a configuration of its own, for Hydra's `--config-dir` and `--config-name`."""
        own = {"defaults": ["hydra_settings", "_self_"]} | config | {"run_dir": "???"}
        text = yaml.safe_dump(own, sort_keys=False, allow_unicode=True)
        files.write(self.path / RESOLVED, text.replace("${", "\\${"))

    def read_config(self) -> dict[str, Any]:
        try:
            config = yaml.safe_load((self.path / CONFIG).read_text("utf-8"))
            return upgraded(dict(config, model=config["model"]))
        except (OSError, yaml.YAMLError, ValueError, TypeError, KeyError) as error:
            raise InputError(
                f"{self.path} has no readable {CONFIG}. Give the folder of one run."
            ) from error

    def began_as(self, config: dict[str, Any], given: Collection[str] = ()) -> bool:
        """Whether the stored run has the settings of `config`.

        An option that a later release has added is compared only if its key is among those `given`
        by the user.
        """
        then, now = (dict(flatten(each, ".")) for each in (self.read_config(), config))
        keys = (then.keys() | (now.keys() & set(given))) - {"run_dir", "data_hash"}
        return all(then.get(key) == now.get(key) for key in keys)

    def write_metrics(self, metrics: dict[str, Any]) -> None:
        files.write(self.path / METRICS, to_json(metrics))

    def read_metrics(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / METRICS).read_text("utf-8")))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{self.path / METRICS} cannot be read: {error}") from error
