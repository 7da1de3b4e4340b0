"""`flextorch calibrate RUN FILE -o NEW [KEY=VALUE ...]`."""

from pathlib import Path

from flextorch.cli.arguments import add_file, add_run, load_run, parser_for, read_file


def main(arguments: list[str]) -> None:
    parser = parser_for("calibrate")
    add_run(parser)
    add_file(parser, "about a minute; with targets, it also refits")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the new run folder")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.calibration.calibrate import check_model
    from flextorch.runs import calibration
    from flextorch.runs.folder import RunFolder

    decoder = load_run(options)
    check_model(decoder)
    recording, _ = read_file(options, decoder, targets=None)
    calibration.run(decoder, options.run, recording, RunFolder(options.output))
