"""From configuration to objects, with every value checked against the type that takes it."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, get_type_hints

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import ConfigDict, TypeAdapter, ValidationError

from flextorch.errors import InputError

Config = dict[str, Any]
MODULE = "flextorch.conf"
HYDRA_ERRORS = (HydraException, OmegaConfBaseException)


def build(node: Mapping[str, Any], key: str) -> Any:
    """Call a node's `_target_` with its other entries. `name` only labels the node."""
    target = get_object(node["_target_"])
    hints = get_type_hints(target, include_extras=True)
    parameters = inspect.signature(target).parameters
    arguments = {}
    for name, value in node.items():
        if name in ("_target_", "name"):
            continue
        if name not in parameters:
            raise InputError(f"{key}.{name} is not an option. Choose from {', '.join(parameters)}.")
        if isinstance(value, Mapping) and "_target_" in value:
            arguments[name] = build(value, f"{key}.{name}")
        else:
            arguments[name] = checked(value, hints.get(name, Any), f"{key}.{name}")
    return target(**arguments)


def checked(value: Any, annotation: Any, key: str) -> Any:
    if value == "???":
        raise InputError(f"{key} has no default. Add {key}=... to the command.")
    rules = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
    try:
        return TypeAdapter(annotation, config=rules).validate_python(value)
    except ValidationError as error:
        wishes = dict.fromkeys(item["msg"].removeprefix("Input ") for item in error.errors())
        raise InputError(f"{key}={value!r} is not allowed: it {', or '.join(wishes)}.") from None


def resolve(config: DictConfig) -> Config:
    try:
        resolved: Any = OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise explain(error) from error
    return dict(resolved)


def composed(overrides: Sequence[str], hydra: bool = False) -> DictConfig:
    """The configuration that these overrides give, leaving any running Hydra app as it is."""
    running = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_module(MODULE, version_base="1.3"):
            return compose("train", list(overrides), return_hydra_config=hydra)
    except HYDRA_ERRORS as error:
        raise explain(error) from error
    finally:
        GlobalHydra.instance().hydra = running


def compose_config(overrides: Sequence[str]) -> Config:
    return resolve(composed(overrides))


def explain(error: Exception) -> InputError:
    """Hydra's complaint as one message, without its account of the search path."""
    text = str(error).split("Config search path")[0].split("    full_key")[0]
    if "To append to your config" in text:
        text = text.split("To append")[0] + "There is no such option; --help lists them all."
    if "In 'experiment/" in text and "Could not override 'model/" in text:
        text = "This experiment sets options that only its own model has. Leave model out."
    if "Available options" in text:
        head, _, options = text.partition(":\n")
        text = f"{head}: {', '.join(options.split())}.".replace("\n\n", ". ")
    return InputError(" ".join(text.split()))
