"""Decode finger movement from brain signals.

The names in `__all__`, `flextorch.lightning` and `flextorch.nn` are the whole public Python
interface. They load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from flextorch.errors import require
from flextorch.system.version import VERSION

if TYPE_CHECKING:
    from flextorch.calibration.calibrate import calibrate
    from flextorch.decoding.decoder import Decoder
    from flextorch.decoding.storage import load
    from flextorch.errors import DataWarning, InputError
    from flextorch.io import read
    from flextorch.recording import Events, Recording
    from flextorch.runs.experiment import fit
    from flextorch.runs.regressor import Regressor

__version__ = VERSION
__all__ = ["DataWarning", "Decoder", "Events", "InputError", "Recording"]
__all__ += ["calibrate", "fit", "load", "read"]
if find_spec("sklearn"):  # Without that extra, `from flextorch import *` still works.
    __all__ += ["Regressor"]

_HOMES = {
    "DataWarning": "errors",
    "Decoder": "decoding.decoder",
    "Events": "recording",
    "InputError": "errors",
    "Recording": "recording",
    "Regressor": "runs.regressor",
    "calibrate": "calibration.calibrate",
    "fit": "runs.experiment",
    "load": "decoding.storage",
    "read": "io",
}


def __getattr__(name: str) -> Any:
    if name in ("nn", "lightning"):
        return import_module(f"flextorch.{name}")
    if name == "Regressor":
        require("sklearn", "sklearn", "flextorch.Regressor")
    if name not in _HOMES:
        raise AttributeError(f"module 'flextorch' has no attribute {name!r}")
    return getattr(import_module(f"flextorch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
