"""`flextorch calibrate RUN FILE [FILE ...] -o NEW [KEY=VALUE ...]`."""

from pathlib import Path

from flextorch.cli.arguments import add_file, add_run, load_run, parser_for, read_file, take_files


def main(arguments: list[str]) -> None:
    parser = parser_for("calibrate")
    add_run(parser)
    add_file(parser, "about a minute, best with targets or cues; more files may follow it")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the new run folder")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.calibration.calibrate import check_model
    from flextorch.runs import calibration
    from flextorch.runs.folder import RunFolder

    decoder = load_run(options)
    check_model(decoder)
    each = take_files(options)
    recordings = [read_file(own, decoder, None, (i, len(each)))[0] for i, own in enumerate(each)]
    calibration.run(decoder, options.run, recordings, RunFolder(options.output))
