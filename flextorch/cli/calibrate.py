"""`flextorch calibrate RUN FILE -o NEW [KEY=VALUE ...]`."""

from pathlib import Path

from flextorch.cli.arguments import OPTIONS_HELP, add_run, load_run, parser_for


def main(arguments: list[str]) -> None:
    parser = parser_for("calibrate")
    add_run(parser)
    parser.add_argument("file", type=Path, help="about a minute; with targets, it also refits")
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", help=OPTIONS_HELP)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the new run folder")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.io import read_like
    from flextorch.io.options import parse_assignments
    from flextorch.protocols.calibration import check_model
    from flextorch.runs import calibration
    from flextorch.runs.folder import RunFolder

    changes, decoder = parse_assignments(options.changes), load_run(options)
    check_model(decoder)
    trained, features = decoder.about.get("data", {}), bool(decoder.feature_names)
    recording, _ = read_like(options.file, trained, changes, features=features, targets=None)
    calibration.run(decoder, options.run, recording, RunFolder(options.output))
