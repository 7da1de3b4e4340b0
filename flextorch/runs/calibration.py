"""The run folder that a calibration writes."""

from pathlib import Path
from typing import Any

from flextorch.calibration.calibrate import N_FOLDS, OLD, Calibration, calibration
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.evaluation.task import Cell, Table
from flextorch.recording import Recording, content_hash
from flextorch.report import figures, page
from flextorch.report.tables import show
from flextorch.runs.folder import CONFIG, REPORT, RunFolder
from flextorch.system import files
from flextorch.system.json_values import strict
from flextorch.system.version import VERSION


def run(decoder: Decoder, origin: Path, recording: Recording, folder: RunFolder) -> None:
    """Calibrate the decoder that came from `origin`, fill the folder, and print the scores."""
    if folder.finished or folder.has_work:
        raise InputError(f"{folder.path} already holds a run. Choose another -o.")
    result = calibration(decoder, recording)
    new, tables = result.decoder, _tables(result)
    notes = [_summary(result), *new.caveats()]
    protocol = _protocol(new, origin, recording)
    chosen = {"renewed": result.renewed}
    with folder.claimed(resume=False):
        config = RunFolder(origin).read_config() if (origin / CONFIG).is_file() else {}
        config = {"model": {"name": protocol["model"]}, "data": {"name": "file"}} | config
        folder.write_config(config | {"run_dir": str(folder.path.resolve()), "calibrated": True})
        new.save(folder.path)
        title = f"flextorch: {protocol['model']} calibrated on {Path(recording.source).name}"
        records = strict({"Calibrations": new.about["calibrations"], "Protocol": protocol})
        files.write(
            folder.path / REPORT, page.render(title, notes, tables, _pictures(result), records)
        )
        scores = {"validation": result.scores.get(result.renewed), "before": result.scores.get(OLD)}
        folder.write_metrics({**scores, "test": None, "chosen": chosen, "protocol": protocol})
    show(tables, [*notes, f"Saved in {folder.path}"])


def _summary(result: Calibration) -> str:
    if not result.scores:
        return "There are no targets to score against, so only the scales were renewed."
    if result.renewed == OLD:
        return "Nothing did better on the held-out folds, so the old decoder was kept."
    return f"Renewed: {result.renewed}."


def _tables(result: Calibration) -> list[Table]:
    if not result.scores:
        return []
    keys = [k for k in (result.decoder.task.headline, "mean_r2") if k in result.scores[OLD]]
    rows: list[list[Cell]] = [
        [
            "nothing (the old decoder)" if name == OLD else name,
            *(scores[key] for key in keys),
            "chosen" * (name == result.renewed),
        ]
        for name, scores in result.scores.items()
    ]
    note = "These folds also made the choice, so the chosen score is a little high."
    return [Table("Held-out folds of the new recording", ["renewed", *keys, ""], rows, note)]


def _pictures(result: Calibration) -> dict[str, bytes]:
    if result.held_out is None or "mean_r" not in result.scores[OLD]:
        return {}
    figure = figures.traces(result.held_out)
    if result.decoder.about["simulated"]:
        figures.mark_simulated(figure)
    return {"Traces, on held-out folds": figures.png(figure)}


def _protocol(decoder: Decoder, origin: Path, recording: Recording) -> dict[str, Any]:
    """The `protocol` of metrics.json, with the keys that `compare` reads from any run."""
    return {
        "name": "calibration",
        "model": decoder.about["model"],
        "experiment": None,
        "headline": decoder.task.headline,
        "split": {"name": "calibration", "folds": N_FOLDS},
        "lookahead": decoder.lookahead,
        "causal": decoder.lookahead == 0,
        "seed": 0,
        "data": "file",
        "origin": str(origin.resolve()),
        "sources": [recording.source],
        "data_hash": content_hash([recording]),
        "simulated": decoder.about["simulated"],
        "bad_channels": {decoder.channel_names[i]: why for i, why in decoder.extractor.dropped},
        "notes": [],
        "versions": {"flextorch": VERSION},
    }
