"""Draw the pictures of docs/tutorial.md, from a folder that `check_tutorial.py FOLDER` has filled.

The two screenshots need `chromium`, which is kept from every host but this one.
"""

import argparse
import io
import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from check_tutorial import ROOT, tensorboard
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont, ImageOps

import flextorch

PICTURES = ROOT / "docs/tutorial"
GREY, BLUE, ORANGE = "#9aa0a6", "#1565c0", "#e8710a"
# In pixels. A palette of few colours keeps a plot to some tens of kilobytes.
WIDEST, BANNER, COLOURS = 1100, 26, 48
BROWSER = [
    *("chromium", "--headless", "--disable-gpu", "--hide-scrollbars", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    # Chromium has no sandbox for root, as in a container.
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]


def save(name: str, picture: Image.Image) -> None:
    """Each picture says that it is simulated, since it may be copied without its caption."""
    picture = picture.convert("RGB")
    picture.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
    picture = ImageOps.expand(picture, (0, BANNER, 0, 0), "white")
    ImageDraw.Draw(picture).text((6, 3), "simulated data", ORANGE, ImageFont.load_default(16))
    small = picture.quantize(COLOURS, Image.Quantize.FASTOCTREE)
    # That method averages the background with the palest lines, which would leave it grey.
    palette = np.reshape(small.getpalette(), (-1, 3))
    palette[palette.min(1) > 250] = 255
    small.putpalette(palette.ravel().tolist())
    small.save(PICTURES / f"{name}.png", optimize=True)


def rendered(figure: Figure) -> Image.Image:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return Image.open(buffer)


def screenshot(address: str, width: int, height: int) -> Image.Image:
    with TemporaryDirectory() as profile:
        path = Path(profile, "page.png")
        options = [f"--user-data-dir={profile}", f"--window-size={width},{height}"]
        options += ["--virtual-time-budget=10000", f"--screenshot={path}"]
        subprocess.run([*BROWSER, *options, address], check=True, capture_output=True, timeout=60)
        return Image.open(io.BytesIO(path.read_bytes()))


def glove_times(recording: flextorch.Recording) -> np.ndarray:
    return np.arange(len(recording.targets)) / recording.target_sfreq


def signal_and_glove(folder: Path) -> Figure:
    recording = flextorch.read(folder / "simulated-day1.npz").crop(0, 20)
    figure = Figure((9, 4.4), layout="constrained")
    brain, hand = figure.subplots(2, sharex=True)
    time, places = np.arange(len(recording.signal)) / recording.sfreq, -np.arange(5)
    # The channels lie 2 mV apart, and the fingers 5 of the glove's units.
    brain.plot(time, recording.signal[:, :5] / 2000 + places, color=BLUE, lw=0.4)
    brain.set(yticks=places, yticklabels=recording.channel_names[:5], ylabel="ECoG")
    hand.plot(glove_times(recording), recording.targets / 5 + places, color=GREY)
    hand.set(yticks=places, yticklabels=recording.target_names, ylabel="glove", xlabel="time (s)")
    return figure


def before_and_after(folder: Path) -> Figure:
    recording = flextorch.read(folder / "simulated-day2-rest.npz")
    shown, places = recording.crop(0, 30), -np.arange(5)
    figure = Figure((9, 4), layout="constrained")
    runs = {"Before": "runs/lwr", "After calibration": "day2"}
    for axes, (title, run) in zip(figure.subplots(1, 2, sharey=True), runs.items(), strict=True):
        decoder = flextorch.load(folder / run)
        scores, decoded = decoder.evaluate(recording), decoder.predict(shown)
        true = axes.plot(glove_times(shown), shown.targets / 5 + places, color=GREY, lw=1)
        own = axes.plot(decoder.frame_times(len(decoded)), decoded / 5 + places, color=BLUE, lw=1)
        axes.set(yticks=places, yticklabels=shown.target_names, xlabel="time (s)")
        axes.set_title(f"{title}: r {scores['mean_r']:.2f}, R² {scores['mean_r2']:.2f}", loc="left")
    figure.legend([true[0], own[0]], ["true", "decoded"], loc="outside lower right", ncols=2)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="in which the tutorial has been run")
    folder = parser.parse_args().folder.resolve()
    save("recording", rendered(signal_and_glove(folder)))
    save("report", screenshot((folder / "runs/lwr/report.html").as_uri(), 1100, 1095))
    save("models", Image.open(folder / "models.png"))
    with tensorboard(["--logdir", "runs"], folder) as address:
        save("tensorboard", screenshot(address, 1700, 1150))
    save("calibration", rendered(before_and_after(folder)))


if __name__ == "__main__":
    main()
