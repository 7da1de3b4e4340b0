"""Showing a cue, and learning when it was drawn."""

from collections.abc import Callable, Collection

from flextorch.live.view import Cue, View

# Seconds in which a page that is visible draws a cue, even on a busy machine.
DRAW_SECONDS = 1.0


class Screen:
    """The participant's pages, as the session sees them.

    Args:
        pages: Those on which a cue counts as shown.
        required: Whether a cue needs one. If not, it is shown at once unless one is open.
        now: The clock.
    """

    def __init__(
        self,
        view: View,
        fingers: list[str],
        pages: Collection[str],
        required: bool,
        now: Callable[[], float],
    ) -> None:
        self._view, self._fingers, self._pages = view, fingers, pages
        self._required, self._now, self._number = required, now, 0

    def put(self, text: str) -> None:
        """Send a finger's name, or another word, to the pages."""
        self._number += 1
        cued = text if text in self._fingers else None
        self._view.show(Cue(self._number, text, cued, self._fingers))

    def show(self, text: str, turn: Callable[[], object]) -> float | None:
        """`put` it, and `turn` the loop until it is drawn. Returns when, or None if it was not."""
        sent, view = self._now(), self._view
        self.put(text)
        while self._required or any(page in self._pages for page in view.open_pages):
            while not view.drawn.empty():
                page, number, stamp = view.drawn.get()
                if page in self._pages and number == self._number:
                    return stamp
            if self._now() - sent > DRAW_SECONDS:
                break
            turn()
        return None if self._required else sent
