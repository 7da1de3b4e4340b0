import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import flextorch
from flextorch.cli import main
from tests.support import QUICK, metrics_of, save_npz, small_recording

NAMES = ["<script>alert(1)</script>", "$\\frac$", "=1+1", "脳", *"efghi"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("séance 1")
    data = save_npz(folder / "données.npz", small_recording(), channel_names=NAMES)
    arguments = ["data=file", f"data.path={data}", f"run_dir={folder / 'run'}", "model.folds=2"]
    assert main(["train", *arguments]) == 0
    return folder / "run", data


def test_the_run_folder_holds_what_the_interface_promises(finished):
    run, data = finished
    metrics = json.loads((run / "metrics.json").read_text(), parse_constant=pytest.fail)
    with np.load(run / "predictions.npz") as saved:
        time, prediction, target = saved["time"], saved["prediction"], saved["target"]
    assert 64 * 2 / 3 <= time[0] < 64 * 2 / 3 + 0.04
    assert metrics["test"]["r"]["thumb"] == pytest.approx(np.corrcoef(prediction.T, target.T)[0, 5])
    assert metrics["protocol"]["lookahead"] == 0
    assert not metrics["protocol"]["simulated"]
    whole = flextorch.load(run).predict(flextorch.read(data))
    np.testing.assert_array_equal(whole[-len(time) :], prediction)
    checkpoints = [torch.load(path, weights_only=True) for path in run.glob("checkpoints/*")]
    assert [checkpoint["finished"] for checkpoint in checkpoints] == [True]

    page = (run / "report.html").read_text()
    assert page.count("data:image/png") == 7
    assert "<script" not in page


def test_tensorboard_gets_curves_figures_and_hyperparameters(finished):
    events = EventAccumulator(str(finished[0] / "tensorboard")).Reload()
    curves = {"end_to_end/loss", "end_to_end/validation_r/index", "end_to_end/alpha/index"}
    assert curves | {"validation/mean_r", "test/mean_r"} <= set(events.Tags()["scalars"])
    assert "report/Traces" in events.Tags()["images"]
    assert b"model.folds" in events.PluginTagToContent("hparams")["_hparams_/session_start_info"]


def test_tensorboard_opens_on_the_score_and_then_the_traces(finished):
    events = EventAccumulator(str(finished[0] / "tensorboard")).Reload()
    score, curve, picture = sorted([*events.Tags()["scalars"], *events.Tags()["images"]])[:3]
    assert (score, picture) == ("1 score/test mean_r", "2 output/Traces")
    assert events.Scalars(score)[0].value == events.Scalars("test/mean_r")[0].value
    points = events.Scalars(curve)
    assert [point.step for point in points] == list(range(len(points)))
    assert points[-1].value == events.Scalars("end_to_end/mean_validation_r")[-1].value
    # Its presence would keep the HParams tab from opening on the settings that differ.
    assert "_hparams_/experiment" not in events.PluginTagToContent("hparams")


def test_a_finished_run_is_never_overwritten(finished, refused, cli):
    before = {path: path.read_bytes() for path in finished[0].rglob("*") if path.is_file()}
    assert "finished run" in refused("train", f"run_dir={finished[0]}")
    assert cli("train", f"resume={finished[0]}")[0] == 0
    assert before == {path: path.read_bytes() for path in finished[0].rglob("*") if path.is_file()}


def test_simulated_results_say_so_and_lightning_says_nothing(cli):
    status, output, errors = cli("train", "experiment=chen2014", *QUICK)
    (run,) = Path("outputs").glob("*/*")
    assert status == 0
    assert "mean without ring" in output
    assert "simulated" in output
    assert "simulated data" in (run / "report.html").read_text()
    assert not any(word in output + errors for word in ("GPU", "Trainer", "Warning", "ightning"))
    with np.load(run / "predictions.npz") as saved:
        assert saved["simulated"]
        assert saved["time"][-1] < 40 / 3  # The paper tests on the first third.


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("model=lwrr", "Available options in 'model': "),
        ("model.alfa=1", "no such option"),
        ("model.alpha=-1", "model.alpha=-1 is not allowed: it should be greater than 0"),
        ("model.method=magic", "'end_to_end' or 'paper'"),
        ("+model.extra=1", "model.extra is not an option"),
        ("seed=abc", "seed='abc'"),
        ("data=file", "Add data.path="),
        ("data=file data.path=absent.npz", "absent.npz"),
        ("trainer.accelerator=tpu", "trainer options"),
        ("model.folds=[1", "model.folds"),
        ("resume=nowhere", "no readable config.yaml"),
        ("resume=nowhere seed=1", "no other option"),
    ],
)
def test_a_mistake_gets_one_message(refused, arguments, message):
    quick = [] if "data=" in arguments or "resume" in arguments else QUICK
    assert message in refused("train", *quick, *arguments.split())


def test_an_unwritable_folder_is_refused_before_any_work(cli):
    Path("file").touch()
    status, _, errors = cli("train", "run_dir=file/run")
    assert status == 1
    assert errors.startswith("error: Cannot write")


def test_fit_writes_nothing_and_leaves_the_process_as_it_was(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_state = torch.get_rng_state()
    decoder = flextorch.fit(small_recording(), "linear", **{"model.folds": 2})
    assert decoder.predict(small_recording().signal).shape == (1598, 5)
    assert list(tmp_path.iterdir()) == []
    assert torch.equal(torch.get_rng_state(), random_state)


def test_help_loads_nothing_heavy():
    script = (
        "import sys, contextlib, flextorch.cli\n"
        "for command in ([], *([name] for name in flextorch.cli.COMMANDS)):\n"
        "    with contextlib.suppress(SystemExit): flextorch.cli.main([*command, '--help'])\n"
        "assert not {'torch', 'lightning'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "model: " in done.stdout


def test_the_wheel_trains_in_an_empty_folder(tmp_path):
    root = Path(flextorch.__file__).parents[1]
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (tmp_path / "empty").mkdir()
    script = "import sys, flextorch.cli as c; assert 'site' in c.__file__; sys.exit(c.main())"
    subprocess.run(
        [sys.executable, "-c", script, "train", "model=lwr", *QUICK],
        cwd=tmp_path / "empty",
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        check=True,
    )
    assert len(list(tmp_path.glob("empty/outputs/*/*/report.html"))) == 1


def test_the_report_leads_with_the_test_score_and_says_what_was_done(finished):
    page, score = (finished[0] / "report.html").read_text(), metrics_of(finished[0])["test"]
    parts = [f"Test: mean r {score['mean_r']:.3f}", 'alt="Traces"', "43 to 64 s, was not trained"]
    parts += ["=1+1 (noisy)", "Mains at 60 Hz", "<h2>Test</h2>", "<h2>Validation"]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_the_report_repeats_the_warnings_and_owns_up_to_a_missing_test(cli, no_figures):
    glove = small_recording().targets.copy()
    glove[100:150] = np.nan
    save_npz("<b>.npz", small_recording(), targets=glove)
    options = "data=file", "data.path=<b>.npz", "model=linear", "split=none", "run_dir=run"
    assert cli("train", *options)[0] == 0
    page = Path("run/report.html").read_text()
    assert "There is no test score" in page
    assert "Masked: 2 s with a target missing" in page
    assert "&lt;b&gt;.npz: the targets are NaN" in page
    assert "<b>" not in page
