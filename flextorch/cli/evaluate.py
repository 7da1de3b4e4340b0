"""`flextorch evaluate RUN FILE [KEY=VALUE ...]`."""

from flextorch.cli.arguments import add_file, add_run, load_run, parser_for, read_file


def main(arguments: list[str]) -> None:
    parser = parser_for("evaluate")
    add_run(parser)
    add_file(parser, "a recording with targets, or with events")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.decoding.matching import fingerprint
    from flextorch.errors import warn
    from flextorch.report.tables import show
    from flextorch.system.json_values import to_json

    decoder = load_run(options)
    recording, _ = read_file(options, decoder, targets=True)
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
