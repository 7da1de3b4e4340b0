"""`flextorch evaluate RUN FILE [FILE ...] [KEY=VALUE ...]`."""

import argparse
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from flextorch.cli.arguments import (
    add_calibrate,
    add_file,
    add_run,
    check_figure,
    load_run,
    parser_for,
    read_file,
    take_files,
)
from flextorch.errors import warn
from flextorch.system.console import progress

if TYPE_CHECKING:
    from flextorch.calibration.sessions import SessionScores
    from flextorch.decoding.decoder import Decoder
    from flextorch.recording import Recording

HEADINGS = {"mean_r": "r", "mean_r2": "R²", "mean_auc": "AUC", "accuracy": "accuracy"}
HEADINGS["cues/accuracy"] = "trial accuracy"


def main(arguments: list[str]) -> None:
    parser = parser_for("evaluate")
    add_run(parser)
    add_file(parser, "a recording with targets, cues or events; more files may follow it")
    add_calibrate(parser, "also calibrate on each file's first SECONDS, and score what follows")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    parser.add_argument("--figure", type=Path, help="plot each file's scores: a .pdf, .svg or .png")
    options = parser.parse_intermixed_args(arguments)
    check_figure(options.figure)

    from flextorch.calibration.calibrate import check_model
    from flextorch.calibration.sessions import score_session
    from flextorch.decoding.cues import tables
    from flextorch.report.tables import show
    from flextorch.system.json_values import to_json

    decoder, each = load_run(options), take_files(options)
    if options.calibrate:
        check_model(decoder)
    if len(each) > 1 or options.calibrate or options.figure:
        sessions = []
        for number, own in enumerate(each):
            with _scoring(own, (number, len(each)), decoder) as recording:
                sessions.append(score_session(decoder, recording, options.calibrate))
        _show_sessions(sessions, options, decoder)
        return
    with _scoring(each[0], (0, 1), decoder) as recording:
        scores = decoder.evaluate(recording)
    if options.json:
        print(to_json(scores | {"notes": decoder.caveats()}), end="")
    else:
        show(tables(decoder, scores, str(options.file)), decoder.caveats())


@contextmanager
def _scoring(
    own: argparse.Namespace, place: tuple[int, int], decoder: "Decoder"
) -> Iterator["Recording"]:
    """A file stays open while it is scored, since a long one is read in pieces."""
    with ExitStack() as files, progress(f"scoring {own.file.name}", brief=True):
        recording, _ = read_file(own, decoder, True, place, files)
        _warn_of_training_data(recording, own.file, decoder)
        yield recording


def _warn_of_training_data(recording: "Recording", file: Path, decoder: "Decoder") -> None:
    from flextorch.decoding.matching import fingerprint
    from flextorch.evaluation.repeats import has_landmark
    from flextorch.numerics.pieces import mapped

    data, about = recording.data, decoder.about
    if recording.n_channels > len(decoder.channel_names):
        order = decoder.signature.order(recording.channel_names, recording.source)
        data = mapped(data, lambda piece: piece[:, order])
    seen = fingerprint(recording) in about.get("fingerprints", ())
    if seen or has_landmark(data, about.get("landmarks", "")):
        warn(
            f"The decoder was trained on {file}, or on a part of it, so these are training "
            "data: the scores include its training span and are too high. The test scores are in "
            "the run's metrics.json."
        )


def _show_sessions(
    sessions: Sequence["SessionScores"], options: argparse.Namespace, decoder: "Decoder"
) -> None:
    """A row for each file and their mean, as a table or as JSON, and the figure if asked for."""
    from flextorch.calibration.sessions import AS_IT_IS, WITH_TARGETS, WITHOUT_TARGETS
    from flextorch.evaluation.task import Cell, Table, mean_defined
    from flextorch.report.tables import cell_text, show
    from flextorch.system.json_values import flatten, to_json

    conditions = [AS_IT_IS, WITHOUT_TARGETS, WITH_TARGETS] if options.calibrate else [AS_IT_IS]
    flat = [{c: dict(flatten(s.scores.get(c, {}), "/")) for c in conditions} for s in sessions]
    keys = [key for key in HEADINGS if any(key in own[AS_IT_IS] for own in flat)]
    columns = {
        (condition, key): [float(own[condition].get(key, math.nan)) for own in flat]
        for condition in conditions
        for key in keys
    }
    # Files of one name, as in a folder for each day, are told apart by their whole paths.
    names = [Path(session.file).name for session in sessions]
    names = names if len(set(names)) == len(names) else [session.file for session in sessions]
    label = {condition: condition.replace("_", " ") for condition in conditions}
    if options.figure:
        from flextorch.report import figures
        from flextorch.report.journal import write_figure
        from flextorch.report.sessions import scores_by_session

        lines = {
            HEADINGS[key]: {label[condition]: columns[condition, key] for condition in conditions}
            for key in keys
        }
        figure = scores_by_session(list(map(cell_text, names)), lines)
        if decoder.about.get("simulated"):
            figures.mark_simulated(figure)
        write_figure(options.figure, figure)
    if options.json:
        each = [{"file": s.file, "verdict": s.verdict, **s.scores} for s in sessions]
        mean = {
            condition: {key: mean_defined(columns[condition, key]) for key in keys}
            for condition in conditions
        }
        print(to_json({"sessions": each, "mean": mean, "notes": decoder.caveats()}), end="")
        return
    rows: list[list[Cell]] = [
        [name, *(column[i] for column in columns.values()), session.verdict or ""]
        for i, (name, session) in enumerate(zip(names, sessions, strict=True))
    ]
    rows.append(["mean", *map(mean_defined, columns.values()), ""])
    headings = [
        f"{label[condition]}: {HEADINGS[key]}"
        if options.calibrate and key == keys[0]
        else HEADINGS[key]
        for condition, key in columns
    ]
    note = (
        f"Calibrated on the first {options.calibrate:g} s, and scored on the rest."
        if options.calibrate
        else ""
    )
    show([Table("Sessions", ["file", *headings, "check"], rows, note)], decoder.caveats())
