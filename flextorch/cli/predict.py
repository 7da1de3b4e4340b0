"""`flextorch predict RUN FILE -o OUT [KEY=VALUE ...]`."""

from contextlib import ExitStack
from pathlib import Path

from flextorch.cli.arguments import add_file, add_run, load_run, parser_for, read_file
from flextorch.errors import InputError
from flextorch.system.console import progress


def main(arguments: list[str]) -> None:
    parser = parser_for("predict")
    add_run(parser)
    add_file(parser, "the recording to decode")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        help=".npz, .csv or .mat; a .mat also holds eval_dg, with a row for each sample of a "
        "signal, as BCI Competition IV asks",
    )
    options = parser.parse_intermixed_args(arguments)

    import numpy as np

    from flextorch.io.predictions import at_every_sample, check_format, write_predictions

    check_format(options.output)
    if options.output.resolve() == options.file.resolve():
        raise InputError(f"{options.output} is the input itself. Choose another output.")
    decoder = load_run(options)
    with ExitStack() as files, progress("decoding", brief=True):
        recording, variable = read_file(options, decoder, targets=False, kept_open=files)
        decoded = decoder.decode(recording)
    count = len(decoded.time)
    if not count:
        raise InputError(f"{options.file} is too short to give one output. Use a longer recording.")

    arrays = {"time": decoded.time, "prediction": decoded.prediction, **decoded.details}
    framewise = not decoder.feature_names and np.array_equal(
        decoded.time, decoder.frame_times(count)
    )
    if options.output.suffix.lower() == ".mat" and framewise:
        arrays["eval_dg"] = at_every_sample(decoded.time, decoded.prediction, recording)
    with progress("writing", brief=True):
        write_predictions(options.output, arrays, decoded.names, decoder.about["simulated"])
    origin = f", decoded from {variable}" if variable not in ("", "signal", "features") else ""
    print(*decoder.caveats(), f"Wrote {count} rows to {options.output}{origin}", sep="\n")
