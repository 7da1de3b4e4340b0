from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st

import flextorch
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config, composed
from flextorch.configuration.overrides import override, prepare

CONF = Path(flextorch.__file__).parent / "conf"
OPTIONS = sorted(f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml"))


@pytest.mark.parametrize("option", OPTIONS)
def test_every_option_composes_and_builds(option):
    config = compose_config([option])
    for group in ("protocol", "split", "features", "conditioning", "model", "postfilter", "cache"):
        if "_target_" in config[group]:
            assert build(config[group], group) is not None


def parsed(argument):
    return OverridesParser.create().parse_override(argument).value()


@given(
    st.text("aé 1'\",=[(/.-", min_size=1) | st.lists(st.floats(0, 1e9) | st.booleans()) | st.none()
)
def test_a_python_value_survives_hydras_grammar(value):
    assert parsed(override("key", value)) == value


@pytest.mark.parametrize("name", ["séance 1.npz", "a,b (2)=x.npz", "007"])
def test_any_path_can_be_typed_as_it_is(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(name).touch()
    assert parsed(prepare(f"data.path={name}")) == str(tmp_path / name)


def test_lists_of_paths_are_made_absolute(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert parsed(prepare("data.path=[a.npz,é.npz]")) == [
        str(tmp_path / n) for n in ("a.npz", "é.npz")
    ]
    assert prepare("data.path=a,b") == f"data.path={tmp_path}/a,{tmp_path}/b"


def test_an_experiment_with_a_foreign_model_says_what_to_do(refused):
    assert "Leave model out" in refused("train", "experiment=wang2011", "model=lwr")


@pytest.mark.parametrize("argument", ["run_dir=null", "run_dir=NULL", "++run_dir=null"])
def test_a_run_without_a_folder_gets_a_dated_one(argument):
    assert composed([prepare(argument)], hydra=True).hydra.run.dir.startswith("outputs/2")
