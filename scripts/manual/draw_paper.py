"""Run the commands of docs/for-a-paper.md on real data, and renew its figures and its table.

    python scripts/manual/draw_paper.py DATA FOLDER

FOLDER keeps the runs. Those that are finished are not trained again.
"""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

from check_tutorial import ROOT, commands
from PIL import Image

PAGE, PICTURES = ROOT / "docs/for-a-paper.md", ROOT / "docs/paper"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for argument in ("data", "folder"):
        parser.add_argument(argument, type=Path)
    options = parser.parse_args()
    folder = options.folder
    for path in (folder, PICTURES):
        path.mkdir(parents=True, exist_ok=True)
    for path in options.data.glob("finger_features/subject?.npz"):
        shutil.copyfile(path, folder / path.name)
    for _, *arguments in commands(PAGE):
        if arguments[0] == "train" and (folder / arguments[-1].removeprefix("run_dir=")).exists():
            continue
        shown = [own.replace(".pdf", ".png").replace(".tex", ".md") for own in arguments]
        subprocess.run([sys.executable, "-m", "flextorch", *shown], cwd=folder, check=True)
    for name in re.findall(r"\]\(paper/(.*?)\)", text := PAGE.read_text("utf-8")):
        Image.open(folder / name).convert("RGB").quantize(128).save(PICTURES / name, optimize=True)
    table = re.findall(r"(?:^\|.*\n)+", (folder / "bands.md").read_text("utf-8"), re.M)[1]
    marked = re.compile(r"(?<=<!-- bands -->\n).*?(?=<!-- end of bands)", re.S)
    PAGE.write_text(marked.sub(lambda _: f"\n{table}\n", text), "utf-8")


if __name__ == "__main__":
    main()
