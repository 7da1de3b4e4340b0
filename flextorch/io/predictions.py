"""Writing predictions as .npz, .csv or .mat."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from flextorch.errors import InputError
from flextorch.recording import Recording
from flextorch.system import files

FORMATS = (".npz", ".csv", ".mat")


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the output must end in one of {', '.join(FORMATS)}.")


def write_predictions(
    path: Path, arrays: Mapping[str, np.ndarray], names: list[str], simulated: bool
) -> None:
    """Write `time`, `prediction` and any further arrays. A CSV holds only the first two."""
    check_format(path)
    suffix = path.suffix.lower()
    content = {**arrays, "names": np.array(names), "simulated": np.array(simulated)}
    with files.atomic(path) as file:
        if suffix == ".npz":
            np.savez(file, allow_pickle=False, **content)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, content | {"names": np.array(names, dtype=object)}, oned_as="column")
        else:
            text = io.StringIO()
            label = " (simulated)" if simulated else ""
            csv.writer(text, lineterminator="\n").writerow(
                ["time", *(spreadsheet_safe(name) + label for name in names)]
            )
            table = np.column_stack([arrays["time"], arrays["prediction"]])
            np.savetxt(text, table, ["%.6f", *["%.9g"] * len(names)], ",")
            file.write(text.getvalue().encode())


def at_every_sample(time: np.ndarray, prediction: np.ndarray, recording: Recording) -> np.ndarray:
    """(samples, outputs): linear between the frames, and constant before and after them."""
    samples = np.arange(len(recording.data)) / recording.sfreq
    return np.column_stack([np.interp(samples, time, column) for column in prediction.T])


def spreadsheet_safe(cell: str) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell
