import json
import math
import shlex
from pathlib import Path

import pytest

from flextorch.configuration.composing import compose_config
from flextorch.runs import experiment
from flextorch.runs.folder import RunFolder
from flextorch.runs.sweeps import Sweep
from tests.support import OWN_NET, QUICK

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


def test_a_sweep_inherits_only_from_its_own_trials(tmp_path):
    arguments = ["sweep=lwr", f"run_dir={tmp_path}"]
    config = compose_config(["sweep=lwr", "model.epochs=77"])
    for name in ("other", "trial-0101-000000-0"):
        RunFolder(tmp_path / name).write_config(config)
    new = Sweep.open(arguments)
    assert new.arguments == arguments

    trial = new._study().ask()
    config["model"] |= {"epochs": 55}
    config["model"]["gate"]["focus"] = trial.suggest_float("model.gate.focus", 0.1, 0.2)
    del config["survey"]
    RunFolder(tmp_path / "trial-0102-000000-0").write_config(config)
    assert set(Sweep.open(arguments).arguments) == {*arguments, "model.epochs=55", "~survey"}


def test_a_sweep_whose_trials_all_fail_says_so(refused):
    options = "model.folds=10000", "hydra.sweeper.n_trials=2"
    assert "Every trial" in refused("train", "sweep=lwr", *QUICK, *options)


def test_a_misspelt_key_is_refused_before_the_folder_is_bound_to_it(refused):
    assert "model.ancor" in refused("train", "sweep=lwr", "model.ancor=interval(0,10)", "run_dir=s")
    assert not Path("s").exists()


def test_an_undefined_score_is_one_failed_trial(cli, monkeypatch):
    scores = [0.5, math.nan, 0.25]
    monkeypatch.setattr("flextorch.cli.train.train", lambda *_, **__: scores.pop())
    status, output, errors = cli("train", "sweep=lwr", "hydra.sweeper.n_trials=3")
    assert status == 0, errors
    assert "Job 1 failed: Its validation score is undefined" in errors
    assert "Best of 2 trials" in output


def test_a_sweep_over_added_keys_in_an_odd_folder_names_a_command_that_runs(labnets, cli):
    space = "+trainer.min_epochs=1,2", "+model.net.width=choice(2,4)"
    options = "hydra.sweeper.n_trials=1", "run_dir=a?b#%41/s"
    status, output, errors = cli("train", "sweep=net", *QUICK, *OWN_NET, *space, *options)
    assert status == 0, errors
    assert Path("a?b#%41/s/study.db").is_file()
    assert not Path("a").exists()
    assert cli(*shlex.split(output.splitlines()[-1])[1:], "run_dir=winner")[0] == 0
    assert metrics("winner")[0]["validation"] == metrics("a?b#%41")[0]["validation"]
