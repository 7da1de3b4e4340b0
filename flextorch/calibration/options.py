"""The options that a decoder was trained with, from a file that may name any code at all."""

import math
from collections.abc import Mapping
from typing import Any

from flextorch.configuration.building import Config
from flextorch.configuration.composing import compose_config
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.features.ar import ARAmplitudes
from flextorch.features.gabor import GaborBank
from flextorch.features.raw import Samples
from flextorch.features.signed import AppendFiltered
from flextorch.models.deep_lwr.network import DeepLWR
from flextorch.models.lwr.network import LogisticWeighted
from flextorch.models.net.architecture import SIZES
from flextorch.models.net.network import Network
from flextorch.models.snds.network import Evidence
from flextorch.postprocessing.fir import FIR
from flextorch.released.table import current_name
from flextorch.system.importing import name_of
from flextorch.training.inputs.preprocessing import GROUPS

# The choice of features that a stage gives away. Any others are bands.
FEATURES = {ARAmplitudes: "ar", GaborBank: "gabor", Samples: "raw", AppendFiltered: "signed"}
# The regression that an `snds` filters, likewise. Any other is linear.
OBSERVATIONS = {DeepLWR: "deep_lwr", LogisticWeighted: "lwr"}


def training_options(decoder: Decoder) -> Config:
    """A whole configuration: flextorch's defaults, with each plain value that the decoder has.

    No class is taken from the file, but for that of a network which the decoder holds already.

    Raises:
        InputError: It was trained with a choice of its user's own, such as other features.
    """
    stored = decoder.about.get("options") or _revealed(decoder)
    chosen = {group: stored[group].get("name") for group in ("model", *GROUPS)}
    if isinstance(observation := stored["model"].get("observation"), Mapping):
        chosen["model/observation"] = observation.get("name")
    if odd := [group for group, name in chosen.items() if not str(name).isidentifier()]:
        raise InputError(f"the decoder does not name its {odd[0]}")
    config = compose_config([f"{group}={name}" for group, name in chosen.items()])
    config |= {group: _overlaid(config[group], stored[group]) for group in ("model", *GROUPS)}
    if (network := network_of(decoder)) is not None:
        arguments = {k: v for k, v in network.arguments.items() if k not in SIZES}
        config["model"]["net"] = {"_target_": name_of(network.architecture), **arguments}
    return config


def network_of(decoder: Decoder) -> Network | None:
    return next((stage for stage in decoder.modules() if isinstance(stage, Network)), None)


def _overlaid(default: Any, stored: Any) -> Any:
    if not isinstance(default, dict):
        return stored if _is_plain(stored) else default
    if not isinstance(stored, dict):
        return None if stored is None else default
    if "_target_" in stored and current_name(str(stored["_target_"])) != default.get("_target_"):
        return default
    kept = {"_target_", "module"} | default.keys() - stored.keys()
    return {k: v if k in kept else _overlaid(v, stored[k]) for k, v in default.items()}


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return not isinstance(value, dict) and "${" not in str(value)


def _revealed(decoder: Decoder) -> Config:
    """For a release that kept no options: those that its stages give away."""
    stages = {type(stage): stage for stage in decoder.modules()}

    def named(choices: Mapping[type, str], otherwise: str) -> Config:
        found = [name for kind, name in choices.items() if kind in stages]
        return {"name": found[0] if found else otherwise}

    extractor, ahead = decoder.extractor, decoder.model.lookahead
    model: Config = {"name": decoder.about.get("model"), "causal": math.isfinite(ahead)}
    model["lag"] = ahead if math.isfinite(ahead) else 0.0
    if isinstance(evidence := stages.get(Evidence), Evidence):
        model["grid"] = evidence.grid.shape[-1]
        model["observation"] = named(OBSERVATIONS, "linear")
        model["lag"] = ahead if math.isfinite(ahead) else "full"
    if (heads := stages.get(LogisticWeighted)) is not None:
        model["exclusive"] = heads.exclusive
    if (network := network_of(decoder)) is not None:
        window = network.n_times / network.samples / decoder.frame_rate
        model |= {"window": window, "gate": network.gated}
    seconds = {"window": extractor.window / decoder.sfreq, "hop": extractor.hop / decoder.sfreq}
    return {
        "model": model,
        "features": named(FEATURES, "bands") | seconds,
        "conditioning": {"name": "default"},
        "postfilter": named({FIR: "lms"}, "none"),
    }
