"""`flextorch reproduce PAPER [overrides]`."""

from pathlib import Path

from flextorch.cli.arguments import parser_for
from flextorch.errors import InputError
from flextorch.system.console import say


def main(arguments: list[str]) -> None:
    parser = parser_for("reproduce")
    parser.epilog = "Run it again to go on after an interruption: finished runs are kept."
    parser.add_argument("paper", choices=["chen2014", "wang2011", "liu2010", "siuly"])
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="such as data.root=DIR")
    parser.add_argument("--subjects", help="with commas between them; by default, all")
    parser.add_argument("-o", "--output", type=Path, help="by default, reproduced/PAPER")
    options = parser.parse_intermixed_args(arguments)

    from flextorch.configuration.overrides import prepare
    from flextorch.report.tables import show
    from flextorch.runs.comparison.papers import PAPERS
    from flextorch.runs.comparison.runs import read_run

    paper, runs = PAPERS[options.paper], []
    root = (options.output or Path("reproduced", options.paper)).resolve()
    for subject in options.subjects.split(",") if options.subjects else paper.subjects:
        for model in paper.models:
            overrides = [f"experiment={options.paper}", f"data={paper.data}"]
            overrides += [f"data.subject={subject}", *([f"model={model}"] if model else [])]
            _run_to_end([*overrides, *map(prepare, options.overrides)], root / subject / model)
            if not (run := read_run(root / subject / model)).metrics["test"]:
                raise InputError(f"The run in {run.path} has no test score to put in the table.")
            runs.append((subject, run))
    notes = dict.fromkeys(note for _, run in runs for note in run.protocol["notes"])
    show([paper.table(runs)], [*notes, f"The runs are in {root}"])


def _run_to_end(overrides: list[str], path: Path) -> None:
    """Start a run, or resume it, or leave it alone if it has finished."""
    from flextorch.cli.train import train
    from flextorch.configuration.composing import compose_config
    from flextorch.configuration.overrides import key_of
    from flextorch.runs.folder import RunFolder

    config, folder = compose_config(overrides) | {"run_dir": str(path)}, RunFolder(path)
    if resuming := folder.has_work:
        if not folder.began_as(config, [key_of(override) for override in overrides]):
            raise InputError(f"{path} holds a run with other settings. Choose another --output.")
        config = folder.read_config() | {"run_dir": str(path)}
    if not folder.finished:
        say(f"\n{' '.join(overrides)}")
        train(config, resuming)
