"""What a released version stored must open, whole, in every later one."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from numpy.testing import assert_allclose

import flextorch
from flextorch.decoding.decoder import FORMAT_VERSION
from tests.formats.make_fixtures import outputs

HERE = Path(__file__).parent
STORED = sorted(HERE.glob("v*/*.safetensors"))
each_version = pytest.mark.parametrize("version", sorted(HERE.glob("v*")), ids=lambda p: p.name)


def test_every_model_has_a_stored_decoder_of_this_version():
    models = {path.stem for path in Path(flextorch.__file__).parent.glob("conf/model/*.yaml")}
    stored = HERE.glob(f"v{FORMAT_VERSION}/*.safetensors")
    assert {flextorch.load(path).about["model"] for path in stored} == models


@pytest.mark.filterwarnings("ignore:Channel .* is replaced")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_decoder_gives_what_it_gave(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    found = outputs(flextorch.load(path), expected["events"])
    assert_allclose(found, expected["outputs"], rtol=1e-3, atol=2e-3)


@each_version
def test_a_stored_run_is_compared(cli, version):
    status, output, _ = cli("compare", version / "run")
    metrics = json.loads((version / "run/metrics.json").read_text())
    assert status == 0
    assert f"{metrics['test']['mean_r']:.3f}" in output


@pytest.mark.usefixtures("no_figures")
@each_version
def test_a_stored_run_is_resumed_from_its_checkpoints(cli, version):
    shutil.copytree(version / "run", "run")
    Path("run/metrics.json").unlink()
    status, _, errors = cli("train", "resume=run")
    assert status == 0, errors
    stored, resumed = flextorch.load(version / "lwr.safetensors"), flextorch.load("run")
    # Later releases remember more of the training data.
    resumed.usual = resumed.usual if stored.usual else None
    if stored.usual and stored.usual.behaviour is None:
        resumed.usual.behaviour = resumed.usual.below = None
    torch.testing.assert_close(resumed.state_dict(), stored.state_dict(), rtol=1e-3, atol=1e-3)
