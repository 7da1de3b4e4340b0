"""`flextorch evaluate RUN FILE`."""

from pathlib import Path

import flextorch
from flextorch.cli import parser_for


def main(arguments: list[str]) -> None:
    parser = parser_for("evaluate")
    parser.add_argument("run", type=Path, help="a run folder, or a decoder file")
    parser.add_argument("file", type=Path, help="a recording with targets")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    options = parser.parse_args(arguments)

    from flextorch.errors import warn
    from flextorch.recording import content_hash
    from flextorch.report.tables import show
    from flextorch.run_folder import to_json

    decoder, recording = flextorch.load(options.run), flextorch.read(options.file)
    scores = decoder.evaluate(recording)
    if content_hash([recording]) == decoder.about.get("data_hash"):
        warn(
            f"The decoder was trained on {options.file}, so these scores include its training "
            "span and are too high. The test scores are in the run's metrics.json."
        )
    if options.json:
        print(to_json(scores | {"notes": decoder.caveats()}), end="")
    else:
        show(decoder.task.tables(scores, str(options.file)), decoder.caveats())
