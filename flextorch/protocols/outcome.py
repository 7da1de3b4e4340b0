"""What every protocol returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from flextorch.configuration.building import Config
from flextorch.configuration.choices import Choices
from flextorch.decoding.decoder import Decoder
from flextorch.evaluation.controls import Control
from flextorch.evaluation.importance import Importance
from flextorch.evaluation.task import Predictions, Scores, Table
from flextorch.recording import Recording
from flextorch.report.findings import Figures
from flextorch.training.engine.runner import Runner
from flextorch.training.survey.scales import Session
from flextorch.training.survey.spans import BadSpan


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """A run's results, before anything is saved.

    Attributes:
        predictions, test: None where the run has no test span, or was told not to score it.
        split: What was trained and tested on, as JSON. Runs pair up only where it is equal.
        chosen: What was decided on the training folds, as JSON.
        figures: Draws the report's figures. The first is the one that sums the run up.
        notes: Sentences that go wherever the scores go.
        choices: The values of the options that were left automatic, for the decoder.
        controls: By their keys in `metrics.json`. Only a continuous protocol has any.
        importance: What the decoder uses, if the run writes a folder.
        training_seconds: The length of the training span, or the mean of several.
        saw_test: Whether the decoder was trained on everything, and others were tested.
        overview: Each session as it was trained and tested on, and the faults found in it.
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
    controls: dict[str, Control] = field(default_factory=dict)
    importance: Importance | None = None
    training_seconds: float | None = None
    saw_test: bool = False
    choices: Choices
    overview: tuple[list[Session], list[list[BadSpan]]]


class Procedure(Protocol):
    """What an option of the `protocol` group builds."""

    def run(self, recordings: Sequence[Recording], config: Config, runner: Runner) -> Outcome: ...
