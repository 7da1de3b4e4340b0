"""The protocol of motor imagery: train on some whole trials, and classify the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from flextorch.cleaning.gaps import HoldGaps
from flextorch.cleaning.reference import Reference
from flextorch.cleaning.screening import find_bad_channels
from flextorch.configuration.building import Config, build
from flextorch.configuration.choices import Choice, Choices
from flextorch.decoding.matching import amplitude
from flextorch.decoding.trial_decoder import TrialDecoder
from flextorch.errors import InputError
from flextorch.evaluation.splits import stratified_folds
from flextorch.evaluation.task import Predictions
from flextorch.evaluation.trials import TrialClassification
from flextorch.features.extraction import Extractor, kept_channels
from flextorch.features.trials import (
    UNKNOWN,
    Interval,
    Trials,
    band_pass,
    choose_classes,
    cut,
    each_trial,
)
from flextorch.models.imagery.classifier import TrialModel
from flextorch.protocols.outcome import Outcome
from flextorch.recording import Recording
from flextorch.report.trials import decisions
from flextorch.stage import Chain, Stage
from flextorch.training.engine.runner import Runner
from flextorch.training.pipeline import refuse_what_needs_a_module
from flextorch.training.survey.checks import Survey

# With fewer, the fold that holds a class's trial out would have none of it to learn from.
MIN_TRIALS_A_CLASS = 2
VALIDATION = "Validation: held-out folds of the training trials"


@dataclass(frozen=True)
class TrialOptions:
    """The `trials` options.

    Attributes:
        events: The classes; None takes every event that looks like a cue.
        window: (start, stop) in seconds from the event.
        band: (low, high) in hertz of a band-pass filter; None for no filter.
    """

    events: list[str | int] | None
    window: Interval
    band: Interval | None


@dataclass(frozen=True, eq=False)
class Trained:
    decoder: TrialDecoder
    validation: Predictions
    chosen: dict[str, Any]
    choices: Choices


@dataclass(frozen=True, eq=False)
class TrialPipeline:
    """From recordings to trials, and from training trials to a decoder."""

    options: TrialOptions
    model: TrialModel
    recordings: Sequence[Recording]

    @classmethod
    def of(cls, config: Config, recordings: Sequence[Recording]) -> "TrialPipeline":
        model = build(config["model"], "model")
        if not isinstance(model, TrialModel):
            raise InputError(
                f"model={config['model']['name']} does not classify trials. Use model=tangent or "
                "model=xcorr."
            )
        if recordings[0].signal is None:
            raise InputError(
                f"{recordings[0].source} holds ready features, but trials are cut from a raw "
                "signal. If it is one, say so with data.features=false."
            )
        return cls(build(config["trials"], "trials"), model, recordings)

    def trials(self) -> Trials:
        events = self.options.events
        classes = choose_classes(self.recordings, None if events is None else [*map(str, events)])
        trials = cut(self.recordings, classes, self.options.window, self.recordings[0].sfreq)
        if len(together := np.flatnonzero(np.diff(trials.time) == 0)):
            first, second = (classes[i] for i in trials.labels[together[0] :][:2])
            raise InputError(
                f"{self.recordings[0].source}: the events {first} and {second} mark the same "
                f"trial. Name the classes among {', '.join(classes)} in trials.events=[...]."
            )
        return trials

    def extractor(self, trials: Trials, device: torch.device) -> Extractor:
        """Leaves out the channels that are marked as bad, or flat or duplicated in these trials."""
        first = self.recordings[0]
        marked = {name for recording in self.recordings for name in recording.bad_channels}
        dropped = find_bad_channels(list(trials.signal), outliers=False)
        dropped |= {i: "marked" for i, name in enumerate(first.channel_names) if name in marked}
        kept = [i for i in range(first.n_channels) if i not in dropped]
        if not kept:
            raise InputError(f"Every channel of {first.source} is flat or marked as bad.")
        stages: list[Stage] = [HoldGaps(), Reference(torch.tensor(kept, device=device), False)]
        if self.options.band:
            stages.append(band_pass(self.options.band, first.sfreq, "trials.band"))
        samples = trials.signal.shape[1]
        return Extractor(stages, samples, samples, sorted(dropped.items()), [], None).to(device)

    def train(self, trials: Trials, runner: Runner) -> Trained:
        """Fit a decoder. It is handed the training trials and no others, so that none can leak."""
        first, classes = self.recordings[0], trials.classes
        counts = np.bincount(trials.labels, minlength=len(classes))
        if counts.min() < MIN_TRIALS_A_CLASS:
            listed = ", ".join(f"{name} ({n})" for name, n in zip(classes, counts, strict=True))
            raise InputError(
                f"{first.source}: each class needs {MIN_TRIALS_A_CLASS} training trials or more, "
                f"but the split leaves {listed}. Choose the classes with trials.events=[...], "
                "or use another split or more data."
            )
        fold = stratified_folds(trials.labels, self.model.folds)
        x, labels, folds = (
            torch.from_numpy(array).to(runner.device)
            for array in (trials.signal, trials.labels, fold)
        )
        extractor = self.extractor(trials, runner.device)
        kept = kept_channels(first.n_channels, dict(extractor.dropped))
        names = [first.channel_names[i] for i in kept]
        choices, cues = Choices(), Choice(classes, "the events that look like cues")
        choices.resolve("trials.events", self.options.events, cues)
        features = self.model.features(
            each_trial(extractor, x), names, first.sfreq, choices.within("model")
        )
        classifier, held_out = self.model.classifier(features.columns, labels, folds, len(classes))
        decoder = TrialDecoder(
            extractor.cpu(),
            Chain([features.stage, classifier]).cpu(),
            TrialClassification(),
            first.sfreq,
            first.channel_names,
            classes,
            self.options.window,
            {"amplitude": amplitude(trials.signal.reshape(-1, first.n_channels))},
        )
        validation = Predictions(
            trials.time, held_out.cpu().numpy(), trials.labels, classes, {"fold": fold}
        )
        return Trained(
            decoder, validation, features.chosen | {"training_trials": len(trials.labels)}, choices
        )


@dataclass(frozen=True)
class WholeTrials:
    def run(self, recordings: Sequence[Recording], config: Config, runner: Runner) -> Outcome:
        refuse_what_needs_a_module(config, runner)
        surveyed = Survey.of(config).whole(recordings)
        pipeline = TrialPipeline.of(config, recordings := surveyed.training())
        trials, split = pipeline.trials(), build(config["split"], "split")
        scheme, fold = split.trial_folds(recordings, trials.time, trials.labels, trials.run)
        numbers = np.unique(fold[fold >= 0]).tolist()
        several = len(numbers) > 1
        if not numbers and config["split"]["name"] != "none":
            raise InputError(
                f"split={config['split']['name']} leaves no trial of {recordings[0].source} to "
                "test. Use split=kfold."
            )

        def training(test: np.ndarray) -> Trials:
            """The labelled trials whose windows do not overlap those of the masked ones."""
            start, stop = pipeline.options.window
            reach = max(stop - start, getattr(split, "gap", 0.0))
            apart = ~_near(trials, test, reach) & (trials.labels != UNKNOWN)
            return trials.take(split.last_trials(trials.time, apart))

        # With several test folds, the decoder to keep is one more, trained on everything.
        trained = pipeline.train(training((fold >= 0) & (not several)), runner)
        tested = []
        for number in numbers if config["test"] else ():
            own, held_out = trained, fold == number
            if several:
                own = pipeline.train(training(held_out), runner.within(f"fold{number + 1}"))
            decoded = own.decoder.classify(trials.take(held_out))
            tested.append(replace(decoded, details={"fold": fold[held_out]}))

        task, shown = trained.decoder.task, trained.validation
        validation, test, predictions = task.score(shown), None, None
        tables = task.tables(validation, VALIDATION)
        if tested:
            predictions = Predictions.join(tested)
            predictions = predictions.take(predictions.time.argsort(kind="stable"))
            if (predictions.target != UNKNOWN).any():
                test, shown = task.score(predictions), predictions
                tables += task.tables(test, f"Test: whole trials, {scheme}")
        record = {key: value for key, value in config["split"].items() if key != "_target_"}
        return Outcome(
            decoder=trained.decoder,
            predictions=predictions,
            validation=validation,
            test=test,
            split=record | {"scheme": scheme if numbers else None, "classes": trials.classes},
            chosen=trained.chosen,
            choices=trained.choices,
            overview=surveyed.overview(tested=False),
            tables=tables,
            figures=lambda: {"Held-out trials": decisions(shown)},
        )


def _near(trials: Trials, test: np.ndarray, reach: float) -> np.ndarray:
    """The test trials, and those of the same recording whose event is within `reach` of one."""
    close = np.abs(trials.time[:, None] - trials.time[test]) < reach - 1e-6
    return np.asarray((close & (trials.run[:, None] == trials.run[test])).any(1))
