"""Build a wheel, install it in an empty folder, and run the tutorial there as its reader would.

Run this with the Python of `.venv`. The new environment takes flextorch from the wheel, and borrows
every other package from the running one, so nothing is downloaded.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import time
import urllib.request
import venv
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[2]
TUTORIAL = ROOT / "docs/tutorial.md"
# Seconds to wait for TensorBoard to find the runs.
PATIENCE = 60


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page: Path) -> list[list[str]]:
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def save_scripts(page: Path, folder: Path) -> None:
    """Write each Python block that begins with its file's name."""
    for block in blocks(page, "python"):
        if named := re.match(r"# (\w+\.py)", block):
            (folder / named[1]).write_text(block, "utf-8")


def install(folder: Path) -> Path:
    """Make an environment with the wheel in it, and return its folder of programs."""
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": str(folder), "platbase": str(folder)})
    python = Path(paths["scripts"], "python")
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-index"]
    subprocess.run([*pip, "--no-deps", *folder.glob("*.whl")], check=True)
    # Python does not follow the .pth files of a folder that is added so. The checkout stays out.
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = [python, "-c", "import flextorch; print(flextorch.__file__)"]
    origin = subprocess.check_output(where, cwd=folder, text=True).strip()
    if not Path(origin).is_relative_to(folder):
        sys.exit(f"flextorch comes from {origin}, and not from the wheel.")
    return python.parent


@contextmanager
def tensorboard(arguments: Sequence[str], folder: Path) -> Iterator[str]:
    """Serve on a free port of loopback, and give the address once the score's section is there."""
    command = [sys.executable, "-m", "tensorboard.main", *arguments, "--load_fast=false"]
    command += ["--host=127.0.0.1", "--port=0"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
        try:
            found = (re.search(r"http://127\.0\.0\.1:\d+/", line) for line in server.stderr or ())
            if not (address := next((match[0] for match in found if match), None)):
                sys.exit("TensorBoard did not start.")
            for _ in range(PATIENCE):
                time.sleep(1)
                if b"1 score/" in direct.open(f"{address}data/plugin/scalars/tags").read():
                    break
            else:
                sys.exit("TensorBoard shows no score.")
            yield address
        finally:
            server.terminate()


def follow(folder: Path, programs: Path, environment: Mapping[str, str]) -> None:
    save_scripts(TUTORIAL, folder)
    for program, *arguments in commands(TUTORIAL):
        print(f"\n$ {shlex.join([program, *arguments])}", flush=True)
        if program == "tensorboard":
            with tensorboard(arguments, folder):
                continue
        if subprocess.run([programs / program, *arguments], cwd=folder, env=environment).returncode:
            sys.exit("That command failed.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="a new one, to keep the results in")
    kept = parser.parse_args().folder
    with TemporaryDirectory() as name:
        temporary = Path(name).resolve()
        folder = kept or temporary / "tutorial"
        folder.mkdir(parents=True)
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        environment["FLEXTORCH_CACHE"] = str(temporary / "cache")
        environment["LSLAPICFG"] = str(ROOT / "tests/live/lsl_api.cfg")
        follow(folder, install(temporary / "environment"), environment)
    print("\nThe tutorial runs from the wheel.")


if __name__ == "__main__":
    main()
