"""`flextorch evaluate RUN FILE [KEY=VALUE ...]`."""

from pathlib import Path

from flextorch.cli.arguments import OPTIONS_HELP, add_run, load_run, parser_for


def main(arguments: list[str]) -> None:
    parser = parser_for("evaluate")
    add_run(parser)
    parser.add_argument("file", type=Path, help="a recording with targets, or with events")
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", help=OPTIONS_HELP)
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.decoding.matching import fingerprint
    from flextorch.errors import warn
    from flextorch.io import read_like
    from flextorch.io.options import parse_assignments
    from flextorch.report.tables import show
    from flextorch.system.json_values import to_json

    changes, decoder = parse_assignments(options.changes), load_run(options)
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
