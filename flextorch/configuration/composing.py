"""From overrides to a configuration, by way of Hydra."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cache
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from flextorch.configuration.building import Config
from flextorch.errors import InputError

MODULE = "flextorch.conf"
HYDRA_ERRORS = (HydraException, OmegaConfBaseException)


def resolve(config: DictConfig) -> Config:
    """A configuration as plain dicts and lists, with every `${...}` filled in."""
    try:
        resolved: Any = OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise explain(error) from error
    return dict(resolved)


def composed(overrides: Sequence[str], hydra: bool = False) -> DictConfig:
    """The unresolved configuration that these overrides give, with Hydra's own if `hydra`.

    Hydra keeps one global instance. That of a running application is put back afterwards.
    """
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


def unresolved(config: DictConfig) -> Config:
    plain: Any = OmegaConf.to_container(config)
    return dict(plain)


@cache
def _model_node(name: str) -> Config:
    return unresolved(composed([f"model={name}"]).model)


def model_defaults(name: str) -> Config:
    """The `model` node of a model's YAML, with its `${...}` still unresolved."""
    return deepcopy(_model_node(name))


def explain(error: Exception) -> InputError:
    """Hydra's error as one message, without its listing of the search path."""
    text = str(error).split("Config search path")[0].split("    full_key")[0]
    if "To append to your config" in text:
        text = text.split("To append")[0] + "There is no such option; --help lists them all."
    if "In 'experiment/" in text and "Could not override 'model/" in text:
        text = "This experiment sets options that only its own model has. Leave model out."
    if "Available options" in text:
        head, _, options = text.partition(":\n")
        text = f"{head}: {', '.join(options.split())}.".replace("\n\n", ". ")
    return InputError(" ".join(text.split()))
