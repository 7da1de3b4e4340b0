"""`flextorch compare FOLDER...`."""

from pathlib import Path

from flextorch.cli.arguments import check_figure, parser_for
from flextorch.system import files

FORMAT_BY_SUFFIX = {".md": "markdown", ".csv": "csv"}


def main(arguments: list[str]) -> None:
    parser = parser_for("compare")
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--format", choices=["text", "markdown", "csv"], help="default: text")
    parser.add_argument("-o", "--output", type=Path, help="a file; .md and .csv set the format")
    parser.add_argument("--figure", type=Path, help="also draw the scores, into a .png")
    options = parser.parse_args(arguments)
    check_figure(options.figure)

    from flextorch.report.tables import as_markdown, as_plain_text
    from flextorch.runs.comparison.runs import find_runs, group
    from flextorch.runs.comparison.tables import as_csv, control_notes, tables

    groups = group(find_runs(options.folders))
    style = options.format or (
        options.output and FORMAT_BY_SUFFIX.get(options.output.suffix.lower())
    )
    notes = dict.fromkeys(note for own in groups for note in own.runs[0].protocol["notes"])
    notes |= dict.fromkeys(control_notes(groups))
    if style == "csv":
        text = as_csv(groups)
    else:
        text = (as_markdown if style == "markdown" else as_plain_text)(tables(groups), notes)
    if options.output:
        files.write(options.output, text)
    else:
        print(text, end="")
    if options.figure:
        from flextorch.report.figures import png
        from flextorch.runs.comparison.figure import comparison_figure

        files.write(options.figure, png(comparison_figure(groups)))
