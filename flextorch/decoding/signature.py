"""What goes into a decoder and what comes out, whichever engine computes it."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from flextorch.cleaning.faults import FaultLog
from flextorch.decoding.matching import RATE_TOLERANCE, in_usual_unit, match
from flextorch.errors import InputError
from flextorch.features.extraction import kept_channels
from flextorch.numerics.pieces import mapped
from flextorch.recording import Recording, find_names
from flextorch.released.table import version_2_fault_log

MAIN = "prediction"


@dataclass(frozen=True, kw_only=True)
class Signature:
    """Every attribute is a JSON value, and an exported file holds them as its metadata.

    Attributes:
        window, hop: In rows of the input.
        unused: The indices of the channels that were bad in training.
        amplitude: Of the training data, as `matching.amplitude` measures it.
        review_period: Seconds between two reviews of the channels; None without repair.
        log_format: That of the repair's log. An exported file that lacks it has version 2.
        details: The names of the further outputs.
        ranges: The least and the greatest value of each output in training.
        reading: The options that the training file was read with.
        notes: What must be said wherever the outputs are shown.
    """

    sfreq: float
    row_shape: list[int]
    channel_names: list[str]
    feature_names: list[str]
    window: int
    hop: int
    unused: list[int]
    amplitude: float | None
    review_period: float | None
    output_names: list[str]
    details: list[str]
    lookahead: float
    ranges: list[list[float]] | None
    reading: dict[str, Any]
    notes: list[str]
    log_format: int = 2

    @property
    def kept(self) -> list[int]:
        return kept_channels(len(self.channel_names), self.unused)

    def order(self, names: list[str], source: str) -> list[int]:
        """Where each channel of training is among these."""
        return match(self.channel_names, names, "channels", source, self.unused)

    def matched(self, recording: Recording) -> np.ndarray:
        """A recording's rows, with the channels, kinds and unit of training."""
        source, array = recording.source, recording.data
        if (recording.signal is None) != bool(self.feature_names):
            trained = "ready features" if self.feature_names else "a raw signal"
            raise InputError(f"{source}: the decoder was trained on {trained}. Give it the same.")
        if not math.isclose(recording.sfreq, self.sfreq, rel_tol=RATE_TOLERANCE):
            raise InputError(
                f"{source} has a sampling rate of {recording.sfreq:g} Hz, but the decoder was "
                f"trained at {self.sfreq:g} Hz. Resample the recording, or train at its rate."
            )
        order = self.order(recording.channel_names, source)
        if order != list(range(recording.n_channels)):
            array = mapped(array, lambda piece: piece.take(order, 1))
        if array.ndim == 3 == len(self.row_shape) + 1:
            kinds = match(self.feature_names, recording.feature_names, "features", source)
            array = array if kinds == list(range(array.shape[2])) else array.take(kinds, 2)
        if self.review_period and (marked := self.marked_in(recording)):
            is_marked = np.isin(self.channel_names, marked).reshape(-1, *[1] * (array.ndim - 2))
            array = mapped(array, lambda piece: np.where(is_marked, np.float32(np.nan), piece))
        return in_usual_unit(array, self.amplitude, source, not self.feature_names)

    def marked_in(self, recording: Recording) -> list[str]:
        """The channels in use that a recording marks as bad, by their names in training."""
        if not (marked := set(find_names(recording.bad_channels, recording.channel_names))):
            return []
        order = self.order(recording.channel_names, recording.source)
        return [self.channel_names[i] for i in self.kept if order[i] in marked]

    def fault_log(self, marked: Collection[str] = ()) -> FaultLog | None:
        """A new reader for the repair's log, or None if there is no repair."""
        if self.review_period is None:
            return None
        kind = version_2_fault_log() if self.log_format == 2 else FaultLog
        return kind([self.channel_names[i] for i in self.kept], self.review_period, marked)

    def output_index(self, name: str) -> int:
        """Along the last axis of (frames, outputs, 1 + details)."""
        if name not in (names := [MAIN, *self.details]):
            raise InputError(f"This decoder has no output={name!r}. It has {', '.join(names)}.")
        return names.index(name)
