"""From a training span to a decoder: features, conditioning, the model, and a last filter."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from flextorch.configuration.building import Config, build
from flextorch.decoding.about import About
from flextorch.errors import InputError, withheld
from flextorch.evaluation.findings import Findings
from flextorch.evaluation.task import Predictions
from flextorch.frames import Frames
from flextorch.recording import Events, Recording
from flextorch.system.console import progress, quietly
from flextorch.training.datamodule import DataModule
from flextorch.training.engine.runner import Runner
from flextorch.training.inputs.electrode_findings import on_a_brain
from flextorch.training.inputs.preprocessing import Inputs, Trained, preprocess, usable_parts
from flextorch.training.model import TrainedModel, train_module


def train(
    pieces: Sequence[Recording],
    config: Config,
    about: About,
    runner: Runner,
    explain: Callable[[Trained, Inputs], Findings] | None = None,
) -> tuple[Trained, Findings]:
    """Fit every stage. `pieces` is the training span and nothing else.

    Returns:
        The decoder, and what was found of its inputs, with what `explain` finds.
    """
    trained, inputs = _fitted(pieces, config, about, runner)
    with progress("what the decoder uses", brief=True):
        findings = inputs.findings | (explain(trained, inputs) if explain else {})
    if inputs.electrodes_by_fold:
        trained = _with_each_folds_electrodes(trained, inputs, pieces, config, about, runner)
    if "cues" in trained.decoder.about:
        trained = replace(trained, validation=_with_cues(trained, pieces, inputs.frames))
    brain = on_a_brain(inputs.findings | trained.fit.findings, pieces[0].to_mni, inputs.sources)
    return trained, findings | brain


def _fitted(
    pieces: Sequence[Recording], config: Config, about: About, runner: Runner
) -> tuple[Trained, Inputs]:
    model = build(config["model"], "model")
    if isinstance(model, TrainedModel):
        module, data = model.make_module(), DataModule.of_a_run()
        runner.restore(module)
        inputs = data.prepare(module, pieces, config, about, runner)
        fit = train_module(module, data, inputs.frames, runner)
    else:
        refuse_what_needs_a_module(config, runner)
        with progress(f"{runner.scope}features"):
            inputs = preprocess(pieces, config, model, about)
        with progress(f"{runner.scope}fitting", brief=True):
            fit = model.fit(inputs.frames.to(runner.device), runner)
    return inputs.preprocessing.assemble(fit, inputs.frames.without_features()), inputs


def _with_each_folds_electrodes(
    trained: Trained,
    inputs: Inputs,
    pieces: Sequence[Recording],
    config: Config,
    about: About,
    runner: Runner,
) -> Trained:
    """The choice of electrodes has seen every fold, which would flatter the validation score.

    So a fold that would choose others gets its predictions from a fit on those, without a search.
    """
    resolved, held_out = trained.fit.choices.applied(config), trained.validation
    owner = inputs.frames.folds(inputs.preprocessing.folds).owner.cpu().numpy()
    fits = {frozenset(resolved["features"]["electrodes"]): held_out.prediction}
    prediction = held_out.prediction.copy()
    with progress(f"{runner.scope}each fold's own electrodes"), quietly(), withheld():
        for fold, names in enumerate(inputs.electrodes_by_fold):
            if frozenset(names) not in fits:
                own = resolved | {"features": resolved["features"] | {"electrodes": names}}
                again = _fitted(pieces, own, about, runner.within(f"electrodes{fold + 1}"))[0]
                fits[frozenset(names)] = again.validation.prediction
            # A long span's frames may have been thinned by another factor.
            rows, found = np.flatnonzero(owner == fold), fits[frozenset(names)]
            prediction[rows] = found[rows * len(found) // len(prediction)]
    return replace(trained, validation=replace(held_out, prediction=prediction))


def _with_cues(trained: Trained, pieces: Sequence[Recording], frames: Frames) -> Predictions:
    """The held-out predictions at their true times in each piece, beside the cues.

    The pieces lie two frames apart, so that no trial is scored across two of them.
    """
    decoder, start, times, cues = trained.decoder, 0.0, [], []
    used = [p for p in usable_parts(pieces) if p.cues and len(p.data) >= decoder.extractor.window]
    for piece, count in zip(used, frames.lengths, strict=True):
        assert piece.cues is not None
        times.append(start + decoder.frame_times(1) + np.arange(count) / frames.rate)
        cues.append(piece.cues.since(0.0).shifted(start))
        start += piece.duration + 2 / frames.rate
    return replace(trained.validation, time=np.concatenate(times), cues=Events.join(cues))


def refuse_what_needs_a_module(config: Config, runner: Runner) -> None:
    name = config["model"]["name"]
    if runner.n_devices > 1:
        raise InputError(
            f"model={name} trains on one device: its solver works on the whole training span at "
            "once. Set trainer.devices=1, and use more devices for parallel runs instead."
        )
    if config.get("init_from") is not None:
        raise InputError(
            f"init_from would have no effect: model={name} is solved, and reaches the same weights "
            "from any start. Use lwr, deep_lwr, net, snds or multitask, or `flextorch calibrate`."
        )
