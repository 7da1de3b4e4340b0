"""Options that were given, and that cannot change this run."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from flextorch.configuration.building import Config
from flextorch.configuration.overrides import key_of
from flextorch.errors import warn
from flextorch.recording import Recording
from flextorch.system.json_values import flatten

KEYS = (
    *("protocol", "split", "conditioning", "features", "postfilter", "trainer", "model", "data"),
    *("seed", "run_dir", "init_from", "test", "experiment_name", "survey", "cues", "cache"),
    *("trials", "paradigm", "data_hash"),
)
# `spatial` has a warning of its own.
OF_READY_FEATURES = "bad_channels", "find_bad", "repair", "margin", "electrodes", "kinds", "spatial"
# An option, the one beside it that switches it off, and the values with which that does.
SWITCHES: Sequence[tuple[str, str, Sequence[object]]] = (
    ("margin", "repair", [False]),
    ("new_mains", "repair", [False]),
    ("whiten", "spatial", ["none", "whiten"]),
    ("clip", "scale", ["none"]),
    ("l1_ratio", "penalty", ["lasso", "ridge", "pace", "none"]),
    ("strength", "penalty", ["none"]),
    ("baseline", "detrend", [False]),
    ("particles", "inference", ["grid"]),
    ("anchor", "method", ["paper"]),
    ("learning_rate", "method", ["paper"]),
    *((name, "strength", [0]) for name in ("dropout", "gain", "offset")),
)


class Unused(NamedTuple):
    """Patterns of keys that nothing reads, and why."""

    patterns: Sequence[str]
    reason: str


def warn_without_effect(
    overrides: Sequence[str], config: Config, recordings: Sequence[Recording]
) -> list[str]:
    """Name each of the `overrides` that has no effect, and return those warnings."""
    # A value that switches something off asks for no effect.
    idle = "null", "none", "false", "auto"
    keys = [key_of(own) for own in overrides if own.partition("=")[2].lower() not in idle]
    referred = " ".join(overrides)
    found = {
        key: "flextorch has no such option"
        for key in config
        if key not in KEYS and f"${{{key}" not in referred
    }
    for patterns, reason in _unused(config, recordings):
        found |= {key: reason for key in keys if any(fnmatchcase(key, p) for p in patterns)}
    messages = [f"{key} has no effect: {reason}." for key, reason in found.items()]
    for message in messages:
        warn(message)
    return messages


def _unused(config: Config, recordings: Sequence[Recording]) -> Iterator[Unused]:
    values, protocol = dict(flatten(config, ".")), config["protocol"]["name"]
    for key in values:
        node, _, name = key.rpartition(".")
        for option, switch, off in SWITCHES:
            if name == option and (value := values.get(f"{node}.{switch}")) in off:
                yield Unused([key], f"{node}.{switch} is {str(value).lower()}")
    if recordings[0].signal is None:
        keys = [f"features.{name}" for name in config["features"] if name not in OF_READY_FEATURES]
        keys += ["features"] * (config["features"].get("name") != "bands")
        reason = f"{recordings[0].source} holds ready features. features.kinds picks among them"
        yield Unused(keys, reason)
    if all(recording.cues is None for recording in recordings):
        yield Unused(["cues.*"], "the data were read without data.cues")
    if len({recording.source for recording in recordings}) == len(recordings) == 1:
        yield Unused(["survey.scale_targets"], "there is only one file")
    if "_target_" not in config["postfilter"]:
        yield Unused(["postfilter.*"], "postfilter is none")
    if protocol in ("trials", "channel_samples"):
        groups = ["features*", "conditioning*", "postfilter*"]
        yield Unused(groups, "a classifier of trials reads the group `trials` instead")
    else:
        yield Unused(["trials.*"], "this model does not classify whole trials")
    if protocol in ("movement_periods", "channel_samples"):
        yield Unused(["split*"], f"protocol={protocol} has a split of its own")
