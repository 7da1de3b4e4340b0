"""`flextorch check RUN FILE [KEY=VALUE ...]`."""

from pathlib import Path

from flextorch.cli.arguments import OPTIONS_HELP, add_run, load_run, parser_for


def main(arguments: list[str]) -> None:
    parser = parser_for("check")
    add_run(parser)
    parser.add_argument("file", type=Path, help="a recording; it needs no targets")
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", help=OPTIONS_HELP)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.io import read_like
    from flextorch.io.options import parse_assignments
    from flextorch.report.tables import cell_text
    from flextorch.system.json_values import to_json

    changes, decoder = parse_assignments(options.changes), load_run(options)
    trained, features = decoder.about.get("data", {}), bool(decoder.feature_names)
    recording, _ = read_like(options.file, trained, changes, features=features, targets=False)
    result = decoder.check(recording)
    if options.json:
        print(to_json(result), end="")
        return
    for found in result["differences"]:
        channel = cell_text(found["channel"] or "All channels")
        fate = "repaired" if found["repaired"] else "not repaired"
        print(f"{channel}: {found['cause']}, {found['detail']} ({fate})")
    print(f"Verdict: {result['verdict']}. {result['advice']}")
