"""After a block: scoring it, training on all blocks so far, and keeping the better decoder.

It works from the folder's files alone, in the other process, so it can be repeated offline.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import flextorch
from flextorch.decoding.decoder import FILE_NAME, Decoder
from flextorch.errors import InputError, noting_warnings, warn
from flextorch.evaluation.cue_scores import CUES
from flextorch.live.changeover import calibrated
from flextorch.recording import Recording
from flextorch.session.folder import START, Block, Record, SessionFolder

# The share of the newest block's trials on which the old decoder and the new way are compared.
HELD_OUT = 1 / 3
# On so few trials, scores differ by this much by chance. Then the decoder with more data wins.
MARGIN = 0.05
# Below this score, an output does not follow the cues.
FOLLOWS = {"mean_r": 0.2, "mean_auc": 0.6}


def load_libraries() -> None:
    """The seconds that this takes are better spent during the first block than after it."""
    import_module("flextorch.runs.experiment")


@dataclass(frozen=True)
class Refit:
    """Of the last of the record's blocks. `trust` is that of `flextorch.load`."""

    folder: SessionFolder
    record: Record
    trust: Sequence[str]

    def accuracy(self) -> float | None:
        block = self.record.blocks[-1]
        if block.feedback is None:
            return None
        try:
            scores = self._load(block.feedback).evaluate(self._read(block.file))
        except InputError as error:
            warn(f"{block.file} cannot be scored. {error}")
            return None
        accuracy = float(scores[CUES]["accuracy"])
        return accuracy if math.isfinite(accuracy) else None

    def run(self) -> Block:
        """Save the decoder to go on with, and return the block with what became of it."""
        *earlier, block = self.record.blocks
        names, name = [b.file for b in self.record.blocks], Path(block.file).stem + ".safetensors"
        new, old = None, self.record.decoder
        try:
            recordings = list(map(self._read, names))
            if not (objection := old and self._objection(self._load(old), recordings)):
                new = self._trained(recordings)
                new.stream()  # Raises for a decoder that cannot stream.
        except InputError as error:
            new, objection = None, str(error)
        if new is not None:
            new.save(self.folder.path / name)
            self.folder.copy(name, FILE_NAME)
            verb = "Calibrated" if self.record.started_from else "Trained"
            blocks = f"blocks 1 to {len(names)}" if earlier else "block 1"
            return replace(block, refit=f"{verb} on {blocks}.", decoder=name, trained_on=names)
        if old is None:
            return replace(block, refit=f"There is no decoder yet. {objection}")
        self.folder.copy(old, name, FILE_NAME)
        kept, names = (
            f"The old decoder stays. {objection}",
            earlier[-1].trained_on if earlier else [],
        )
        return replace(block, refit=kept, decoder=name, trained_on=names)

    def _objection(self, old: Decoder, recordings: list[Recording]) -> str | None:
        """Why a refit would not be better, judged on trials that neither decoder has seen."""
        *earlier, newest = recordings
        assert newest.cues is not None
        onsets = newest.cues.onsets
        count = max(len(self.record.fingers), round(HELD_OUT * len(onsets)))
        if len(onsets) - count < len(self.record.fingers):
            return None
        cut = float(onsets[-count]) - 0.1
        # Where less than all is too little to train on, there is nothing to compare.
        with suppress(InputError), noting_warnings():
            rival = self._trained([*earlier, newest.crop(0, cut)])
            held_out, headline = newest.crop(cut, newest.duration), old.task.headline
            if rival.task.headline != headline:
                return None
            before, after = (each.evaluate(held_out)[headline] for each in (old, rival))
            found = f"On the last {count} trials its {headline} is {before:.2f}, and a refit's"
            if after < before - MARGIN:
                return f"{found} only {after:.2f}."
            if not after >= FOLLOWS.get(headline, 0.0):
                return f"{found} {after:.2f}, so nothing seems to follow the cues."
        return None

    def _trained(self, recordings: list[Recording]) -> Decoder:
        if self.record.model is None:
            return calibrated(self._load(START), recordings)
        return flextorch.fit(recordings, self.record.model)

    def _load(self, name: str) -> Decoder:
        return flextorch.load(self.folder.path / name, trust=self.trust)

    def _read(self, name: str) -> Recording:
        # The events of a trigger channel are no cues.
        labels = {finger: finger for finger in self.record.fingers}
        recording = flextorch.read(self.folder.path / name, cues=True, cue_labels=labels)
        return replace(recording, simulated=self.record.simulated)
