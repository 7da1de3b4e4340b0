"""Loading a decoder file. Nothing in it is executed."""

import json
import pkgutil
from functools import cache
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from flextorch.configuration.released import current_name
from flextorch.decoding.decoder import FILE_NAME, FORMAT_VERSION, Decoder
from flextorch.errors import InputError
from flextorch.stage import Saved


def load(path: str | PathLike[str], device: str | torch.device = "cpu") -> Decoder:
    """Load a trained decoder. Nothing in the file is executed.

    Args:
        path: A run folder, or a `.safetensors` file that `Decoder.save` wrote.
        device: Where it will compute, such as "cpu" or "cuda".

    Raises:
        InputError: The file is missing, damaged, or from a newer flextorch.
    """
    path = Path(path).expanduser()
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give the folder of a finished run.")
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            names = file.keys()
            tensors = {name: file.get_tensor(name).clone() for name in names}
        if (version := int(metadata["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than version {FORMAT_VERSION}, which "
                "this flextorch reads. Upgrade flextorch."
            )
        decoder = rebuild(json.loads(metadata["decoder"]), tensors)
        if not isinstance(decoder, Decoder):
            raise TypeError("it holds no decoder")
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not a flextorch decoder ({type(error).__name__}: {error}). "
            "Copy it again from its run, or train again."
        ) from error
    return decoder.to(device)


def rebuild(description: Any, tensors: dict[str, Tensor]) -> Any:
    """The inverse of `describe`. Only flextorch's own classes can be named."""
    match description:
        case list():
            return [rebuild(item, tensors) for item in description]
        case {"tensor": key}:
            return tensors[key]
        case {"dict": items}:
            return {name: rebuild(item, tensors) for name, item in items.items()}
        case {"class": name, "arguments": arguments}:
            return _classes()[current_name(name)](**rebuild({"dict": arguments}, tensors))
    return description


def stored_classes() -> list[type[Saved]]:
    """Every class that a decoder can hold, found by looking, so that a new stage needs no list."""
    modules = [import_module(Saved.__module__)]
    for name in ("features", "models", "evaluation", "decoding"):
        package = import_module(f"flextorch.{name}")
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        modules += [import_module(module.name) for module in found]
    return [
        item
        for module in modules
        for item in vars(module).values()
        if isinstance(item, type) and issubclass(item, Saved) and item.__module__ == module.__name__
    ]


@cache
def _classes() -> dict[str, type[Saved]]:
    return {item.__name__: item for item in stored_classes()}
