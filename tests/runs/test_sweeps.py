import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from flextorch.runs import experiment
from tests.support import QUICK, save_npz, small_recording

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    # Optuna 2 and the Hydra plug-ins use interfaces that their own dependencies have deprecated.
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning"),
]


def metrics(folder):
    return [json.loads(path.read_text()) for path in sorted(Path(folder).rglob("metrics.json"))]


def test_a_sweep_survives_failure_and_interruption_and_names_its_winner(cli, refused, monkeypatch):
    run, trials = experiment.run, []

    def unlucky(config, *arguments, **options):
        trials.append(config["model"] | config["conditioning"])
        if len(trials) == 1:
            config["model"]["folds"] = 10_000
        if len(trials) == 3:
            raise KeyboardInterrupt
        return run(config, *arguments, **options)

    monkeypatch.setattr(experiment, "run", unlucky)
    status, _, errors = cli("train", "sweep=lwr", *QUICK, "hydra.sweeper.n_trials=3", "run_dir=s")
    assert status == 130
    assert "Job 0 failed: " in errors
    assert "other settings" in refused("train", "sweep=lwr", "run_dir=s")

    status, output, _ = cli(*errors.split("Continue with: flextorch ")[-1].split())
    assert (status, len(trials)) == (0, 4)
    assert trials[3] != trials[0]
    assert [run["test"] for run in metrics("s")] == [None, None]
    assert not list(Path("s").rglob("predictions.npz"))

    assert cli(*shlex.split(output.splitlines()[-1])[1:], "run_dir=winner")[0] == 0
    (winner,) = metrics("winner")
    assert winner["validation"]["mean_r"] == max(r["validation"]["mean_r"] for r in metrics("s"))
    assert winner["test"]


def test_a_sweep_whose_trials_all_fail_says_so(refused):
    options = "model.folds=10000", "hydra.sweeper.n_trials=2"
    assert "Every trial" in refused("train", "sweep=lwr", *QUICK, *options)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_run_jobs_in_other_processes(launcher, tmp_path):
    save_npz(tmp_path / "séance 1.npz", small_recording())
    arguments = ["-m", f"hydra/launcher={launcher}", "model=linear", "model.folds=2", "data=file"]
    arguments += ["data.path=séance 1.npz", "seed=0,1" if launcher == "joblib" else "seed=0"]
    subprocess.run(
        [sys.executable, "-m", "flextorch", "train", *arguments], cwd=tmp_path, check=True
    )
    seeds = [run["protocol"]["seed"] for run in metrics(tmp_path / "multirun")]
    assert seeds == ([0, 1] if launcher == "joblib" else [0])
