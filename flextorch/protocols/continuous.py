"""The usual protocol: train on some seconds of a recording, and decode the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flextorch.configuration.building import Config, build
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.evaluation.repeats import refuse_repeats
from flextorch.evaluation.splits import Span, offsets
from flextorch.evaluation.task import Predictions
from flextorch.protocols.outcome import Outcome
from flextorch.protocols.pipeline import Pipeline
from flextorch.recording import Recording, unbroken
from flextorch.report import electrodes
from flextorch.report.findings import draw
from flextorch.system.console import progress
from flextorch.training.driver import Driver


@dataclass(frozen=True)
class Continuous:
    def run(self, recordings: Sequence[Recording], config: Config, driver: Driver) -> Outcome:
        pipeline = Pipeline.of(config)
        partitions = build(config["split"], "split").partitions(recordings)
        for partition in partitions:
            refuse_repeats(partition, recordings)
        several = len(partitions) > 1

        # With several test spans, the decoder to keep is one more, trained on everything.
        pieces = recordings if several else partitions[0].training_pieces(recordings)
        trained = pipeline.train(pieces, driver)
        tested = []
        for number, partition in enumerate(partitions, 1):
            if partition.test is None or not config["test"]:
                continue
            decoder = trained.decoder
            if several:
                own = partition.training_pieces(recordings)
                decoder = pipeline.train(own, driver.within(f"fold{number}")).decoder
            with progress("decoding the test span"):
                tested.append(decode_span(decoder, recordings, partition.test))

        task = trained.decoder.task
        predictions = Predictions.join(tested) if tested else None
        validation, test = task.score(trained.validation), None
        tables = task.tables(validation, "Validation: held-out folds of the training span")
        if predictions is not None and np.isfinite(predictions.target).any():
            test = task.score(predictions)
            if several:
                test["folds"] = [task.score(part)[task.headline] for part in tested]
            tables += task.tables(test, "Test")
        shown = predictions if predictions is not None and test else trained.validation
        span = "the test span" if test else "the held-out folds of the training span"
        split = config["split"] | {"test_spans": [p.test for p in partitions if p.test]}
        return Outcome(
            decoder=trained.decoder,
            predictions=predictions,
            validation=validation,
            test=test,
            split={key: value for key, value in split.items() if key != "_target_"},
            chosen=trained.fit.chosen,
            tables=tables,
            figures=lambda: (
                draw(trained.fit.findings, shown, span) | electrodes.draw(trained.front_end)
            ),
        )


def decode_span(decoder: Decoder, recordings: Sequence[Recording], span: Span) -> Predictions:
    """The predictions within a span of the recordings laid end to end.

    Decoding begins at the start of each unbroken stretch that the span touches, as it would live,
    so that filters and history have settled by the span's start.
    """
    parts = []
    start, stop = (edge - 1e-9 for edge in span)
    for offset, recording in zip(offsets(recordings), recordings, strict=True):
        for first, last in unbroken(recording):
            if offset + first < stop and offset + last > span[0]:
                decoded = decoder.decode(recording.crop(first, last))
                time = decoded.time + offset + first
                parts.append(replace(decoded, time=time).take((time >= start) & (time < stop)))
    if not any(len(part.time) for part in parts):
        raise InputError(f"The test span of {recordings[0].source} is shorter than one window.")
    return Predictions.join(parts)
