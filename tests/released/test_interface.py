"""A program written against a release keeps working. `record.py` wrote down what each accepted."""

import json
from pathlib import Path

import pytest

import flextorch
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.configuration.overrides import override
from tests.released import record

RELEASES = [
    json.loads(p.read_text()) for p in sorted(Path(__file__).parent.glob("v*/interface.json"))
]
each_release = pytest.mark.parametrize("release", RELEASES, ids=range(1, len(RELEASES) + 1))
BUILT = "protocol", "split", "features", "conditioning", "model", "postfilter", "cache", "trials"


@each_release
def test_every_name_and_signature_is_still_accepted(release):
    assert set(release["names"]) <= set(flextorch.__all__)
    now = record.signatures()
    for name, parameters in release["signatures"].items():
        ordered = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(ordered)] == ordered, name
        assert all(parameter in now[name] for parameter in parameters), name
        added = [parameter for parameter in now[name] if parameter not in parameters]
        assert all(default is not None for _, _, default in added), name


@pytest.mark.parametrize(
    "name", ["sfreq", "frame_rate", "lookahead", "channel_names", "output_names"]
)
def test_a_decoder_keeps_its_attributes(name):
    decoder = flextorch.load(Path(__file__).parents[1] / "formats/v1/snds.safetensors")
    assert getattr(decoder, name)


@each_release
def test_every_command_keeps_its_flags(release):
    for command, flags in release["commands"].items():
        now = record.flags(command)
        assert set(flags["options"]) <= set(now["options"]), command
        assert now["positional"] == flags["positional"], command


@pytest.mark.parametrize(
    ("option", "settings"),
    [item for release in RELEASES for item in release["configurations"].items()],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_configuration_key_takes_the_value_that_it_had(option, settings):
    given = [
        override(key, value)
        for key, value in settings.items()
        if not key.startswith("hydra.") and value != "???" and "${" not in str(value)
    ]
    keys = dict(record.leaves(compose_config(option.split())))
    assert settings.keys() <= keys.keys()
    config = compose_config([*option.split(), *given])
    for group in BUILT:
        if "_target_" in config.get(group, {}):
            assert build(config[group], group) is not None
