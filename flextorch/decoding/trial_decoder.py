"""A trained classifier of trials. Like any decoder, it needs neither Lightning nor Hydra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
import torch
from torch import Tensor

from flextorch.decoding.about import About
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.signature import MAIN
from flextorch.errors import InputError
from flextorch.evaluation.task import Predictions, Scores, Task
from flextorch.features.extraction import Extractor
from flextorch.features.trials import Trials, cut, each_trial
from flextorch.recording import Recording, as_float32
from flextorch.stage import Chain, Stage


class TrialDecoder(Decoder):
    """Gives (trials, classes) probabilities, each trial's from its own samples alone.

    Attributes:
        output_names: The classes, which are also the events that it cuts trials at.
        window: A trial's start and stop, in seconds from its event.
    """

    def __init__(
        self,
        extractor: Extractor,
        model: Stage,
        task: Task,
        sfreq: float,
        channel_names: list[str],
        output_names: list[str],
        window: Sequence[float],
        about: About,
    ) -> None:
        shape = extractor.window, len(channel_names)
        super().__init__(
            extractor, model, task, sfreq, shape, channel_names, [], output_names, about
        )
        self.window = window[0], window[1]

    def predict(self, data: Recording | np.ndarray, output: str = MAIN) -> np.ndarray:
        """For a recording's trials, or for an array of (trials, samples, channels), unfiltered."""
        self.signature.output_index(output)
        rows = self.rows(data)
        if not len(rows):
            return np.empty((0, len(self.output_names)), np.float32)
        return each_trial(Chain([self.extractor, self.model]), rows).cpu().numpy()

    def decode(self, recording: Recording) -> Predictions:
        return self.classify(self._trials(recording))

    def classify(self, trials: Trials) -> Predictions:
        return Predictions(trials.time, self.predict(trials.signal), trials.labels, trials.classes)

    def evaluate(self, recording: Recording) -> Scores:
        decoded = self.decode(recording)
        if not (decoded.target >= 0).any():
            raise InputError(
                f"The events of {recording.source} do not tell which of "
                f"{', '.join(self.output_names)} a trial is, so there is nothing to score against."
            )
        return self.task.score(decoded)

    def stream(self, output: str = MAIN) -> NoReturn:
        raise InputError(
            "This decoder classifies whole trials, so it cannot run on a stream. Use predict, on "
            "a recording with events or on an array of (trials, samples, channels)."
        )

    def check(self, recording: Recording) -> NoReturn:
        raise InputError(
            "This decoder classifies whole trials, and keeps no record of the channels to check "
            "against. Use evaluate on a few new trials."
        )

    def rows(self, data: Recording | np.ndarray) -> Tensor:
        array = self._trials(data).signal if isinstance(data, Recording) else np.asarray(data)
        if array.shape[1:] != self.row_shape or array.dtype.kind not in "biuf":
            raise InputError(
                f"The decoder takes real numbers of shape (trials, {self.row_shape[0]} samples, "
                f"{self.row_shape[1]} channels), but got {array.dtype} of shape {array.shape}."
            )
        return torch.from_numpy(as_float32(array)).to(next(self.buffers()).device)

    def _trials(self, recording: Recording) -> Trials:
        signal = self.signature.matched(recording)
        matched = replace(recording, signal=signal, channel_names=self.channel_names)
        return cut([matched], self.output_names, self.window, self.sfreq)
