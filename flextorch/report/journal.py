"""Figures for a journal: as wide as its columns, in PDF, SVG or PNG."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from flextorch.report.figures import styled
from flextorch.report.fonts import cover_every_character
from flextorch.system import files

# Inches: one column of 85 mm, and a page of two.
COLUMN, PAGE, DPI = 3.35, 7.0, 300
STYLE: Any = {
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.linewidth": 0.6,
    "lines.markersize": 3,
    # Okabe and Ito's colours, which readers who are colour-blind can tell apart.
    "axes.prop_cycle": cycler(
        color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
    ),
    # Text stays text that can be edited, in the kind of font that publishers accept.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


@contextmanager
def in_print() -> Iterator[None]:
    """Draw inside this. It also works as a decorator."""
    with styled(), mpl.rc_context(STYLE):
        yield


def write_figure(path: Path, figure: Figure) -> None:
    """In the format of the path's suffix."""
    buffer = io.BytesIO()
    with in_print():
        cover_every_character(figure)
        figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=DPI)
    files.write(path, buffer.getvalue())
