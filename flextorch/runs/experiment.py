"""One run: load, split, fit, score, save, report."""

import io
import math
import platform
import threading
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from dataclasses import asdict
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from torch import nn

from flextorch.configuration.building import Config, build
from flextorch.configuration.composing import compose_config
from flextorch.configuration.effect import warn_without_effect
from flextorch.configuration.overrides import override
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.reloading import check_reloads
from flextorch.errors import ControlWarning, InputError, noting_warnings, warn
from flextorch.evaluation import controls
from flextorch.io.joining import as_sessions
from flextorch.io.predictions import write_predictions
from flextorch.protocols.outcome import Outcome, Procedure
from flextorch.recording import Recording, content_hash
from flextorch.report import board, figures, page, summary, timeline
from flextorch.report.tables import show
from flextorch.runs.comparison.subjects import column_marks
from flextorch.runs.folder import IMPORTANCE, METHODS, PREDICTIONS, REPORT, RunFolder
from flextorch.runs.importance_file import write_importance
from flextorch.runs.methods import methods
from flextorch.system import files
from flextorch.system.console import any_encoding, progress
from flextorch.system.importing import name_of, registered
from flextorch.system.json_values import strict
from flextorch.system.resources import explaining_full_disk, explaining_memory
from flextorch.system.version import VERSION
from flextorch.training.engine.options import stored_options
from flextorch.training.engine.runner import Runner
from flextorch.training.inputs.preprocessing import provenance

# A fit sets what a whole process shares: Hydra's state, the random generators, the environment
# and the filters of warnings. So threads take turns.
_one_fit_at_a_time = threading.RLock()


def run(
    config: Config,
    folder: RunFolder,
    recordings: Sequence[Recording] | None = None,
    resume: bool = False,
    overrides: Sequence[str] = (),
    label: str = "",
) -> Outcome:
    """Train and score as configured, fill the run folder, and print the scores.

    Args:
        overrides: What the user gave, so that any without an effect can be named.
        label: For TensorBoard, what tells this job from the others of its sweep.
    """
    trainer = stored_options(config["trainer"]) if resume else config["trainer"]
    runner = runner_for(config | {"trainer": trainer}, folder.path, label)
    if runner.rank:
        return _assist(config, recordings, runner)
    log = Path(runner.logger.log_dir) if runner.logger else folder.path
    with (
        folder.claimed(resume),
        runner.lightning(),
        noting_warnings() as warnings,
        explaining_full_disk(folder.path, log),
    ):
        if not resume:
            folder.write_config(config)
        if recordings is None:
            with progress("loading"):
                recordings = build(config["data"], "data")
        with progress("hashing the data", brief=True):
            data_hash = content_hash(recordings)
        if resume and config.get("data_hash", data_hash) != data_hash:
            raise InputError(
                f"{recordings[0].source} has changed since the run in {folder.path} began. "
                "Restore it, or start a new run."
            )
        folder.write_config(config | {"data_hash": data_hash})

        without_effect = warn_without_effect(overrides, config, recordings)
        outcome = train(recordings, config, runner)
        protocol = _protocol(config, outcome, recordings, data_hash)
        protocol["without_effect"] = without_effect
        notes = [*outcome.notes, *_undefined(outcome), *outcome.decoder.caveats()]
        scores = {"validation": outcome.validation, "test": outcome.test}
        with progress("saving"):
            _save(outcome, folder.path)
            described = methods(outcome, outcome.choices.applied(config), protocol, recordings)
            files.write(folder.path / METHODS, described)
            pictures = draw(outcome)
            text = _page(outcome, config, protocol, notes, warnings, pictures)
            files.write(folder.path / REPORT, text)
            if logger := runner.logger:
                logger.finalize("success")
                headline = protocol["headline"]
                board.summarise(logger.log_dir, config, scores, headline, pictures, notes)
        folder.write_resolved(_resolved(config, outcome))
        choices = {key: asdict(choice) for key, choice in outcome.choices.made.items()}
        asked = {key: asdict(control) for key, control in outcome.controls.items()}
        decided = {"chosen": outcome.chosen, "choices": choices}
        protocol["columns"] = column_marks(recordings)
        folder.write_metrics({**scores, "controls": asked, **decided, "protocol": protocol})
    with any_encoding():
        show(outcome.tables, [*notes, f"Saved in {folder.path}"])
    return outcome


def fit(
    recording: Recording | Sequence[Recording],
    model: str | type[nn.Module] = "lwr",
    *,
    overrides: Sequence[str] = (),
    run_dir: str | PathLike[str] | None = None,
    **options: Any,
) -> Decoder:
    """Train a decoder on all of a recording, or of several recordings of one subject.

    Args:
        recording: From `flextorch.read`, or a `Recording` of your own arrays. It needs targets,
            or cues.
        model: As `model=` on the command line, such as "lwr", "deep_lwr" or "multitask". Or the
            class of a network, which is then trained as `model=net`.
        overrides: As on the command line, such as `["model.alpha=0.5"]`.
        run_dir: Where to write a run folder. By default nothing is written.
        options: More overrides, such as `features="ar"`, `seed=1` or `split="holdout"`.

    Raises:
        InputError: The recording or an option cannot be used; the message says why.
    """
    if isinstance(model, type):
        with registered([model]):
            own = [override("model.net._target_", name_of(model)), *overrides]
            return fit(recording, "net", overrides=own, run_dir=run_dir, **options)
    if not isinstance(model, str):
        raise InputError(
            f"model takes a name or a class, not an object of {type(model).__name__}. Give the "
            "class itself, and its arguments as overrides such as '+model.net.width=32'."
        )
    recordings = as_sessions(recording, "fit")
    given = [override(key, value) for key, value in {"model": model, **options}.items()]
    given += overrides
    with _one_fit_at_a_time:
        config = compose_config(["split=none", *given])
        config["data"] = {"name": "python"}
        if run_dir is None:
            warn_without_effect(given, config, recordings)
            return train(recordings, config | {"test": False}, runner_for(config, None)).decoder
        config["run_dir"] = str(Path(run_dir).resolve())
        return run(config, RunFolder(Path(config["run_dir"])), recordings, overrides=given).decoder


def runner_for(config: Config, folder: Path | None, label: str = "") -> Runner:
    return Runner.create(config["trainer"], config["seed"], folder, label)


def train(recordings: Sequence[Recording], config: Config, runner: Runner) -> Outcome:
    procedure: Procedure = build(config["protocol"], "protocol")
    advice = "Use fewer channels (data.channels), a shorter recording, or a longer features.hop."
    with explaining_memory(f"Training on {recordings[0].source}", advice):
        outcome = procedure.run(recordings, config, runner)
    for warning in _failed(outcome):
        warn(warning, ControlWarning)
    outcome.decoder.about |= provenance(config, recordings)
    check_reloads(outcome.decoder, outcome.overview[0][0][0])
    runner.finish(config, {"validation": outcome.validation, "test": outcome.test or {}})
    return outcome


def _assist(config: Config, recordings: Sequence[Recording] | None, runner: Runner) -> Outcome:
    """Take part in the training as a further process of torchrun or SLURM, and write nothing."""
    with redirect_stderr(io.StringIO()):
        outcome = train(recordings or build(config["data"], "data"), config, runner)
    if runner.folder is not None:
        with suppress(OSError):
            runner.folder.rmdir()  # Without a run_dir, Hydra has made one for each process.
    return outcome


def _resolved(config: Config, outcome: Outcome) -> Config:
    resolved = outcome.choices.applied(config)
    if outcome.saw_test:
        resolved["test"] = False  # The choices were made on everything, so no span is left to test.
    return resolved


def _failed(outcome: Outcome) -> list[str]:
    return [control.warning for control in outcome.controls.values() if control.warning]


def _undefined(outcome: Outcome) -> list[str]:
    if math.isfinite(outcome.validation[headline := outcome.decoder.task.headline]):
        return []
    return [
        f"The validation {headline} is undefined: on the held-out folds, every target or its "
        "output stays at one value. Check the targets, and a detector's model.motion.threshold."
    ]


def _protocol(
    config: Config, outcome: Outcome, recordings: Sequence[Recording], data_hash: str
) -> dict[str, Any]:
    """What a reader needs in order to judge the scores, and to get them again."""
    decoder = outcome.decoder
    versions = {name: version(name) for name in ("torch", "lightning", "numpy", "scipy")}
    return {
        "name": config["protocol"]["name"],
        "model": config["model"]["name"],
        "experiment": config["experiment_name"],
        "headline": decoder.task.headline,
        "split": outcome.split,
        "lookahead": decoder.lookahead,
        "causal": decoder.lookahead == 0,
        "seed": config["seed"],
        "data": config["data"]["name"],
        "sources": [recording.source for recording in recordings],
        "data_hash": data_hash,
        "simulated": decoder.about["simulated"],
        "bad_channels": {decoder.channel_names[i]: why for i, why in decoder.extractor.bad},
        "used": {
            "split.train_seconds": outcome.training_seconds,
            "features.electrodes": len(decoder.channel_names) - len(decoder.extractor.dropped),
        },
        "notes": outcome.notes,
        "versions": {"flextorch": VERSION, "python": platform.python_version()} | versions,
    }


def _save(outcome: Outcome, folder: Path) -> None:
    outcome.decoder.save(folder)
    if outcome.importance is not None:
        write_importance(folder / IMPORTANCE, outcome.importance)
    if (tested := outcome.predictions) is not None:
        arrays = {"time": tested.time, "prediction": tested.prediction, "target": tested.target}
        simulated = outcome.decoder.about["simulated"]
        write_predictions(folder / PREDICTIONS, arrays | tested.details, tested.names, simulated)


def draw(outcome: Outcome) -> dict[str, bytes]:
    """The run's figures as PNGs, by caption."""
    drawn = outcome.figures()
    sessions, found = outcome.overview
    pieces = [piece for session in sessions for piece in session]
    if len(pieces) > 1 or pieces[0].bad_spans or any(found):
        drawn[timeline.CAPTION] = timeline.draw(
            sessions, found, outcome.split.get("test_spans", ())
        )
    if outcome.decoder.about["simulated"]:
        for figure in drawn.values():
            figures.mark_simulated(figure)
    return {caption: figures.png(figure) for caption, figure in drawn.items()}


def _page(
    outcome: Outcome,
    config: Config,
    protocol: dict[str, Any],
    notes: list[str],
    warnings: list[str],
    pictures: dict[str, bytes],
) -> str:
    title = f"flextorch: {protocol['model']} on {Path(protocol['sources'][0]).name}"
    tables = sorted(outcome.tables, key=lambda table: not table.title.startswith("Test"))
    if outcome.controls:
        tables.insert(0, controls.table(list(outcome.controls.values())))
    tables += summary.choice_tables(outcome.choices)
    records: dict[str, Any] = {"Warnings": warnings} if warnings else {}
    records |= {"Chosen on the training span": outcome.chosen, "Protocol": protocol}
    records["Configuration"] = config
    lead = summary.headline_text(protocol["headline"], outcome.validation, outcome.test)
    used = [piece for session in outcome.overview[0] for piece in session]
    failed = _failed(outcome)
    others = [warning for warning in warnings if warning not in failed]
    account = summary.decisions(used, protocol, outcome.chosen, outcome.choices, others)
    return page.render(title, [*failed, *notes], tables, pictures, strict(records), lead, account)
