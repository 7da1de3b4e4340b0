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
    found = calibration(decoder, recording)
    new, tables = found.decoder, _tables(found)
    notes = [_summary(found), *new.caveats()]
    protocol = _protocol(new, origin, recording)
    chosen = {"renewed": found.renewed}
    with folder.claimed(resume=False):
        config = RunFolder(origin).read_config() if (origin / CONFIG).is_file() else {}
        config = {"model": {"name": protocol["model"]}, "data": {"name": "file"}} | config
        folder.write_config(config | {"run_dir": str(folder.path.resolve()), "calibrated": True})
        new.save(folder.path)
        title = f"flextorch: {protocol['model']} calibrated on {Path(recording.source).name}"
        records = strict({"Calibrations": new.about["calibrations"], "Protocol": protocol})
        files.write(
            folder.path / REPORT, page.render(title, notes, tables, _pictures(found), records)
        )
        scores = {"validation": found.scores.get(found.renewed), "before": found.scores.get(OLD)}
        folder.write_metrics({**scores, "test": None, "chosen": chosen, "protocol": protocol})
    show(tables, [*notes, f"Saved in {folder.path}"])


def _summary(found: Calibration) -> str:
    if not found.scores:
        return "There are no targets to score against, so only the scales were renewed."
    if found.renewed == OLD:
        return "Nothing did better on the held-out folds, so the old decoder was kept."
    return f"Renewed: {found.renewed}."


def _tables(found: Calibration) -> list[Table]:
    if not found.scores:
        return []
    keys = [k for k in (found.decoder.task.headline, "mean_r2") if k in found.scores[OLD]]
    rows: list[list[Cell]] = [
        [
            "nothing (the old decoder)" if name == OLD else name,
            *(scores[key] for key in keys),
            "chosen" * (name == found.renewed),
        ]
        for name, scores in found.scores.items()
    ]
    note = "These folds also made the choice, so the chosen score is a little high."
    return [Table("Held-out folds of the new recording", ["renewed", *keys, ""], rows, note)]


def _pictures(found: Calibration) -> dict[str, bytes]:
    if found.held_out is None or "mean_r" not in found.scores[OLD]:
        return {}
    figure = figures.traces(found.held_out)
    if found.decoder.about["simulated"]:
        figures.mark_simulated(figure)
    return {"Traces, on held-out folds": figures.png(figure)}


def _protocol(decoder: Decoder, origin: Path, recording: Recording) -> dict[str, Any]:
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
