"""What released versions stored, in today's terms.

A name in a decoder file or a `_target_` in a run's configuration is a format, not a path. Code may
move or be renamed as long as `MOVED` says where each released name went.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

# The value of `features.repair` in a run that began under format version 2.
VERSION_2 = "version2"

# Where each `_target_` is today: the modules that releases had it in, and its name there.
_HOMES = {
    "models.deep_lwr.options.DeepOptions": (
        "training.deep_lwr",
        "recipes.deep_lwr.recipe",
        "DeepRecipe",
    ),
    "models.detector.model.Detector": ("training.detectors", "recipes.detector.recipe", "Detector"),
    "models.discriminator.Discriminator": (
        "training.detectors",
        "recipes.discriminator",
        "Discriminator",
    ),
    "models.imagery.tangent.Tangent": ("training.imagery", "recipes.tangent", "Tangent"),
    "models.imagery.xcorr.CrossCorrelation": (
        "training.imagery",
        "recipes.xcorr",
        "CrossCorrelation",
    ),
    "models.kalman.model.Kalman": ("models.kalman", "recipes.kalman", "Kalman"),
    "models.linear.model.LinearModel": ("training.linear", "recipes.linear", "LinearRecipe"),
    "models.lwr.options.LWROptions": ("training.lwr", "recipes.lwr.recipe", "LWR"),
    "models.multitask.options.MultitaskOptions": (
        "training.detectors",
        "recipes.multitask",
        "Multitask",
    ),
    "models.net.network.Convolutional": ("models.net", "Convolutional"),
    "models.net.options.NetOptions": ("recipes.net.recipe", "Net"),
    "models.pace.Pace": ("training.pace", "recipes.pace", "Pace"),
    "models.snds.options.SNDSOptions": ("training.snds", "recipes.snds.recipe", "SNDS"),
    "features.cache.FeatureCache": ("feature_cache", "FeatureCache"),
    "training.direct.Direct": ("recipes.shared.direct", "Direct"),
    "training.lms.LMS": ("recipes.lms", "LMS"),
    "training.motion.Motion": ("recipes.shared.motion", "Motion"),
    "training.penalty.Penalty": ("training.paths", "recipes.shared.penalty", "Penalty"),
    "training.perturbation.Perturbation": ("recipes.shared.change", "Change"),
}
MOVED = {
    f"flextorch.{module}.{name}": f"flextorch.{home}"
    for home, (*modules, name) in _HOMES.items()
    for module in modules
}


def checkpoint_layout(phase: str, module: object) -> Any:
    return import_module("flextorch.released.checkpoints").LAYOUTS[phase](module)


def version_2_cleaner() -> Any:
    return import_module("flextorch.released.cleaning").Version2Cleaner(None)


def version_2_fault_log() -> Any:
    return import_module("flextorch.released.faults").Version2FaultLog


def current_name(stored: str) -> str:
    return MOVED.get(stored, stored)


def upgraded(node: Mapping[str, Any]) -> dict[str, Any]:
    """A stored configuration with today's `_target_`s.

    An option that it lacks stays absent, and so takes its default in the code, which is what the
    releases before that option did.
    """
    config = {k: upgraded(v) if isinstance(v, Mapping) else v for k, v in node.items()}
    if "_target_" in config:
        config["_target_"] = current_name(node["_target_"])
    if config.get("notch") == "auto" and "spatial" not in config:
        config["notch"] = "stated"  # `auto` used to mean the frequency that the file states.
    if config.get("repair") is True and "margin" not in config:
        config["repair"] = VERSION_2
    if config.get("name") in ("bands", "signed") and "flatten" not in config:
        # Both used to follow the word `auto`, and not the value that it stood for.
        config["flatten"] = config.get("bands") == "auto"
    if "notch" in config and "new_mains" not in config:
        config["new_mains"] = config["notch"] == "auto"
    automatic = "change" in config and config["change"].get("strength") is None
    if automatic and "detrend" not in config and config.get("regression", {}).get("strength"):
        config["change"]["strength"] = 0.0  # A given penalty used to switch the perturbation off.
    return config
