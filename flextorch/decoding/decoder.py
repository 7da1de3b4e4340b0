"""A trained decoder of a continuous recording, and its stream."""

import hashlib
import json
import math
from collections.abc import Callable, Collection, Sequence
from copy import deepcopy
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from flextorch.cleaning.repair import Repairing
from flextorch.decoding.about import About
from flextorch.decoding.cues import score, with_truth
from flextorch.decoding.folding import folded
from flextorch.decoding.matching import match
from flextorch.decoding.pruning import pruned
from flextorch.decoding.signature import MAIN, Signature
from flextorch.decoding.stream import Stream, checked_rows
from flextorch.decoding.training_statistics import Usual
from flextorch.errors import InputError, warn
from flextorch.evaluation.task import Predictions, Scores, Task
from flextorch.features.extraction import Extractor
from flextorch.numerics.alignment import values_at
from flextorch.recording import Recording, unbroken
from flextorch.stage import Saved, Stage, describe
from flextorch.system import files

FORMAT_VERSION = 4
FILE_NAME = "decoder.safetensors"
# The ends of the `data` options that say where a file lay, which an export does not give away.
FOLDERS = ("path", "root", "cues")


class Decoder(Saved):
    """A trained decoder: every stage from a recording's rows to the outputs.

    `flextorch.fit` and `flextorch.load` make one.

    Attributes:
        sfreq, channel_names: Of the input that it was trained on; `sfreq` is in hertz.
        output_names: The targets that it decodes, in the order of its outputs.
        row_shape: The shape of one row of that input.
        feature_names: Of the kinds in ready features; empty for a signal.
        about: How it was made: the model's name, the versions, whether on simulated data.
        usual: What the training data were like. Releases before format version 3 kept none.
    """

    def __init__(
        self,
        extractor: Extractor,
        model: Stage,
        task: Task,
        sfreq: float,
        row_shape: Sequence[int],
        channel_names: list[str],
        feature_names: list[str],
        output_names: list[str],
        about: About,
        usual: Usual | None = None,
    ) -> None:
        super().__init__()
        self.usual = usual
        self.extractor, self.model, self.task = extractor, model, task
        self.sfreq, self.row_shape = sfreq, tuple(row_shape)
        self.channel_names, self.feature_names = channel_names, feature_names
        self.output_names, self.about = output_names, about
        self.eval().requires_grad_(False)

    @property
    def frame_rate(self) -> float:
        """Outputs a second."""
        return self.sfreq / self.extractor.hop

    @property
    def lookahead(self) -> float:
        """Seconds of later signal that an output depends on: 0 if causal, infinite if offline."""
        return self.extractor.lookahead + self.model.lookahead

    @property
    def signature(self) -> Signature:
        extractor, repair, data = self.extractor, self.extractor.repair, self.about.get("data", {})
        return Signature(
            sfreq=self.sfreq,
            row_shape=list(self.row_shape),
            channel_names=self.channel_names,
            feature_names=self.feature_names,
            window=extractor.window,
            hop=extractor.hop,
            unused=[channel for channel, _ in extractor.dropped],
            amplitude=self.about.get("amplitude"),
            review_period=None if repair is None else repair.period / self.sfreq,
            log_format=(repair or Repairing).log_format,
            output_names=self.output_names,
            details=list(self.model.details),
            lookahead=self.lookahead,
            ranges=self.about.get("ranges"),
            reading={key: value for key, value in data.items() if not key.endswith(FOLDERS)},
            notes=self.caveats(),
        )

    def caveats(self) -> list[str]:
        """What must be said wherever its outputs or scores are shown."""
        notes = []
        if self.about.get("simulated"):
            notes.append("Trained on simulated data: this says nothing about real recordings.")
        if math.isinf(self.lookahead):
            notes.append("Offline decoder: its look-ahead is unbounded, so it cannot run live.")
        elif self.lookahead:
            notes.append(f"Not causal: each output has a look-ahead of {self.lookahead:.3g} s.")
        return notes

    def frame_times(self, count: int) -> np.ndarray:
        """(count,): the times of the first outputs, in seconds from the first sample.

        An output's time is that of the last sample of its window.
        """
        return self.extractor.times(count, self.sfreq)

    def predict(self, data: Recording | np.ndarray, output: str = MAIN) -> np.ndarray:
        """Decode a whole recording at once.

        Args:
            data: A recording, whose channels are matched by name. Or an array in the order and
                unit of training: (samples, channels), or (frames, channels, kinds) of features.
            output: Or a further output: a detector's "on", or "lower" and "upper" of `snds`.

        Returns:
            (frames, outputs) at `frame_rate`: in the targets' units, or a detector's scores.
        """
        index = self.signature.output_index(output)
        return self._outputs(data)[..., index]

    def stream(self, output: str = MAIN) -> Stream:
        """A new live decoding, to which chunks are pushed. `output` is as in `predict`.

        Raises:
            InputError: The decoder needs the whole recording.
        """
        if math.isinf(self.lookahead):
            raise InputError(
                "This decoder has an unbounded look-ahead: it needs the whole recording, so it "
                "cannot run live. Use predict, or train a causal one."
            )
        return self.open(warn, output=output)

    def evaluate(self, recording: Recording) -> Scores:
        """Decode a recording that has targets or cues, and score the outputs against them.

        Returns:
            A dict like `test` in metrics.json: `mean_r` and each finger's `r` for a regression,
            `mean_auc` and `auc` for a detector, and more. An undefined score is NaN. With cues, the
            scores of their trials are under `cues`.
        """
        recording = with_truth(self, recording)
        if recording.targets is None:
            raise InputError(
                f"{recording.source} has no targets to score against. If it has cues, read it "
                "with cues=true or cues=FILE."
            )
        if len(spans := unbroken(recording)) < 2:
            return score(self, self.decode(recording))
        # Each trial or run is decoded afresh, as it was trained on.
        parts = [self.decode(recording.crop(start, stop)).shifted(start) for start, stop in spans]
        return score(self, Predictions.join(parts))

    def check(self, recording: Recording) -> dict[str, Any]:
        """Compare a recording with the training data. It needs no targets.

        Returns:
            A dict. `verdict` is "same", "repaired", "calibrate" or "untrusted", and `advice` says
            what to do. Each of the `differences` has a `channel` (None for all of them), a
            `cause`, a `detail`, and whether it is `repaired`.
        """
        # Calibration builds on decoders, so it is only looked up here, and decoding never loads it.
        return dict(import_module("flextorch.calibration.check").check(self, recording))

    def decode(self, recording: Recording) -> Predictions:
        """Every output for a recording, with its time, and the truth where that is known."""
        outputs = self._outputs(recording)
        time = self.frame_times(len(outputs))
        target = np.full(outputs.shape[:2], np.nan, np.float32)
        if recording.targets is not None and len(time):
            aligned = torch.from_numpy(targets_at(recording, time, self._targets_in(recording)))
            # A frame is not scored if any of its window lies in a bad span.
            reach = (self.extractor.window - 1) / self.sfreq
            for start, stop in recording.bad_spans:
                aligned[torch.from_numpy((time >= start) & (time - reach < stop))] = torch.nan
            target = self.task.truth(aligned, self.frame_rate).numpy()
        details = {name: outputs[..., i] for i, name in enumerate(self.model.details, 1)}
        cues = recording.cues and recording.cues.since(0.0)
        return Predictions(time, outputs[..., 0], target, self.output_names, details, cues)

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to a .safetensors file, or as decoder.safetensors into a folder."""
        path = Path(path)
        tensors: dict[str, Tensor] = {}
        description = json.dumps(describe(self, tensors, "decoder"), allow_nan=False)
        metadata = {"format_version": str(FORMAT_VERSION), "decoder": description}
        metadata["checksum"] = checksum(description, tensors)
        target = path if path.suffix == ".safetensors" else path / FILE_NAME
        files.write(target, safetensors.torch.save(tensors, metadata))

    def rows(self, data: Recording | np.ndarray) -> Tensor:
        """The input as the first stage takes it, checked against what it was trained on."""
        return checked_rows(self._array(data), self.signature).to(next(self.buffers()).device)

    def open(
        self, report: Callable[[str], None], marked: Collection[str] = (), output: str = MAIN
    ) -> Stream:
        """A stream whose messages go to `report`, even of a decoder that cannot run live.

        Its features are made on the CPU. There the repair can skip the corrections that sound
        channels do not need, where another device would have to compute them all and then select.
        """
        extractor, model = self.streamlined()
        if not all(buffer.is_cpu for buffer in extractor.buffers()):
            extractor = deepcopy(extractor).cpu()
        return Stream(extractor, model, self.signature, report, marked, output)

    def streamlined(self) -> tuple[Extractor, Stage]:
        """Stages with the outputs of `extractor` and `model`, and less of their work."""
        extractor, model = pruned(self.extractor, self.model)
        return extractor, folded(model, len(extractor.kind_names))

    def _array(self, data: Recording | np.ndarray) -> np.ndarray:
        return self.signature.matched(data) if isinstance(data, Recording) else data

    def _outputs(self, data: Recording | np.ndarray) -> np.ndarray:
        """(frames, outputs, 1 + details)."""
        stream = self.open(
            warn, self.signature.marked_in(data) if isinstance(data, Recording) else ()
        )
        return np.concatenate([stream.outputs(self._array(data)), stream.last_outputs()])

    def _targets_in(self, recording: Recording) -> list[int]:
        return match(self.output_names, recording.target_names, "targets", recording.source)

    def __repr__(self) -> str:
        simulated = ", trained on simulated data" if self.about.get("simulated") else ""
        return (
            f"<Decoder {self.about.get('model', '')}: {len(self.channel_names)} channels at "
            f"{self.sfreq:g} Hz -> {', '.join(self.output_names)}{simulated}>"
        )


def checksum(description: str, tensors: dict[str, Tensor]) -> str:
    """SHA-256 of a file's description, and then of its tensors in the order of their keys."""
    digest = hashlib.sha256(description.encode())
    for _, tensor in sorted(tensors.items()):
        if tensor.numel():
            flat = tensor.detach().cpu().reshape(-1).clone(memory_format=torch.contiguous_format)
            digest.update(flat.view(torch.uint8).numpy().data)
    return digest.hexdigest()


def targets_at(recording: Recording, times: np.ndarray, columns: list[int]) -> np.ndarray:
    assert recording.targets is not None
    since_first = times - recording.target_start
    return values_at(recording.targets, recording.target_sfreq, since_first)[:, columns]
