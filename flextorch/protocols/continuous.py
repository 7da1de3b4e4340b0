"""The usual protocol: train on some seconds of a recording, and decode the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flextorch.configuration.building import Config, build
from flextorch.decoding import cues
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError, withheld
from flextorch.evaluation import controls
from flextorch.evaluation.cue_scores import CUES
from flextorch.evaluation.cue_targets import patterns
from flextorch.evaluation.importance import Importance
from flextorch.evaluation.splits import NoSplit, Span
from flextorch.evaluation.task import Predictions, Scores
from flextorch.protocols import importance
from flextorch.protocols.outcome import Outcome
from flextorch.recording import Recording
from flextorch.report import cued, electrodes
from flextorch.report.findings import Figures, draw
from flextorch.system.console import progress
from flextorch.training.engine.runner import Runner
from flextorch.training.inputs.controls import CAPTION
from flextorch.training.inputs.preprocessing import provenance
from flextorch.training.pipeline import train
from flextorch.training.survey.checks import Survey, Surveyed
from flextorch.training.testing import WITHOUT_FAULTS, TestSpan, scores_of


@dataclass(frozen=True)
class Continuous:
    def run(self, recordings: Sequence[Recording], config: Config, runner: Runner) -> Outcome:
        survey, about = Survey.of(config), provenance(config, recordings)
        parts = survey.split(recordings, scheme := build(config["split"], "split"))
        several = len(parts) > 1
        # With several test spans, the decoder to keep is one more, trained on everything.
        kept = parts[0]
        if several:
            with withheld():
                kept = survey.split(recordings, NoSplit(train_seconds=scheme.train_seconds))[0]
        explain = None if runner.folder is None else importance.explain
        trained, on_electrodes = train(kept.training(), config, about, runner, explain)
        used = on_electrodes.get(importance.CAPTION)
        tested: list[Predictions] = []
        faults: list[Span] = []
        learned = [] if several and config["test"] else [trained.validation]
        for number, part in enumerate(parts if config["test"] else (), 1):
            tester = trained.decoder
            if several:
                own = runner.within(f"fold{number}")
                fold = train(part.training(), config, about, own)[0]
                tester = fold.decoder
                learned.append(fold.validation)
                if lacking := set(trained.decoder.output_names) - set(tester.output_names):
                    raise InputError(
                        f"Every cue of {', '.join(sorted(lacking))} lies in test span {number}, so "
                        "its decoder cannot learn it. Choose another split, or pick the other "
                        "labels with data.cue_labels."
                    )
            if (span := part.test()) is not None:
                with progress("decoding the test span"):
                    tested.append(TestSpan(*span).decoded(tester))
                faults += span.faults

        decoder, task, notes = trained.decoder, trained.decoder.task, []
        predictions = Predictions.join(tested) if tested else None
        with progress("scoring", brief=True):
            validation, test = cues.score(decoder, trained.validation), None
        tables = cues.tables(decoder, validation, "Validation: held-out folds of the training span")
        if predictions is not None and np.isfinite(predictions.target).any():
            with progress("scoring", brief=True):
                test = scores_of(trained.decoder, predictions, faults)
            if several:
                test["folds"] = [task.score(part)[task.headline] for part in tested]
            tables += cues.tables(decoder, test, "Test")
            if sound := test.get(WITHOUT_FAULTS):
                tables += cues.tables(decoder, sound, "Test, without its faulty spans")
                notes.append(
                    f"The test span has {sum(stop - start for start, stop in faults):.3g} s of "
                    f"outage or frozen glove. Its {task.headline} is {test[task.headline]:.3f} "
                    f"with them, and {sound[task.headline]:.3f} without."
                )
        if (made := decoder.about.get("cues")) is not None:
            gloves = [cues.has_glove(decoder, own) for own in recordings]
            against_glove = test is not None and any(gloves)
            notes += cued.notes(made["delay"], made["coupling"], test or validation, against_glove)
        shown = predictions if predictions is not None and test else trained.validation
        name = "the test span" if test else "the held-out folds of the training span"
        probed = on_electrodes.get(CAPTION)
        asked = controls.of_inputs(probed if isinstance(probed, controls.Probed) else None)
        asked["moves"] = _moves(decoder, learned, predictions if test else None)
        if asked["delay"].passed is not False:
            on_electrodes.pop(CAPTION, None)
        spans = [span for part in parts for span in part.partition.tests]
        split = config["split"] | {"test_spans": spans}
        return Outcome(
            decoder=trained.decoder,
            predictions=predictions,
            validation=validation,
            test=test,
            split={key: value for key, value in split.items() if key != "_target_"},
            chosen=trained.fit.chosen,
            choices=trained.fit.choices,
            tables=tables,
            figures=lambda: (
                _cue_figures(decoder, shown, test or validation, name)
                | draw(trained.fit.findings, shown, name)
                | electrodes.draw(on_electrodes)
            ),
            notes=notes,
            controls=asked,
            importance=used if isinstance(used, Importance) else None,
            training_seconds=float(np.mean([_training_seconds(p) for p in parts])),
            saw_test=several,
            overview=kept.overview(tested=bool(tested)),
        )


def _training_seconds(part: Surveyed) -> float:
    total = sum(recording.duration for recording in part.recordings)
    return sum(min(stop, total) - start for start, stop in part.partition.train)


def _moves(
    decoder: Decoder, learned: Sequence[Predictions], tested: Predictions | None
) -> controls.Control:
    """Beside cues a glove has a unit of its own, so there the cues alone are counted."""
    names = decoder.output_names

    def spread(shown: Predictions) -> np.ndarray:
        if "cues" not in decoder.about or shown.cues is None:
            return controls.spread(shown.target)
        return np.asarray(patterns(shown.cues, names).any(0), float)

    test = None if tested is None else spread(tested)
    return controls.moves(names, np.stack([*map(spread, learned)]), test)


def _cue_figures(decoder: Decoder, shown: Predictions, scores: Scores, span: str) -> Figures:
    if CUES not in scores or not scores[CUES]["trials"]:
        return {}
    return {f"Outputs around each cue, in {span}": cued.locked_traces(shown, scores[CUES])}
