"""The `survey` group: every check of the data, in its order, and after the split."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from flextorch.configuration.validation import checked
from flextorch.errors import InputError
from flextorch.evaluation.repeats import refuse_repeats
from flextorch.evaluation.splits import Partition, Span, Split, offsets, pieces_in
from flextorch.recording import Recording
from flextorch.system.console import progress
from flextorch.training.survey.limits import check_limits
from flextorch.training.survey.scales import Correction, Session, range_maps, unit_factors
from flextorch.training.survey.spans import BadSpan, freezes_in, outages_in, without

OPTIONS = "across_files", "scale_targets", "frozen_glove"
EVERYTHING = Partition([(0.0, math.inf)], None)
LEFT_OUT = "That span is left out."
SCORED_TWICE = "That lies in the test span, which is scored both with it and without it."


@dataclass(frozen=True)
class Survey:
    """A run of an earlier release has none of these options, and checked nothing."""

    across_files: bool = False
    scale_targets: bool = False
    frozen_glove: bool = False
    outages: bool = False

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Survey":
        options = {}
        for name, value in config.get("survey", {}).items():
            if name not in OPTIONS:
                raise InputError(
                    f"survey.{name} is not an option. Choose from {', '.join(OPTIONS)}."
                )
            options[name] = checked(value, bool, f"survey.{name}")
        # A classifier of trials has no repair, whatever the `features` group says.
        repairs = config["features"].get("repair") is True and "trials" not in config
        return cls(**options, outages=repairs)

    def split(self, recordings: Sequence[Recording], split: Split) -> list["Surveyed"]:
        check_limits(recordings)
        partitions = split.partitions(recordings)
        for partition in partitions:
            refuse_repeats(partition, recordings)
        return [Surveyed(self, recordings, partition) for partition in partitions]

    def whole(self, recordings: Sequence[Recording]) -> "Surveyed":
        check_limits(recordings)
        return Surveyed(self, recordings, EVERYTHING)

    def faults(self, pieces: Session, starts: Sequence[float], fate: str) -> list[BadSpan]:
        outages = outages_in(pieces, starts, fate) if self.outages else ()
        return [*outages, *(freezes_in(pieces, starts, fate) if self.frozen_glove else ())]

    def corrections(self, sessions: Sequence[Session], settled: int = 0) -> list[Correction]:
        several = len(sessions) > max(1, settled)
        factors = unit_factors(sessions, settled) if several and self.across_files else None
        compares = several and (self.across_files or self.scale_targets)
        maps = range_maps(sessions, self.scale_targets, settled) if compares else None
        each = factors or [1.0] * len(sessions), maps or [None] * len(sessions)
        return list(map(Correction, *each))


class Tested(NamedTuple):
    """The recordings, the test spans on their time line, and the faults that lie in those."""

    recordings: Sequence[Recording]
    span: Span
    faults: list[Span]
    further: Sequence[Span]


@dataclass(frozen=True, eq=False)
class _Session:
    """What some spans cover of one file: the pieces, their starts in it, and their faults."""

    pieces: Session
    starts: list[float]
    faults: list[BadSpan]

    @property
    def sound(self) -> Session:
        return without(self.faults, self.pieces, self.starts)


@dataclass(frozen=True, eq=False)
class Surveyed:
    """One partition of the recordings. Each side is cut out first, and then checked by itself.

    A session is the harmonised recordings of one source. Each finding gets a warning.
    """

    survey: Survey
    recordings: Sequence[Recording]
    partition: Partition

    def training(self) -> list[Recording]:
        """The training pieces. These are all that the code that fits is ever handed."""
        with progress("checking the data", brief=True):
            return [piece for session in self._corrected for piece in session]

    def test(self) -> Tested | None:
        """In the unit and the range that the training span has settled on."""
        if (span := self.partition.test) is None:
            return None
        faults = [
            (self._origins[source] + fault.start, self._origins[source] + fault.stop)
            for source, session in self._test.items()
            for fault in session.faults
        ]
        return Tested(self._all_corrected, span, faults, self.partition.further)

    def overview(self, tested: bool) -> tuple[list[Session], list[list[BadSpan]]]:
        """Each whole session without what training left out, and the faults found in it."""
        sessions, found = [], []
        recordings = self._all_corrected if tested else self.recordings
        for source, own in groupby(recordings, lambda recording: recording.source):
            pieces, sides = list(own), (self._training, self._test if tested else {})
            left_out, scored = (side[source].faults if source in side else [] for side in sides)
            sessions.append(without(left_out, pieces, offsets(pieces)))
            found.append([*left_out, *scored])
        return sessions, found

    @cached_property
    def _origins(self) -> dict[str, float]:
        """Where each session starts on the time line."""
        each = zip(reversed(self.recordings), reversed(offsets(self.recordings)), strict=True)
        return {recording.source: offset for recording, offset in each}

    @cached_property
    def _training(self) -> dict[str, _Session]:
        # Beside cues a glove only scores, so not even its faults may reach the training.
        cued = any(recording.cues is not None for recording in self.recordings)
        recordings = [replace(own, targets=None) if cued else own for own in self.recordings]
        return self._sessions(recordings, self.partition.train, LEFT_OUT)

    @cached_property
    def _test(self) -> dict[str, _Session]:
        return self._sessions(self.recordings, self.partition.tests, SCORED_TWICE)

    @cached_property
    def _corrections(self) -> dict[str, Correction]:
        sound = [session.sound for session in self._training.values()]
        return dict(zip(self._training, self.survey.corrections(sound), strict=True))

    @cached_property
    def _corrected(self) -> list[Session]:
        each = self._training.items()
        return [list(map(self._corrections[source].applied, own.sound)) for source, own in each]

    @cached_property
    def _all_corrected(self) -> list[Recording]:
        unseen = {
            source: own.sound for source, own in self._test.items() if source not in self._training
        }
        settled = len(self._corrected)
        found = self.survey.corrections([*self._corrected, *unseen.values()], settled)[settled:]
        corrections = self._corrections | dict(zip(unseen, found, strict=True))
        return [corrections.get(own.source, Correction()).applied(own) for own in self.recordings]

    def _sessions(
        self, recordings: Sequence[Recording], spans: Sequence[Span], fate: str
    ) -> dict[str, _Session]:
        sessions: dict[str, _Session] = {}
        for piece in pieces_in(spans, recordings):
            own = sessions.setdefault(piece.recording.source, _Session([], [], []))
            own.pieces.append(piece.recording)
            own.starts.append(piece.start - self._origins[piece.recording.source])
        for own in sessions.values():
            own.faults.extend(self.survey.faults(own.pieces, own.starts, fate))
        return sessions
