"""Runs and sweeps that a release left unfinished go on, and end as they would have then."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import flextorch
from flextorch.export.engine import Exported
from flextorch.runs.folder import RunFolder
from tests.released.record import leaves, made_up

HERE = Path(__file__).parent
DECODERS = HERE / "v2/decoders"
pytestmark = pytest.mark.usefixtures("no_figures")


def label(path):
    return f"{path.parents[1].name}-{path.parent.name}"


@pytest.mark.parametrize("expected", sorted(HERE.glob("v*/*/expected.json")), ids=label)
def test_an_unfinished_run_ends_as_it_would_have(expected, cli):
    shutil.copytree(expected.parent, "run")
    status, _, errors = cli("train", "resume=run")
    assert status == 0, errors
    found = np.load("run/predictions.npz")["prediction"][::25]
    np.testing.assert_allclose(found, json.loads(expected.read_text()), rtol=0.01, atol=0.01)
    assert "starts again" not in errors


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # From within Optuna 2.
@pytest.mark.filterwarnings("ignore::sqlalchemy.exc.SAWarning")
@pytest.mark.parametrize("dump", sorted(HERE.glob("v*/sweep/study.sql")), ids=label)
def test_a_sweep_goes_on_with_the_settings_of_its_first_trials(dump, cli):
    shutil.copytree(dump.parent, "sweep")
    with closing(sqlite3.connect("sweep/study.db")) as study:
        study.executescript(dump.read_text())
        swept = {name for (name,) in study.execute("SELECT param_name FROM trial_params")}
    stored = Path("sweep/sweep.json")
    stored.write_text(stored.read_text().replace("n_trials=1", "n_trials=2"))
    (first,) = Path("sweep").glob("trial-*")

    status, output, errors = cli("train", "resume=sweep")
    assert status == 0, errors
    assert "Best of 2 trials" in output
    (second,) = set(Path("sweep").glob("trial-*")) - {first}
    before, after = (dict(leaves(RunFolder(path).read_config())) for path in (first, second))
    changed = {key for key in before | after if before.get(key) != after.get(key)}
    assert changed <= {*swept, "run_dir", "data_hash"}


@pytest.mark.parametrize("kind", ["signal", "features"])
def test_a_decoder_of_version_2_repairs_as_it_did(kind):
    decoder = flextorch.load(DECODERS / f"{kind}.safetensors")
    with pytest.warns(flextorch.DataWarning, match="ch2 is flat or railed from 10"):
        found = decoder.predict(made_up(kind, faulty=True))
    expected = json.loads((DECODERS / "outputs.json").read_text())[kind]
    np.testing.assert_allclose(found[::10, 0], expected, atol=2e-3)


def test_an_export_of_version_2_runs_and_names_its_faults():
    said, exported = [], Exported((DECODERS / "features.onnx").read_bytes(), "the export")
    found = exported.open(said.append).outputs(made_up("features", faulty=True).data)
    expected = json.loads((DECODERS / "outputs.json").read_text())["features"]
    np.testing.assert_allclose(found[::10, 0, 0], expected, atol=2e-3)
    assert "ch2 is flat or railed from 10" in said[0]


@pytest.mark.parametrize("kind", ["signal", "features"])
@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_a_decoder_of_version_3_repairs_as_it_did(kind):
    found = flextorch.load(HERE / f"v3/decoders/{kind}.safetensors").predict(made_up(kind, True))
    expected = json.loads((HERE / "v3/decoders/outputs.json").read_text())[kind]
    np.testing.assert_allclose(found[::10, 0], expected, atol=2e-3)


def test_an_export_of_version_3_runs():
    exported = Exported((HERE / "v3/decoders/features.onnx").read_bytes(), "the export")
    found = exported.open(lambda _: None).outputs(made_up("features", faulty=True).data)
    expected = json.loads((HERE / "v3/decoders/outputs.json").read_text())["features"]
    np.testing.assert_allclose(found[::10, 0, 0], expected, atol=2e-3)
