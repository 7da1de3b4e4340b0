"""A module's `hparams`: the keys of its model's YAML, from keyword arguments."""

from collections.abc import Iterator, Mapping
from typing import Any

from omegaconf import OmegaConf

from flextorch.configuration.building import Config
from flextorch.configuration.composing import model_defaults, resolve
from flextorch.released.table import upgraded
from flextorch.system.importing import name_of


def with_defaults(model: str, options: Mapping[str, Any]) -> Config:
    """The model's whole node. Options that have a `_target_` are one already.

    A mapping changes the keys that it has, unless its `_target_` names another class. A key may be
    dotted, and a class or a function stands for a node that names it.
    """
    if "_target_" in options:
        return _plain(upgraded(options))
    return _merged(model_defaults(model), _plain(options))


def classes_in(options: Mapping[str, Any]) -> Iterator[Any]:
    for value in options.values():
        if isinstance(value, Mapping):
            yield from classes_in(value)
        elif callable(value):
            yield value


def filled_in(node: Mapping[str, Any]) -> Config:
    """With a value for each `${model...}`."""
    return dict(resolve(OmegaConf.create({"model": dict(node)}))["model"])


def overridden(node: Config, model: str, configured: Config) -> Config:
    """The node, with what a whole configuration sets where the node has the model's default."""

    def combined(own: Any, default: Any, other: Any) -> Any:
        if not all(isinstance(each, dict) for each in (own, default, other)):
            return other if own == default else own
        if own.get("_target_") != default.get("_target_"):
            return own
        if own.get("_target_") != other.get("_target_"):
            return other if own == default else own
        kept = {k: v for k, v in own.items() if k in other or v != default.get(k)}
        return other | {k: combined(v, default.get(k), other.get(k, v)) for k, v in kept.items()}

    return dict(combined(node, model_defaults(model), configured))


def _merged(node: Config, changes: Mapping[str, Any]) -> Config:
    for key, value in changes.items():
        name, dot, rest = key.partition(".")
        value, old = {rest: value} if dot else value, node.get(name)
        if isinstance(value, dict) and isinstance(old, dict):
            same = value.get("_target_", old.get("_target_")) == old.get("_target_")
            value = _merged(old, value) if same else value
        node[name] = value
    return node


def _plain(value: Any, key: str = "") -> Any:
    """As JSON values, which a checkpoint can hold under `weights_only`."""
    if OmegaConf.is_config(value):
        value = OmegaConf.to_container(value, resolve=True)
    if isinstance(value, Mapping):
        return {name: _plain(item, name) for name, item in value.items()}
    if callable(value):
        return name_of(value) if key == "_target_" else {"_target_": name_of(value)}
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value
