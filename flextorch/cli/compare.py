"""`flextorch compare FOLDER...`."""

from pathlib import Path

from flextorch.cli.arguments import check_figure, parser_for
from flextorch.system import files
from flextorch.system.console import progress, say

FORMAT_BY_SUFFIX = {".md": "markdown", ".csv": "csv", ".tex": "latex"}


def main(arguments: list[str]) -> None:
    parser = parser_for("compare")
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--against", metavar="KEY", help="show the scores by this option's values")
    parser.add_argument(
        "--format", choices=["text", *FORMAT_BY_SUFFIX.values()], help="default: text"
    )
    parser.add_argument(
        "-o", "--output", type=Path, help="a file; .md, .csv and .tex set the format"
    )
    parser.add_argument("--figure", type=Path, help="also draw the scores: a .pdf, .svg or .png")
    parser.add_argument(
        "--importance", type=Path, metavar="FIGURE", help="also draw what each decoder uses"
    )
    options = parser.parse_args(arguments)
    check_figure(options.figure)
    check_figure(options.importance, "--importance")

    from flextorch.report.latex import as_latex
    from flextorch.report.tables import as_markdown, as_plain_text
    from flextorch.runs.comparison.runs import find_runs, group
    from flextorch.runs.comparison.spreadsheet import scores_as_csv, tests_as_csv
    from flextorch.runs.comparison.tables import compared, notes, tables

    with progress("comparing", brief=True):
        groups = group(find_runs(options.folders))
        parts, output = compared(groups, options.against), options.output
    style = options.format or (output and FORMAT_BY_SUFFIX.get(output.suffix.lower()))
    if style == "csv":
        text = scores_as_csv(parts)
    else:
        render = {"markdown": as_markdown, "latex": as_latex}.get(str(style), as_plain_text)
        text = render(tables(parts), notes(parts))
    if output:
        files.write(output, text)
    else:
        print(text, end="")
    if style == "csv" and (tests := tests_as_csv(parts)):
        # They have other columns than the scores, so they have a file of their own.
        if output:
            files.write(beside := output.with_stem(f"{output.stem}-tests"), tests)
        say(
            f"The paired tests are in {beside}."
            if output
            else "-o FILE also writes the paired tests."
        )
    if options.figure or options.importance:
        from flextorch.report.journal import write_figure
        from flextorch.runs.comparison import figure

        curves = {part.section: part.curves for part in parts if part.curves}
        if options.figure:
            drawn = figure.curve_figure(curves) if curves else figure.comparison_figure(groups)
            write_figure(options.figure, drawn)
        if options.importance:
            write_figure(options.importance, figure.importance_figure(groups))
