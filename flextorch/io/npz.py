"""The native input: an .npz with `sfreq` and either `signal` or `features`."""

import zipfile
from pathlib import Path

import numpy as np

from flextorch.errors import InputError
from flextorch.recording import Recording


def read_npz(path: Path) -> Recording:
    try:
        with path.open("rb") as handle, np.load(handle, allow_pickle=False) as file:
            arrays = dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable .npz ({error}). Save it again.") from error
    if "sfreq" not in arrays:
        raise InputError(f"{path} has no 'sfreq'. Save the sampling rate in it, in hertz.")
    fields = {name: arrays[name] for name in ("signal", "features", "targets") if name in arrays}
    for name in ("sfreq", "target_sfreq", "channel_names", "feature_names", "target_names"):
        if name in arrays:
            fields[name] = arrays[name].tolist()
    return Recording(**fields, source=str(path))
