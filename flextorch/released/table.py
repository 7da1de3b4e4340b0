"""What released versions stored, in today's terms.

A name in a decoder file or a `_target_` in a run's configuration is a format, not a path. Code may
move or be renamed as long as `MOVED` says where each released name went.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

# The value of `features.repair` in a run that began under format version 2.
VERSION_2 = "version2"

MOVED = {
    "flextorch.feature_cache.FeatureCache": "flextorch.features.cache.FeatureCache",
    "flextorch.models.kalman.Kalman": "flextorch.recipes.kalman.Kalman",
    "flextorch.training.deep_lwr.DeepRecipe": "flextorch.recipes.deep_lwr.recipe.DeepRecipe",
    "flextorch.training.detectors.Detector": "flextorch.recipes.detector.recipe.Detector",
    "flextorch.training.detectors.Discriminator": "flextorch.recipes.discriminator.Discriminator",
    "flextorch.training.detectors.Multitask": "flextorch.recipes.multitask.Multitask",
    "flextorch.training.direct.Direct": "flextorch.recipes.shared.direct.Direct",
    "flextorch.training.imagery.CrossCorrelation": "flextorch.recipes.xcorr.CrossCorrelation",
    "flextorch.training.imagery.Tangent": "flextorch.recipes.tangent.Tangent",
    "flextorch.training.linear.LinearRecipe": "flextorch.recipes.linear.LinearRecipe",
    "flextorch.training.lms.LMS": "flextorch.recipes.lms.LMS",
    "flextorch.training.lwr.LWR": "flextorch.recipes.lwr.recipe.LWR",
    "flextorch.training.motion.Motion": "flextorch.recipes.shared.motion.Motion",
    "flextorch.training.pace.Pace": "flextorch.recipes.pace.Pace",
    "flextorch.training.paths.Penalty": "flextorch.recipes.shared.penalty.Penalty",
    "flextorch.training.snds.SNDS": "flextorch.recipes.snds.recipe.SNDS",
}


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
    return config
