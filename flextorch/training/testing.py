"""Decoding and scoring the test span. Nothing here is seen by the code that fits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flextorch.decoding.cues import score, with_truth
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.evaluation.splits import Span, offsets
from flextorch.evaluation.task import Predictions, Scores
from flextorch.recording import Recording, unbroken

WITHOUT_FAULTS = "without_faults"


class TestSpan:
    """A `span` of the recordings laid end to end, any `further` ones, and the `faults` in them."""

    __test__ = False

    def __init__(
        self,
        recordings: Sequence[Recording],
        span: Span,
        faults: Sequence[Span] = (),
        further: Sequence[Span] = (),
    ) -> None:
        self.recordings, self.spans, self.faults = recordings, [span, *further], faults

    def decoded(self, decoder: Decoder) -> Predictions:
        """Decoding begins at the start of each unbroken stretch that a span touches, as it would
        live, so that filters and history have settled by the span's start.
        """
        parts, recordings = [], self.recordings
        for offset, recording in zip(offsets(recordings), recordings, strict=True):
            if not self._touching(offset, offset + recording.duration):
                continue
            scored = with_truth(decoder, recording)
            for first, last in unbroken(recording):
                if spans := self._touching(offset + first, offset + last):
                    decoded = (
                        decoder.decode(scored.crop(first, last)).shifted(offset).shifted(first)
                    )
                    parts += [decoded.within(start - 1e-9, stop - 1e-9) for start, stop in spans]
        if not any(len(part.time) for part in parts):
            raise InputError(f"The test span of {recordings[0].source} is shorter than one window.")
        return Predictions.join(parts)

    def scores(self, decoder: Decoder) -> Scores:
        return scores_of(decoder, self.decoded(decoder), self.faults)

    def _touching(self, first: float, last: float) -> list[Span]:
        return [(start, stop) for start, stop in self.spans if first < stop - 1e-9 and last > start]


def scores_of(decoder: Decoder, predictions: Predictions, faults: Sequence[Span]) -> Scores:
    """The scores of every frame, and under `WITHOUT_FAULTS` of those that touch no fault."""
    scores = score(decoder, predictions)
    time, reach = predictions.time, (decoder.extractor.window - 1) / decoder.sfreq
    faulty = np.any([(time >= start) & (time - reach < stop) for start, stop in faults], 0)
    if np.any(faulty):
        sound = np.where(np.reshape(faulty, (-1, 1)), np.nan, predictions.target)
        scores[WITHOUT_FAULTS] = score(decoder, replace(predictions, target=sound))
    return scores
