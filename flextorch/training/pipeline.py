"""From a training span to a decoder: features, conditioning, the model, and a last filter."""

from collections.abc import Sequence

from flextorch.configuration.building import Config, build
from flextorch.decoding.about import About
from flextorch.errors import InputError
from flextorch.evaluation.findings import Findings
from flextorch.recording import Recording
from flextorch.system.console import progress
from flextorch.training.datamodule import DataModule
from flextorch.training.engine.runner import Runner
from flextorch.training.inputs.electrode_findings import on_a_brain
from flextorch.training.inputs.preprocessing import Trained, preprocess
from flextorch.training.model import TrainedModel, train_module


def train(
    pieces: Sequence[Recording], config: Config, about: About, runner: Runner
) -> tuple[Trained, Findings]:
    """Fit every stage. `pieces` is the training span and nothing else.

    Returns:
        The decoder, and what the report shows of the electrodes.
    """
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
        fit = model.fit(inputs.frames.to(runner.device), runner)
    trained = inputs.preprocessing.assemble(fit, inputs.frames.without_features())
    brain = on_a_brain(inputs.findings | fit.findings, pieces[0].to_mni, inputs.sources)
    return trained, inputs.findings | brain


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
