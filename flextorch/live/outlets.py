"""The streams that carry the frames: the outputs, their status, and a detector's state."""

import numpy as np

from flextorch.decoding.signature import MAIN, Signature
from flextorch.live import lsl
from flextorch.live.guard import Frame

# A detector's on/off state is published too, as a stream of its own.
ON_OFF_OUTPUT = "on"


class Outlets:
    """NAME, NAME-status and, for a detector, NAME-on. Each frame is a sample of all of them.

    Attributes:
        names: Of those streams.
    """

    def __init__(self, name: str, signature: Signature) -> None:
        self._signature = signature
        published = {MAIN: name}
        if ON_OFF_OUTPUT in signature.details:
            published[ON_OFF_OUTPUT] = f"{name}-{ON_OFF_OUTPUT}"
        self.names = [*published.values(), f"{name}-status"]
        rate, note = signature.sfreq / signature.hop, " ".join(signature.notes)
        self._outputs = {
            signature.output_index(output): lsl.open_outlet(
                own, lsl.OUTPUT_TYPE, signature.output_names, rate, note
            )
            for output, own in published.items()
        }
        self._status = lsl.open_outlet(self.names[-1], lsl.STATUS_TYPE, ["status"], rate)

    def suit(self, other: Signature) -> bool:
        """Whether they can carry another decoder's frames, so that their readers stay connected."""
        own = self._signature
        alike = own.output_names == other.output_names and own.details == other.details
        return alike and own.hop == other.hop

    def publish(self, frame: Frame) -> None:
        stamps = np.array([frame.stamp])
        lsl.publish(self._status, np.array([[not frame.doubt]], np.float32), stamps)
        for index, outlet in self._outputs.items():
            lsl.publish(outlet, frame.outputs[None, :, index], stamps)
