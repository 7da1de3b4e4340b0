"""The run folder that a calibration writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flextorch.calibration.calibrate import calibration
from flextorch.calibration.candidates import NAMES, OLD, merit_key
from flextorch.calibration.outcome import METRICS, Calibration
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError, noting_warnings
from flextorch.evaluation.task import Cell, Table
from flextorch.recording import Recording, content_hash
from flextorch.report import figures, page
from flextorch.report.tables import show
from flextorch.runs.folder import CONFIG, REPORT, RunFolder
from flextorch.system import files
from flextorch.system.json_values import strict
from flextorch.system.version import VERSION


def run(decoder: Decoder, origin: Path, recordings: Sequence[Recording], folder: RunFolder) -> None:
    """Calibrate the decoder that came from `origin`, fill the folder, and print the scores."""
    if folder.finished or folder.has_work:
        raise InputError(f"{folder.path} already holds a run. Choose another -o.")
    with noting_warnings() as warnings:
        result = calibration(decoder, recordings)
    new, tables = result.decoder, _tables(result)
    notes = [result.summary, *new.caveats()]
    protocol = _protocol(new, origin, recordings)
    protocol["notes"] = [note for note in warnings if note not in result.summary]
    chosen = {"renewed": result.renewed, "failed": result.failed}
    with folder.claimed(resume=False):
        config = RunFolder(origin).read_config() if (origin / CONFIG).is_file() else {}
        config = {"model": {"name": protocol["model"]}, "data": {"name": "file"}} | config
        folder.write_config(config | {"run_dir": str(folder.path.resolve()), "calibrated": True})
        new.save(folder.path)
        names = ", ".join(Path(recording.source).name for recording in recordings)
        title = f"flextorch: {protocol['model']} calibrated on {names}"
        records = strict({"Calibrations": new.about["calibrations"], "Protocol": protocol})
        html = page.render(title, notes + protocol["notes"], tables, _pictures(result), records)
        files.write(folder.path / REPORT, html)
        scores = {name: own.scores for name, own in result.candidates.items()}
        kept = {"validation": scores.get(result.renewed), "before": scores.get(OLD)}
        folder.write_metrics({**kept, "test": None, "chosen": chosen, "protocol": protocol})
    show(tables, [*notes, f"Saved in {folder.path}"])


def _tables(result: Calibration) -> list[Table]:
    if not result.candidates:
        return []
    keys = list(dict.fromkeys([result.decoder.task.headline, merit_key(result.decoder)]))
    rows: list[list[Cell]] = [
        [NAMES[name], *(own.scores[key] for key in keys), "kept" * (name == result.renewed)]
        for name, own in result.candidates.items()
    ]
    note = "These folds also made the choice, so they are no test."
    columns = ["candidate", *(METRICS[key] for key in keys), ""]
    return [Table("Held-out folds of the new recording", columns, rows, note)]


def _pictures(result: Calibration) -> dict[str, bytes]:
    if not result.candidates or "mean_r" not in (kept := result.candidates[result.renewed]).scores:
        return {}
    figure = figures.traces(kept.held_out)
    if result.decoder.about["simulated"]:
        figures.mark_simulated(figure)
    return {"Traces, on held-out folds": figures.png(figure)}


def _protocol(decoder: Decoder, origin: Path, recordings: Sequence[Recording]) -> dict[str, Any]:
    """The `protocol` of metrics.json, with the keys that `compare` reads from any run."""
    return {
        "name": "calibration",
        "model": decoder.about["model"],
        "experiment": None,
        "headline": decoder.task.headline,
        "split": {"name": "calibration"},
        "lookahead": decoder.lookahead,
        "causal": decoder.lookahead == 0,
        "seed": 0,
        "data": "file",
        "origin": str(origin.resolve()),
        "sources": [recording.source for recording in recordings],
        "data_hash": content_hash(recordings),
        "simulated": decoder.about["simulated"],
        "bad_channels": {decoder.channel_names[i]: why for i, why in decoder.extractor.bad},
        "notes": [],
        "versions": {"flextorch": VERSION},
    }
