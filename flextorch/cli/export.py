"""`flextorch export RUN -o decoder.onnx`."""

from pathlib import Path

from flextorch.cli.arguments import add_run, load_run, parser_for
from flextorch.errors import InputError
from flextorch.system import files
from flextorch.system.console import progress


def main(arguments: list[str]) -> None:
    parser = parser_for("export")
    add_run(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the .onnx file to write")
    options = parser.parse_args(arguments)
    if options.output.suffix.lower() != ".onnx":
        raise InputError(f"{options.output}: the output must end in .onnx.")

    with progress("exporting", brief=True):
        from flextorch.export.file import exported

        decoder = load_run(options)
        export = exported(decoder)
    files.write(options.output, export.content)
    print(
        *decoder.caveats(),
        f"Wrote {options.output}. It takes {len(decoder.channel_names)} channels at "
        f"{decoder.sfreq:g} Hz, in chunks of {decoder.extractor.hop}.",
        f"In ONNX Runtime it is within {export.distance:.1g} standard deviations of predict, on "
        "made-up input.",
        sep="\n",
    )
