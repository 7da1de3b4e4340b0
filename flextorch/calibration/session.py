"""A new session as a decoder meets it, and all that can be renewed on it without targets."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.calibration import front_end
from flextorch.calibration.scales import renewed_scales, silence
from flextorch.cleaning.repair import Repairing
from flextorch.cleaning.screening import find_outages
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.decoding.about import About
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.signature import Signature
from flextorch.decoding.stream import checked_rows
from flextorch.decoding.training_statistics import Usual
from flextorch.features.extraction import Extractor
from flextorch.recording import Recording, between, merged, rows_within
from flextorch.stage import Stage

# A range of predictions is about this many of their deviations. Releases kept only the range.
RANGE_IN_DEVIATIONS = 6.0
# Seconds in which the filters settle, and a repair confirms a fault.
SETTLING = 2.0


class Renewed(NamedTuple):
    """A decoder's new stages, the frames that they make of the session, and `scales.Renewal`."""

    extractor: Extractor
    model: Stage
    frames: Tensor
    shift: Tensor
    still: Tensor


@dataclass(frozen=True, eq=False)
class Session:
    """A recording beside the parts of the decoder that it is held against."""

    recording: Recording
    extractor: Extractor
    model: Stage
    signature: Signature
    usual: Usual | None
    about: About

    @classmethod
    def of(cls, decoder: Decoder, recording: Recording) -> "Session":
        parts = decoder.extractor, decoder.model, decoder.signature, decoder.usual, decoder.about
        return cls(recording, *parts)

    @cached_property
    def rows(self) -> Tensor:
        """The whole input, as the extractor takes it."""
        rows = checked_rows(self.signature.matched(self.recording), self.signature)
        return rows.to(next(self.extractor.buffers()).device)

    @cached_property
    def outages(self) -> list[tuple[float, float]]:
        used, signature = self.rows[:, self.signature.kept].cpu().numpy(), self.signature
        return find_outages(used, signature.sfreq, bool(signature.feature_names))

    @cached_property
    def bad_spans(self) -> tuple[tuple[float, float], ...]:
        return merged([*self.recording.bad_spans, *self.outages], self.recording.duration)

    @cached_property
    def usable(self) -> Tensor:
        """The rows outside the bad spans."""
        spans = between(self.bad_spans, self.recording.duration)
        return torch.cat([self.rows[rows_within(*span, self.signature.sfreq)] for span in spans])

    @property
    def seconds(self) -> float:
        return len(self.usable) / self.signature.sfreq

    @property
    def has_frozen_repair(self) -> bool:
        repair = self.extractor.repair
        return repair is not None and repair.log_format != Repairing.log_format

    @property
    def first_frame(self) -> int:
        """The frames before it are not judged: the filters settle, and a repair has yet to act."""
        return round(SETTLING * self.signature.sfreq / self.signature.hop)

    @cached_property
    def new_lines(self) -> tuple[list[float], list[float]]:
        """The new mains frequencies, and the other new lines."""
        used = self.usable[:, self.signature.kept]
        return front_end.new_lines(used, self.about, self.signature.sfreq)

    @cached_property
    def unrepaired(self) -> dict[int, str]:
        """The kept channels that are broken, with the cause, where the decoder has no repair."""
        if self.extractor.repair is not None:
            return {}
        signature, marked = self.signature, self.signature.marked_in(self.recording)
        found = front_end.broken_channels(
            self.usable[:, signature.kept], not signature.feature_names
        )
        names = enumerate(signature.channel_names[channel] for channel in signature.kept)
        return found | {i: "marked bad" for i, name in names if name in marked}

    @property
    def output_deviation(self) -> Tensor:
        """(outputs,): in training, or 0 where that is unknown."""
        if self.usual is not None:
            return self.usual.output_deviation
        ranges = self.signature.ranges or [[0.0, 0.0]] * len(self.signature.output_names)
        return self.rows.new_tensor(ranges).diff()[:, 0] / RANGE_IN_DEVIATIONS

    def renewed(self, still: Tensor | None = None) -> Renewed:
        """The front end and the scales for this session. `still` is as in `renewed_scales`."""
        rows, sfreq = self.usable, self.signature.sfreq
        broken = sorted(self.unrepaired)
        broken = broken if len(broken) <= THRESHOLDS.untrusted * len(self.signature.kept) else []
        extractor = front_end.renewed_front_end(self.extractor, rows, self.new_lines[0], sfreq)
        extractor = front_end.referenced_without(extractor, broken)
        frames = extractor.run(rows)
        model, shift, still = renewed_scales(
            self.model,
            frames[self.first_frame :],
            self.seconds,
            self.usual,
            self.output_deviation,
            still,
        )
        silence(model, broken)
        # A model of rest alone would take the first movement for a fault.
        if self.has_frozen_repair and not still.any():
            extractor = front_end.with_new_repair(extractor, rows, self.about, sfreq)
        return Renewed(extractor, model, frames, shift, still)
