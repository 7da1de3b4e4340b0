"""The protocol of Siuly, Li, Wu and Yang, whose samples are channels rather than trials.

All trials of a class are joined into one long signal, and each channel of it is one sample of that
class. The classifier then only has to tell which long signal a channel came from. It does that as
well with shuffled labels as with true ones, so both scores are always reported.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from flextorch.configuration.building import Config
from flextorch.errors import InputError
from flextorch.evaluation.splits import Official
from flextorch.evaluation.task import Predictions, Table
from flextorch.evaluation.trials import RATES
from flextorch.features.trials import UNKNOWN, each_trial
from flextorch.models.imagery.classifier import logistic_regression
from flextorch.models.imagery.xcorr import CrossCorrelation
from flextorch.numerics.correlogram import cross_correlation, summarise
from flextorch.numerics.precision import double
from flextorch.protocols.outcome import Outcome
from flextorch.protocols.trials import VALIDATION, TrialPipeline
from flextorch.recording import Recording
from flextorch.report.trials import decisions
from flextorch.stage import TILE
from flextorch.training.engine.runner import Runner
from flextorch.training.pipeline import refuse_what_needs_a_module
from flextorch.training.survey.checks import Survey


@dataclass(frozen=True)
class ChannelSamples:
    """Scores on `folds` random folds of the channels, and again after each of the `shuffles`."""

    folds: Annotated[int, Field(ge=2)]
    shuffles: PositiveInt

    def run(self, recordings: Sequence[Recording], config: Config, runner: Runner) -> Outcome:
        refuse_what_needs_a_module(config, runner)
        surveyed = Survey.of(config).whole(recordings)
        pipeline = TrialPipeline.of(config, recordings := surveyed.training())
        if not isinstance(pipeline.model, CrossCorrelation):
            raise InputError("experiment=siuly is the protocol of model=xcorr. Leave model out.")
        trials = pipeline.trials()
        used = trials.labels != UNKNOWN
        if any(recording.test_start is not None for recording in recordings):
            _, fold = Official(0.0).trial_folds(recordings, trials.time, trials.labels, trials.run)
            used &= fold < 0
        trials = trials.take(used)

        # The paper's classifier cannot take a trial, so the one that is saved is the usual one.
        trained = pipeline.train(trials, runner)
        decoder, task = trained.decoder, trained.decoder.task
        validation = task.score(trained.validation)
        tables = task.tables(validation, f"{VALIDATION}, classified whole")
        split = {"name": "channels", "folds": self.folds, "classes": trials.classes}
        figures = {"Held-out trials": (trained.validation, "trial")}
        predictions, test, notes = None, None, []
        if config["test"]:
            x = each_trial(decoder.extractor, decoder.rows(trials.signal))
            kept = decoder.signature.kept
            reference = pipeline.model.reference_in([decoder.channel_names[i] for i in kept])
            rng = np.random.default_rng(runner.seed)
            labellings = [
                trials.labels,
                *(rng.permutation(trials.labels) for _ in range(self.shuffles)),
            ]
            predictions, *controls = (
                self._classify(x, labels, trials.classes, reference, runner.seed)
                for labels in labellings
            )
            test, each = task.score(predictions), [task.score(control) for control in controls]
            test |= {f"shuffled_{n}": float(np.mean([own[n] for own in each])) for n in RATES}
            rows = [[n, test[n], test[f"{n}_deviation"], test[f"shuffled_{n}"]] for n in RATES]
            columns = ["", f"mean of {len(test['folds'])} folds", "deviation", "labels shuffled"]
            title = f"The paper's protocol: {test['count']} channels as samples"
            tables.append(Table(title, columns, rows))
            figures = {"Held-out channels": (predictions, "channel of a class"), **figures}
            notes.append(
                f"The paper's protocol scores {test['accuracy']:.3f}, and "
                f"{test['shuffled_accuracy']:.3f} with the trials' labels shuffled: it learns "
                "which concatenated signal a channel came from, whatever the labels, so its "
                "score says nothing about decoding a trial."
            )
        return Outcome(
            decoder=decoder,
            predictions=predictions,
            validation=validation,
            test=test,
            split=split,
            chosen=trained.chosen,
            choices=trained.choices,
            overview=surveyed.overview(tested=False),
            tables=tables,
            figures=lambda: {caption: decisions(*shown) for caption, shown in figures.items()},
            notes=notes,
        )

    def _classify(
        self, x: Tensor, labels: np.ndarray, classes: list[str], reference: int, seed: int
    ) -> Predictions:
        """Maximum-likelihood logistic regression, over random folds of the channels."""
        samples, target = channel_samples(x, torch.from_numpy(labels).to(x.device), reference)
        if len(target) < self.folds:
            raise InputError(
                f"The channels give {len(target)} samples, too few for protocol.folds="
                f"{self.folds}. Use more channels or fewer folds."
            )
        fold = np.random.default_rng(seed).permutation(len(target)) % self.folds
        masks = torch.from_numpy(fold != np.arange(self.folds)[:, None]).to(x.device)
        _, held_out = logistic_regression(samples, target, masks, len(classes), 0.0, scaled=True)
        arrays = np.zeros(len(fold)), held_out.cpu().numpy(), target.cpu().numpy()
        return Predictions(*arrays, classes, {"fold": fold})


def channel_samples(x: Tensor, labels: Tensor, reference: int) -> tuple[Tensor, Tensor]:
    """The paper's samples, (samples, 6), and their classes, from x of (trials, time, channels).

    A sample is the six statistics of a channel's cross-correlation with the reference, over one
    class's joined trials. The reference is a channel of the first class, and is no sample itself.
    """
    signals = [double(x[labels == label].flatten(0, 1).T) for label in labels.unique()]
    anchor, samples = signals[0][reference], []
    for signal in signals:
        tiles = signal.split(max(1, TILE // signal.shape[1]))
        samples += [summarise(cross_correlation(anchor, tile)) for tile in tiles]
    target = labels.unique().repeat_interleave(x.shape[2])
    others = torch.arange(len(target), device=x.device) != reference
    return torch.cat(samples).to(x)[others], target[others]
