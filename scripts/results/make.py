"""Measure everything in docs/results.md, and write its tables and those of the README.

    python scripts/results/make.py DATA OUTPUT [TABLE ...]

DATA is the folder of real recordings. OUTPUT keeps each measurement, so that an interrupted run
goes on. Give an empty folder after any change to the code.
"""

import argparse
import os
import re
from pathlib import Path

import lab
import tables

ROOT = Path(__file__).parents[2]
PAGES = ROOT / "docs/results.md", ROOT / "README.md"
# A table stands between these two comments, and the first names the function that makes it.
MARKED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.S)


def write(name: str) -> None:
    header, *rows = getattr(tables, name)()
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    text = "\n" + "\n".join(lines) + "\n\n"
    with lab.LOCK:
        for page in PAGES:
            filled = MARKED.sub(
                lambda found: found[1] + text + found[3] if found[2] == name else found[0],
                page.read_text("utf-8"),
            )
            page.write_text(filled, "utf-8")
        print(name, text, flush=True)


def main() -> None:
    names = [found[2] for page in PAGES for found in MARKED.finditer(page.read_text("utf-8"))]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for argument in ("data", "output"):
        parser.add_argument(argument, type=lambda text: Path(text).resolve())
    parser.add_argument("tables", nargs="*", help=f"by default all: {', '.join(names)}")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(names):
        parser.error(f"There is no table {', '.join(unknown)}.")
    options.output.mkdir(parents=True, exist_ok=True)
    # The workers find them there.
    os.environ["FLEXTORCH_TEST_DATA"] = str(options.data)
    os.environ["RESULTS_OUTPUT"] = str(options.output)
    wanted = options.tables or names
    lab.each(write, [name for name in wanted if "speed" not in name])
    # Timings need the machine to themselves.
    for name in wanted:
        if "speed" in name:
            write(name)


if __name__ == "__main__":
    main()
