"""What every protocol returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from flextorch.configuration.building import Config
from flextorch.decoding.decoder import Decoder
from flextorch.evaluation.task import Predictions, Scores, Table
from flextorch.protocols.survey.whole import Surveyed
from flextorch.recording import Recording
from flextorch.report.findings import Figures
from flextorch.training.driver import Driver


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """A run's results, before anything is saved.

    Attributes:
        predictions, test: None where the run has no test span, or was told not to score it.
        split: What was trained and tested on, as JSON. Runs pair up only where it is equal.
        chosen: What was decided on the training folds, as JSON.
        figures: Draws the report's figures. The first is the one that sums the run up.
        notes: Sentences that go wherever the scores go.
        surveyed: The recordings as they were trained and tested on.
    """

    decoder: Decoder
    predictions: Predictions | None
    validation: Scores
    test: Scores | None
    split: dict[str, Any]
    chosen: dict[str, Any]
    tables: list[Table]
    figures: Callable[[], Figures]
    notes: list[str] = field(default_factory=list)
    surveyed: Surveyed | None = None


class Procedure(Protocol):
    """What an option of the `protocol` group builds."""

    def run(self, recordings: Sequence[Recording], config: Config, driver: Driver) -> Outcome: ...
