"""The markers that other programs send, such as a task's cues, for the recording."""

from concurrent.futures import Future
from typing import Any

from flextorch.live import lsl
from flextorch.live.background import in_thread
from flextorch.live.brainvision import STIMULUS
from flextorch.live.recorder import Marker


class MarkerStreams:
    """Listens to every stream of markers, and keeps looking for new ones in a thread.

    Args:
        own: The name of the stream on which this program sends its own.
    """

    def __init__(self, own: str) -> None:
        self._own = own
        self._inlets: dict[str, Any] = {}
        self._search: Future[dict[str, Any]] = in_thread(self._new_inlets, set())

    def pull(self) -> list[Marker]:
        """What has come since the last call."""
        if self._search.done():
            self._inlets |= self._search.result()
            self._search = in_thread(self._new_inlets, set(self._inlets))
        markers = []
        for uid, inlet in list(self._inlets.items()):
            try:
                samples, stamps = inlet.pull_chunk(0.0)
            except (RuntimeError, TimeoutError):  # Its sender has gone.
                del self._inlets[uid]
                continue
            for sample, stamp in zip(samples, stamps.tolist(), strict=True):
                label = " ".join(v if isinstance(v, str) else f"{v:.15g}" for v in sample)
                markers.append(Marker(STIMULUS, label, stamp, stamp))
        return markers

    def _new_inlets(self, known: set[str]) -> dict[str, Any]:
        inlets = {}
        for found in lsl.every_stream():
            if lsl.carries_markers(found) and found.uid not in known and found.name != self._own:
                try:
                    inlets[found.uid] = lsl.open_inlet(found)
                except (RuntimeError, TimeoutError):  # It went away while it was being opened.
                    continue
        return inlets
