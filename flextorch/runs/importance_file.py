"""`importance.csv`: a row for each electrode, kind of feature and target."""

import csv
import io
from pathlib import Path

import numpy as np

from flextorch.errors import InputError
from flextorch.evaluation.importance import Importance
from flextorch.io.predictions import spreadsheet_safe
from flextorch.system import files

AXES = "electrode", "kind", "target"


def write_importance(path: Path, found: Importance) -> None:
    text, sizes = io.StringIO(), found.sizes
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*AXES, "importance", "signed", "measure", *"xyz"])
    axes = found.electrodes, found.kinds, found.targets
    electrodes, kinds, targets = (list(map(spreadsheet_safe, names)) for names in axes)
    places = [[f"{v:.6g}" if np.isfinite(v) else "" for v in own] for own in found.positions]
    for (e, k, t), value in np.ndenumerate(found.values):
        numbers = f"{sizes[e, k, t]:.4g}", f"{value:.4g}"
        writer.writerow([electrodes[e], kinds[k], targets[t], *numbers, found.measure, *places[e]])
    files.write(path, text.getvalue())


def read_importance(path: Path) -> Importance:
    try:
        rows = list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))
        names = [list(dict.fromkeys(row[axis] for row in rows)) for axis in AXES]
        index = [{name: i for i, name in enumerate(own)} for own in names]
        values, positions = np.zeros([*map(len, names)]), np.empty((len(names[0]), 3))
        for row in rows:
            place = tuple(own[row[axis]] for own, axis in zip(index, AXES, strict=True))
            values[place] = float(row["signed"])
            positions[place[0]] = [float(row[axis] or "nan") for axis in "xyz"]
        electrodes, kinds, targets = (list(map(_as_given, own)) for own in names)
        return Importance(values, electrodes, kinds, targets, rows[0]["measure"], positions)
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} cannot be read as flextorch wrote it: {error}") from error


def _as_given(cell: str) -> str:
    return cell[1:] if spreadsheet_safe(cell[1:]) == cell else cell
