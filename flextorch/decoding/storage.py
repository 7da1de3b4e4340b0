"""Loading a decoder file. Nothing in it is executed, and only trusted modules are imported."""

import json
import pkgutil
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from flextorch.decoding.decoder import FILE_NAME, FORMAT_VERSION, Decoder, checksum
from flextorch.errors import InputError
from flextorch.released.table import current_name
from flextorch.stage import Saved
from flextorch.system.importing import module_named

Trust = Sequence[str | type]


def load(
    path: str | PathLike[str], device: str | torch.device = "cpu", trust: Trust | str | type = ()
) -> Decoder:
    """Load a trained decoder. Nothing in the file is executed.

    Args:
        path: A run folder, or a `.safetensors` file that `Decoder.save` wrote.
        device: Where its model will compute, such as "cpu" or "cuda". Features are made on the CPU.
        trust: For a network of your own: the modules or packages that may be imported, by name,
            or the class itself.

    Raises:
        InputError: The file is missing, damaged, from a newer flextorch, or needs more trust.
    """
    path, trust = Path(path).expanduser(), [trust] if isinstance(trust, str | type) else list(trust)
    if not all(isinstance(item, str | type) for item in trust):
        raise InputError(f"trust={trust!r} is not allowed: it takes names of modules, and classes.")
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give the folder of a finished run.")
    _classes()  # A library that fails to import is no fault of the file.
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
        found = checksum(metadata["decoder"], tensors)
        decoder = rebuild(json.loads(metadata["decoder"]), tensors, trust)
        if not isinstance(decoder, Decoder):
            raise TypeError("it holds no decoder")
        if metadata.get("checksum", found) != found:  # Earlier releases wrote none.
            raise ValueError("its content does not match its checksum")
    except (InputError, ImportError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not a flextorch decoder ({type(error).__name__}: {error}). "
            "Copy it again from its run, or train again."
        ) from error
    return decoder.to(device)


def rebuild(description: Any, tensors: dict[str, Tensor], trust: Trust = ()) -> Any:
    """The inverse of `describe`. Only flextorch's own classes and trusted ones can be named."""
    match description:
        case list():
            return [rebuild(item, tensors, trust) for item in description]
        case {"tensor": key}:
            return tensors[key]
        case {"dict": items}:
            return {name: rebuild(item, tensors, trust) for name, item in items.items()}
        case {"type": name, "module": module}:
            return _network_class(module, name, trust)
        case {"class": name, "arguments": arguments}:
            return _classes()[current_name(name)](**rebuild({"dict": arguments}, tensors, trust))
    return description


def _network_class(module: str, name: str, trust: Trust) -> type[nn.Module]:
    package, short = module.partition(".")[0], name.rpartition(".")[2]
    given = [item for item in trust if isinstance(item, type) and item.__name__ == short]
    names = [item for item in trust if isinstance(item, str)]
    if given:
        found = given[0]
    elif package == "flextorch" and current_name(name) in _classes():
        found = _classes()[current_name(name)]
    elif module == "__main__" or "<locals>" in name:
        raise InputError(
            f"This decoder holds a {short}, a class that was defined in a script, a notebook or a "
            f"function. Hand it over with flextorch.load(..., trust=[{short}]). For the command "
            "line, train it from a module of its own."
        )
    elif _is_trusted(module, names):
        found = _defined_in(module, name, names)
    else:
        raise InputError(
            f"This decoder holds a {module}.{name}, and loading it would run the code of "
            f"{package}. If you trust that code, add --trust {package}, or trust=[{package!r}] in "
            "Python."
        )
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise InputError(f"This decoder names {module}.{name}, which is not a torch.nn.Module.")
    return found


def _is_trusted(module: str, names: Sequence[str]) -> bool:
    """A package stands for the modules in it, but for its `__main__`, which is a program."""
    within = any(f"{module}.".startswith(f"{name}.") for name in names)
    return within and "__main__" not in module.split(".")


def _defined_in(module: str, name: str, trusted: Sequence[str]) -> Any:
    """The class, if it and each class around it is defined in trusted code, not just imported."""
    found: Any = module_named(module)
    for part in name.split("."):
        if part not in vars(found):
            raise InputError(
                f"This decoder holds a {module}.{name}, which {module} does not define. Use the "
                "code that it was trained with."
            )
        found = vars(found)[part]
        if not (isinstance(found, type) and _is_trusted(found.__module__, trusted)):
            raise InputError(
                f"This decoder names {module}.{name}, but {part} is not a class defined in a "
                f"trusted module ({', '.join(trusted)}). Trust does not reach what a module "
                "imports, so it is not loaded."
            )
    return found


def stored_classes() -> list[type[Saved]]:
    """Every class that a decoder can hold, found by looking, so that a new stage needs no list."""
    modules = [import_module(Saved.__module__)]
    for name in ("cleaning", "features", "postprocessing", "evaluation", "decoding", "released"):
        package = import_module(f"flextorch.{name}")
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        modules += [import_module(module.name) for module in found]
    # The rest of a model's folder trains it, and would bring in Lightning.
    for path in sorted(Path(__file__).parents[1].glob("models/*/network.py")):
        modules.append(import_module(f"flextorch.models.{path.parent.name}.network"))
    return [
        item
        for module in modules
        for item in vars(module).values()
        if isinstance(item, type) and issubclass(item, Saved) and item.__module__ == module.__name__
    ]


@cache
def _classes() -> dict[str, type[Saved]]:
    return {item.__name__: item for item in stored_classes()}
