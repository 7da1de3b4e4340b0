"""Whether a file's electrode positions can be put on a template brain."""

from functools import cache
from typing import Any

import numpy as np

# Of the BIDS names, those of templates that lie within a few millimetres of MNI152.
TEMPLATES = ("mni", "icbm", "ixi", "fsaverage")
# Metres within which two landmarks are the same: above a file's rounding, and below the difference
# between two heads.
SAME_POINT = 5e-4


def to_mni_from_name(space: str) -> np.ndarray | None:
    """The (4, 4) affine map to MNI space from a BIDS coordinate system; None if unknown."""
    return np.eye(4) if space.lower().startswith(TEMPLATES) else None


def to_mni_from_info(info: Any) -> np.ndarray | None:
    """The (4, 4) affine map to MNI space for the positions in an `mne.Info`; None if unknown.

    MNE moves positions into the head's frame. They came from the template if the head's three
    landmarks are the template's.
    """
    from mne.io.constants import FIFF

    points = info["dig"] or []
    if any(point["coord_frame"] == FIFF.FIFFV_MNE_COORD_MNI_TAL for point in points):
        return np.eye(4)
    marks = {p["ident"]: p["r"] for p in points if p["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    if sorted(marks) != [1, 2, 3]:
        return None
    to_mni, landmarks = _template_head()
    moved = np.stack([marks[i] for i in (1, 2, 3)]) @ to_mni[:3, :3].T + to_mni[:3, 3]
    return to_mni if np.allclose(moved, landmarks, atol=SAME_POINT) else None


@cache
def _template_head() -> tuple[np.ndarray, np.ndarray]:
    """The map from the template's head frame, and its left ear, nasion and right ear."""
    import mne

    left, nasion, right = (
        p["r"] for p in mne.coreg.get_mni_fiducials("fsaverage", verbose="error")
    )
    to_head = mne.transforms.get_ras_to_neuromag_trans(nasion, left, right)
    return np.linalg.inv(to_head), np.stack([left, nasion, right])
