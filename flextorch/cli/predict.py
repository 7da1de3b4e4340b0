"""`flextorch predict RUN FILE -o OUT`."""

from pathlib import Path

import flextorch
from flextorch.cli import parser_for
from flextorch.errors import InputError


def main(arguments: list[str]) -> None:
    parser = parser_for("predict")
    parser.add_argument("run", type=Path, help="a run folder, or a decoder file")
    parser.add_argument("file", type=Path, help="the recording to decode")
    parser.add_argument("-o", "--output", type=Path, required=True, help=".npz, .csv or .mat")
    options = parser.parse_args(arguments)

    from flextorch.io.export import check_format, write_predictions

    check_format(options.output)
    if options.output.resolve() == options.file.resolve():
        raise InputError(f"{options.output} is the input itself. Choose another output.")
    decoder, recording = flextorch.load(options.run), flextorch.read(options.file)
    prediction = decoder.predict(recording)
    arrays = {"time": decoder.frame_times(len(prediction)), "prediction": prediction}
    write_predictions(options.output, arrays, decoder.output_names, decoder.about["simulated"])
    print(*decoder.caveats(), f"Wrote {len(prediction)} rows to {options.output}", sep="\n")
