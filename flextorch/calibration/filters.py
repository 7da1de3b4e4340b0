"""Moving a decoder's supervised spatial filters towards where the sources are now."""

from collections.abc import Sequence
from copy import deepcopy

import torch
from torch import Tensor

from flextorch.cleaning.reference import SpatialFilter
from flextorch.cleaning.signal_repair import SignalRepair
from flextorch.decoding.chains import before_standardising
from flextorch.decoding.decoder import Decoder
from flextorch.features.blocks import Blocks
from flextorch.features.extraction import Windowed
from flextorch.features.front_end import Stretch
from flextorch.features.supervised import (
    Slot,
    equalised,
    ridge_filters,
    slow_waves,
    weighted_covariances,
    without_drift,
)
from flextorch.frames import Frames
from flextorch.numerics.precision import double
from flextorch.numerics.spatial import spoc
from flextorch.numerics.statistics import deviation, quantiles
from flextorch.stage import Chain, Stage

# The ridge that holds a potential's filter to the old one, in mean powers of a channel. It is three
# times training's, for a recording that is several times shorter.
POTENTIAL_HOLD = 3.0


class SourceRefit:
    """Refits the filters on any part of a session.

    Args:
        rows: Of each piece of the `frames`, whose targets are NaN where unknown.
        still: For each target, whether it stood still. Its filters stay as they are.
    """

    def __init__(
        self, decoder: Decoder, rows: Sequence[Tensor], frames: Frames, still: Tensor
    ) -> None:
        extractor, about, y = decoder.extractor, decoder.about["sources"], frames.y
        place, window = (
            extractor.place_of(SignalRepair, SpatialFilter),
            extractor.place_of(Windowed),
        )
        assert place is not None
        assert window is not None
        self.still = still.tolist()
        self.decoder, self.rows, self.place = decoder, rows, place
        self.mixing = extractor.stages[place]
        self.slots = [
            Slot.numbered(slot, y.shape[1], len(about["bands"])) for slot in about["slots"]
        ]
        filters = self.mixing.filters
        unmixed = self._mixing_by(torch.eye(len(filters), device=filters.device))
        cleaning = Chain(extractor.replaced(place, unmixed).stages[:window])
        self.blocks = Blocks.of(
            [Stretch(own, piece, 0) for piece, own in enumerate(rows)],
            cleaning,
            decoder.sfreq,
            extractor.stages[window],
            [(low, high) for low, high in about["bands"]],
            frames.lengths,
        )
        self.y = y[self.blocks.frames]
        self.levels = self._levels(decoder)

    def on(self, train: Tensor) -> Decoder:
        """A copy whose filters have seen the targets of the frames that are true in `train`."""
        rows = train[self.blocks.frames]
        y = self.y[rows].nan_to_num(0.0)
        y = (y - y.mean(0)) / deviation(y)
        filters = self.mixing.filters.clone()
        sources = filters[:, len(filters) :]
        moving = {i: slot for i, slot in enumerate(self.slots) if not self.still[slot.target]}
        for band in {slot.band for slot in moving.values()}:
            own = [i for i, slot in moving.items() if slot.band == band]
            targets = torch.stack([moving[i].sign * y[:, moving[i].target] for i in own], 1)
            if band is None:
                waves, white = slow_waves(self.blocks.means, self.blocks.rate)
                targets = without_drift(self.blocks.rate).run(targets)
                sources[:, own] = _potentials(waves[rows], white, targets, sources[:, own])
            else:
                sources[:, own] = _rhythms(
                    self.blocks.spectra[band][rows], targets, sources[:, own]
                )

        new = deepcopy(self.decoder)
        mixing = self._mixing_by(filters)
        new.extractor = new.extractor.replaced(self.place, mixing)
        if (standardise := before_standardising(new.model)[1]) is not None:
            standardise.centre.add_(self._levels(new) - self.levels)
        return new

    def _mixing_by(self, filters: Tensor) -> Stage:
        stage = deepcopy(self.mixing)
        stage.filters = filters
        return stage

    def _levels(self, decoder: Decoder) -> Tensor:
        """The usual features. A new filter's differ by what it lets through of the background."""
        before, _ = before_standardising(decoder.model)
        frames = [before.run(decoder.extractor.run(own)) for own in self.rows]
        return quantiles(torch.cat(frames), 0.5)[0]


def _rhythms(spectrum: Tensor, y: Tensor, old: Tensor) -> Tensor:
    """SPoC, with each old filter's direction added to what its column of y shows."""
    x, white = equalised(spectrum)
    moments = weighted_covariances(x, y, torch.ones_like(y[:, :1].T, dtype=torch.bool))[0]
    covariance, moments = moments[0], moments[1:]
    start = _whitened(white, old)
    sizes = (start * (covariance @ start)).sum(0).sqrt().clamp(min=1e-18)
    patterns = (covariance @ start / sizes).T
    values = torch.linalg.eigvalsh(double(moments)).float() / covariance.diagonal().mean()
    # The old direction counts as much as the strongest new one, so no artefact can take over.
    hold = values.abs().amax(1).clamp(min=1e-6)
    held = hold[:, None, None] * patterns[:, :, None] * patterns[:, None]
    new = spoc(covariance, moments + held)[..., -1].T
    new = new * torch.where((new * patterns.T).sum(0) < 0, -1.0, 1.0)
    return white @ (new * _usual_size(x @ start) / _usual_size(x @ new))


def _potentials(x: Tensor, white: Tensor, y: Tensor, old: Tensor) -> Tensor:
    """Ridge regression of what the old filters' outputs leave of y, added to those filters."""
    start = _whitened(white, old)
    outputs = x @ start
    size = deviation(outputs)
    # From the old outputs to y. It has a floor, or a source that has faded would be divided by 0.
    slope = ((outputs / size * y).mean(0) / size).maximum(0.2 * deviation(y) / size)
    new = start + ridge_filters(x, y - slope * outputs, POTENTIAL_HOLD) / slope
    return white @ (new * _usual_size(outputs[:, None]) / _usual_size((x @ new)[:, None]))


def _whitened(white: Tensor, filters: Tensor) -> Tensor:
    return torch.linalg.solve(double(white), double(filters)).float()


def _usual_size(outputs: Tensor) -> Tensor:
    """(blocks, parts, filters) -> the root of each filter's median power."""
    return quantiles(outputs.square().mean(1), 0.5)[0].sqrt().clamp(min=1e-18)
