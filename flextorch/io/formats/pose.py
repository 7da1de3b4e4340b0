"""Tables of tracked points, as DeepLabCut and SLEAP write them."""

import re
from collections.abc import Sequence

import numpy as np

from flextorch.errors import warn
from flextorch.io.contents import Series

# A point that is less likely than this is lost. It is DeepLabCut's default `pcutoff`.
LEAST_LIKELIHOOD = 0.6
AXES = ("x", "y", "z", "likelihood")
_COLUMN = re.compile(r"(?i)(.+)[._ ](?:([xyz])|likelihood|score|confidence|visibility)")


def names_in(header: Sequence[list[str]]) -> list[str]:
    """Names such as thumb_x, if the last row above the data has axes and the one before it points.

    With several individuals, a third row names those. Any other header gives no names.
    """
    rows = [[cell.strip() for cell in cells] for cells in header]
    if len(rows) < 2 or len(rows[-2]) != len(rows[-1]):
        return []
    axes = [cell.lower() in AXES for cell in rows[-1]]
    points = [cell for cell, is_axis in zip(rows[-2], axes, strict=True) if is_axis]
    if 2 * sum(axes) <= len(axes) or not all(points) or len(set(points)) == len(points):
        return []
    named = rows[-2:]
    for cells in rows[-3:-2]:
        individuals = {cell for cell, is_axis in zip(cells, axes, strict=False) if is_axis}
        named = [cells, *named] if len(cells) == len(axes) and len(individuals) > 1 else named
    return [
        "_".join(cells) if is_axis else cells[-1].replace("coords", "frame")
        for is_axis, *cells in zip(axes, *named, strict=True)
    ]


def mask_unlikely(stream: Series, source: object) -> None:
    """Make targets of the points that have a likelihood, with NaN wherever that is low."""
    values, lost = stream.array, 0
    found = [(i, m) for i, c in enumerate(stream.channels) if (m := _COLUMN.fullmatch(c.name))]
    for column, likelihood in found:
        if likelihood[2] or values is None:
            continue
        axes = [i for i, own in found if own[2] and own[1] == likelihood[1]]
        if axes or likelihood[1] == "instance":
            stream.channels[column].kind = "state"
        for i in axes:
            stream.channels[i].kind = "target"
        unlikely = (values[:, column] < np.float32(LEAST_LIKELIHOOD)) & bool(axes)
        values[np.ix_(unlikely, np.array(axes, int))] = np.nan
        lost += int(unlikely.sum())
    if lost:
        warn(
            f"{source}: {lost} tracked point(s) have a likelihood below {LEAST_LIKELIHOOD}: masked."
        )
