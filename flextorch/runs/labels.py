"""The name of a sweep's job, by the options that vary."""

import re
from collections.abc import Sequence

from flextorch.configuration.overrides import PATH_KEYS, key_of

# Characters. It names a folder, and Windows limits a whole path to 260.
LONGEST = 80


def job_label(overrides: Sequence[str], varied: Sequence[str]) -> str:
    """Such as `model=lwr,seed=1`, in characters that any file system takes."""
    values = {key_of(own): own.partition("=")[2] for own in overrides if key_of(own) in varied}
    last = [key.rpartition(".")[2] for key in values]
    parts = []
    for name, (key, value) in zip(last, values.items(), strict=True):
        if key in PATH_KEYS:
            value = re.sub(r"[^,\[]*[/\\]", "", value)
        value = re.sub(r"\d\.\d{5,}", lambda number: f"{float(number[0]):.3g}", value)
        name = name if last.count(name) == 1 else key.removeprefix("model.")
        parts.append(f"{name}={value.replace(',', '+')}")
    return re.sub(r"[^\w=,.+-]", "", ",".join(parts).replace("/", "."))[:LONGEST].rstrip(".")
