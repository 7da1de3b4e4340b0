"""A new session as a decoder meets it, and all that can be renewed on it without targets."""

from collections.abc import Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from flextorch.calibration import front_end
from flextorch.calibration.drift import Drift, drift_of, silence
from flextorch.cleaning.faults import FaultLog
from flextorch.cleaning.mains import some_channels
from flextorch.cleaning.repair import Repairing
from flextorch.cleaning.screening import find_outages
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.matching import amplitude
from flextorch.decoding.signature import Signature
from flextorch.decoding.stream import Stream, checked_rows
from flextorch.errors import withheld
from flextorch.evaluation.task import Predictions
from flextorch.models.deep_lwr.network import DeepLWR
from flextorch.recording import Recording
from flextorch.stage import State

# A range of predictions is about this many of their deviations. Releases kept only the range.
RANGE_IN_DEVIATIONS = 6.0
# Seconds in which the filters settle, and a repair confirms a fault.
SETTLING = 2.0


class Extracted(NamedTuple):
    """The frames that are judged, and the front end's state and its repair's log at their end."""

    frames: Tensor
    states: State
    log: FaultLog | None


class Adapted(NamedTuple):
    """A decoder for the session, the settled frames of its extractor, and the drift in them."""

    decoder: Decoder
    frames: Tensor
    drift: Drift


@dataclass(frozen=True, eq=False)
class Session:
    """One or more recordings of one day, beside the decoder that they are held against."""

    decoder: Decoder
    recordings: Sequence[Recording]

    @cached_property
    def signature(self) -> Signature:
        return self.decoder.signature

    @property
    def source(self) -> str:
        return ", ".join(recording.source for recording in self.recordings)

    @cached_property
    def matched(self) -> list[Recording]:
        """With the decoder's channels, kinds and unit, and with any outage among the bad spans."""
        return [
            replace(own, bad_spans=[*own.bad_spans, *outages])
            for own, outages in zip(self._laid_out, self.outages, strict=True)
        ]

    @cached_property
    def outages(self) -> list[list[tuple[float, float]]]:
        """Of each recording."""
        return [
            find_outages(own.data, own.sfreq, own.signal is None, self.signature.kept)
            for own in self._laid_out
        ]

    @cached_property
    def usable(self) -> Tensor:
        """The rows outside the bad spans, as the extractor takes them."""
        parts = [own.crop(*span) for own in self.matched for span in own.usable()]
        each = [self.rows(own) for own in parts] or [self.rows(self.matched[0])[:0]]
        return torch.cat(each) if len(each) > 1 else each[0]

    @cached_property
    def extracted(self) -> Extracted:
        return self.extract(self.usable)

    def extract(self, rows: Tensor) -> Extracted:
        """By the old decoder's front end."""
        old = self.decoder
        stream = Stream(old.extractor, old.model, self.signature, lambda _: None, self.marked)
        with torch.no_grad():
            frames = torch.cat(stream.frames(rows) or [rows.new_empty(0)])
        return Extracted(frames[self.first_frame :], stream.extractor_state, stream.log)

    def rows(self, matched: Recording) -> Tensor:
        rows = checked_rows(matched.data, self.signature)
        return rows.to(next(self.decoder.buffers()).device)

    @property
    def seconds(self) -> float:
        return len(self.usable) / self.signature.sfreq

    @property
    def has_frozen_repair(self) -> bool:
        repair = self.decoder.extractor.repair
        return repair is not None and repair.log_format != Repairing.log_format

    @property
    def first_frame(self) -> int:
        """The frames before it are not judged: the filters settle, and a repair has yet to act."""
        return round(SETTLING * self.decoder.frame_rate)

    @cached_property
    def new_lines(self) -> tuple[list[float], list[float]]:
        """The new mains frequencies, and the other new lines."""
        return front_end.new_lines(self._some_channels, self.decoder.about, self.signature.sfreq)

    @cached_property
    def lost_bands(self) -> str | None:
        """A clause on the bands that a filter has taken out since training, if there are any."""
        if not (lost := front_end.lost_bands(self.decoder.extractor, self._some_channels)):
            return None
        listed = ", ".join(f"{name} ({share:.0%} is left)" for name, share in lost.items())
        return f"the signal has lost the band {listed}. Check the amplifier's filters"

    @cached_property
    def marked(self) -> list[str]:
        """The channels in use that any of the recordings marks as bad."""
        return [*{name: 0 for own in self.recordings for name in self.signature.marked_in(own)}]

    @cached_property
    def unrepaired(self) -> dict[int, str]:
        """The kept channels that are broken, with the cause, where the decoder has no repair."""
        if self.decoder.extractor.repair is not None:
            return {}
        signature = self.signature
        found = front_end.broken_channels(
            self.usable[:, signature.kept], not signature.feature_names
        )
        names = enumerate(signature.channel_names[channel] for channel in signature.kept)
        return found | {i: "marked bad" for i, name in names if name in self.marked}

    @property
    def output_deviation(self) -> Tensor:
        """(outputs,): in training, or 0 where that is unknown."""
        if self.decoder.usual is not None:
            return self.decoder.usual.output_deviation
        ranges = self.signature.ranges or [[0.0, 0.0]] * len(self.signature.output_names)
        return self.usable.new_tensor(ranges).diff()[:, 0] / RANGE_IN_DEVIATIONS

    def decoded(self, decoder: Decoder) -> Predictions:
        """On the frames that training would have: each usable part that has targets, afresh."""
        parts = [own.crop(*span) for own in self.matched for span in own.usable()]
        parts = [p for p in parts if len(p.data) >= decoder.extractor.window]
        # The old decoder tells of any faults, unless it would take a lost band for a gain.
        with nullcontext() if decoder is self.decoder and not self.lost_bands else withheld():
            joined = Predictions.join(
                [decoder.decode(p) for p in [p for p in parts if p.targets is not None] or parts]
            )
        return replace(joined, time=np.arange(len(joined.time)) / decoder.frame_rate)

    def adapted(self, movement: Tensor | None = None) -> Adapted:
        """With this session's front end, and its drift undone. `movement` is as in `drift_of`."""
        old, rows, sfreq = self.decoder, self.usable, self.signature.sfreq
        broken = sorted(self.unrepaired)
        broken = broken if len(broken) <= THRESHOLDS.untrusted * len(self.signature.kept) else []
        frames, states, _ = self.extracted
        extractor = front_end.renewed_front_end(old.extractor, states, self.new_lines[0], sfreq)
        extractor = front_end.referenced_without(extractor, broken)
        if extractor is not old.extractor:
            frames = extractor.run(rows)[self.first_frame :]
        extractor = deepcopy(extractor)
        drift = drift_of(
            old.model, frames, old.frame_rate, old.usual, self.output_deviation, movement
        )
        silence(drift.model, broken)
        front_end.renew_stand_ins(extractor, frames, drift.undone)
        # A model of rest alone would take the first movement for a fault.
        if self.has_frozen_repair and not drift.is_one_sided:
            extractor = front_end.with_new_repair(extractor, rows, old.about, sfreq)
        new = deepcopy(old)
        new.extractor, new.model = extractor, drift.model
        for stage in list(new.model.modules()) if drift.undone == 1 else ():
            if isinstance(stage, DeepLWR):
                stage.join_calibrated()
        new.about["amplitude"] = amplitude(rows.cpu().numpy())
        if "mains" in new.about:
            new.about["mains"] += self.new_lines[0]
        if "lines" in new.about:
            new.about["lines"] += self.new_lines[1]
        return Adapted(new.eval(), frames, drift)

    @cached_property
    def _some_channels(self) -> Tensor:
        return self.usable[:, some_channels(self.signature.kept)]

    @cached_property
    def _laid_out(self) -> list[Recording]:
        signature, laid_out = self.signature, []
        for own in self.recordings:
            rows: dict[str, Any] = {
                "features" if own.signal is None else "signal": signature.matched(own)
            }
            # A channel that was bad in training need not be there at all.
            order = signature.order(own.channel_names, own.source)
            bad = [i for i in signature.unused if order.count(order[i]) > 1]
            laid_out.append(
                replace(
                    own,
                    sfreq=signature.sfreq,
                    channel_names=signature.channel_names,
                    feature_names=signature.feature_names,
                    bad_channels=[*self.marked, *(signature.channel_names[i] for i in bad)],
                    positions=None,
                    **rows,
                )
            )
        return laid_out
