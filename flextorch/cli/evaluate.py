"""`flextorch evaluate RUN FILE [KEY=VALUE ...]`."""

from pathlib import Path

import flextorch
from flextorch.cli import parser_for
from flextorch.cli.info import OPTIONS_HELP


def main(arguments: list[str]) -> None:
    parser = parser_for("evaluate")
    parser.add_argument("run", type=Path, help="a run folder, or a decoder file")
    parser.add_argument("file", type=Path, help="a recording with targets, or with events")
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", help=OPTIONS_HELP)
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.errors import warn
    from flextorch.io import read_like
    from flextorch.io.options import parse_assignments
    from flextorch.matching import fingerprint
    from flextorch.report.tables import show
    from flextorch.run_folder import to_json

    changes, decoder = parse_assignments(options.changes), flextorch.load(options.run)
    trained, features = decoder.about.get("data", {}), bool(decoder.feature_names)
    recording, _ = read_like(options.file, trained, changes, features=features, targets=True)
    scores = decoder.evaluate(recording)
    if fingerprint(recording) in decoder.about.get("fingerprints", ()):
        warn(
            f"The decoder was trained on {options.file}, so these scores include its training "
            "span and are too high. The test scores are in the run's metrics.json."
        )
    if options.json:
        print(to_json(scores | {"notes": decoder.caveats()}), end="")
    else:
        show(decoder.task.tables(scores, str(options.file)), decoder.caveats())
