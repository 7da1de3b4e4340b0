"""Draw docs/session.png: the operator's view in the third block of a rehearsal.

It takes three minutes, and needs a Chromium.
"""

import io
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[2] / "docs/session.png"
COMMAND = "session rehearsal --rehearse --blocks 3 --trials 15 --no-browser"
FLEXED = "Number(document.querySelector('g.cued[data-finger=index]')?.dataset.flexion) > 0.7"


def main() -> None:
    command = [sys.executable, "-u", "-m", "flextorch", *COMMAND.split()]
    path = shutil.which("chromium-headless-shell") or shutil.which("chromium")
    with (
        TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as session,
        sync_playwright() as playwright,
    ):
        try:
            address = re.search(r"http://\S+", session.stdout.readline())[0]
            next(line for line in session.stdout if line.startswith("Block 3"))
            browser = playwright.chromium.launch(executable_path=path)
            page = browser.new_page(viewport={"width": 1100, "height": 740})
            page.goto(f"{address}operator")
            page.wait_for_function(f"() => {FLEXED}", timeout=60_000)
            picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        finally:
            session.terminate()
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
