"""A report's figures stay legible with a thousand channels, and at 30 kHz."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from flextorch.evaluation.electrodes import Spectra
from flextorch.report.electrodes import spectra
from flextorch.report.figures import channel_map, panels


@pytest.mark.parametrize("count", [5, 4093])
def test_a_single_strong_channel_shows_in_full_colour_and_in_its_place(count):
    values, channel = np.full((1, count), 0.1), count // 3
    values[0, channel] = -1
    figure, (panel,) = panels(1, 1, 1.0)
    channel_map(panel, values, cmap="gray", vmin=-1, vmax=1)
    (canvas := FigureCanvasAgg(figure)).draw()
    column, row = panel.transData.transform((channel, 0)).astype(int)
    line = np.asarray(canvas.buffer_rgba())[-row, :, 0]
    assert line[column - 1 : column + 2].min() == 0


@pytest.mark.parametrize(("band", "top"), [((130, 200), 500), ((300, 3000), 6000)])
def test_the_spectrum_of_a_fast_amplifier_shows_the_bands(band, top):
    curve = np.arange(15_001.0), np.ones((15_001, 2))
    figure = spectra(Spectra({"as recorded": curve, "cleaned": curve}, [band]))
    assert figure.axes[0].get_xlim()[1] == top
