"""`flextorch check RUN FILE [KEY=VALUE ...]`."""

from flextorch.cli.arguments import add_file, add_run, load_run, parser_for, read_file
from flextorch.system.console import progress


def main(arguments: list[str]) -> None:
    parser = parser_for("check")
    add_run(parser)
    add_file(parser, "a recording; it needs no targets")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.report.tables import cell_text
    from flextorch.system.json_values import to_json

    decoder = load_run(options)
    recording, _ = read_file(options, decoder, targets=False)
    with progress("checking", brief=True):
        result = decoder.check(recording)
    if options.json:
        print(to_json(result), end="")
        return
    for found in result["differences"]:
        channel = cell_text(found["channel"] or "All channels")
        fate = "repaired" if found["repaired"] else "not repaired"
        print(f"{channel}: {found['cause']}, {found['detail']} ({fate})")
    print(f"Verdict: {result['verdict']}. {result['advice']}")
