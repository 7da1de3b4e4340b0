"""The `survey` group: every check of the training data, in its order."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from flextorch.protocols.survey.scales import Session, in_one_range, in_one_unit
from flextorch.protocols.survey.spans import BadSpan, freezes_in, outages_in, without
from flextorch.recording import Recording


@dataclass(frozen=True, eq=False)
class Surveyed:
    """For each session: its pieces as they are to be trained on, and the bad spans it gained."""

    sessions: list[Session]
    found: list[list[BadSpan]]

    @property
    def recordings(self) -> list[Recording]:
        return [piece for session in self.sessions for piece in session]


@dataclass(frozen=True)
class Survey:
    """A run of an earlier release has none of these options, and checked nothing."""

    across_files: bool = False
    scale_targets: bool = False
    frozen_glove: bool = False

    def of(self, recordings: Sequence[Recording], outages: bool) -> Surveyed:
        """Warn of each finding. A session is the harmonised `recordings` of one source."""
        given = [list(pieces) for _, pieces in groupby(recordings, lambda piece: piece.source)]
        found: list[list[BadSpan]] = []
        for pieces in given:
            spans = list(outages_in(pieces)) if outages else []
            found.append([*spans, *(freezes_in(pieces) if self.frozen_glove else ())])
        kept = list(map(without, found, given))
        if len(kept) > 1 and self.across_files:
            kept = in_one_unit(kept)
        if self.across_files or self.scale_targets:
            kept = in_one_range(kept, self.scale_targets)
        return Surveyed(kept, found)
