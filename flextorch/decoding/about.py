"""What a decoder records of how it was made."""

from typing import Any, TypedDict


class SourceRecord(TypedDict):
    """What it takes to fit the supervised spatial filters again: see `features.supervised.Slot`."""

    bands: list[list[float]]
    slots: list[int]


class PerturbationRecord(TypedDict):
    """The options of `model.change`."""

    dropout: float
    gain: float
    offset: float
    strength: float


class CueRecord(TypedDict):
    """The values of the `cues` group's options."""

    delay: list[float]
    coupling: float


class About(TypedDict, total=False):
    """The keys are part of the decoder format. An earlier release may have left any of them out.

    Attributes:
        model, flextorch: The model's name, and the version that trained it.
        data: The options that the training data were read with.
        options: Those of the model and of the stages before and after it, by their group.
        fingerprints: Of the recordings that it was trained or calibrated on.
        landmarks: Of its training span, by which `evaluation.repeats` knows any part of it.
        amplitude: Of the input in training, as `matching.amplitude` measures it.
        ranges: The least and the greatest held-out value of each output.
        validation_r2: The mean over the outputs, on the folds of its first training.
        mains, lines: In hertz, the mains and the other narrow spectral lines of training.
        cues: Only if it was trained on cues.
        calibrations: One record for each, with its source, its seconds and its scores.
    """

    model: str
    flextorch: str
    simulated: bool
    data: dict[str, Any]
    options: dict[str, Any]
    fingerprints: list[str]
    landmarks: str
    amplitude: float
    ranges: list[list[float]] | None
    validation_r2: float
    mains: list[float]
    lines: list[float]
    change: PerturbationRecord
    sources: SourceRecord
    cues: CueRecord
    calibrations: list[dict[str, Any]]
