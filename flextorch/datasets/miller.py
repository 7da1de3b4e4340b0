"""`data=miller`: the fingerflex recordings of Kai Miller's ECoG library, nine subjects."""

from dataclasses import replace
from typing import Literal

from flextorch.datasets.download import DataSet, Remote
from flextorch.io import read
from flextorch.recording import FINGERS, Recording

DATA_SET = DataSet(
    "miller",
    "Miller 2019, Nat Hum Behav 3:1225.",
    "reported as CC BY-SA 4.0; read them at https://purl.stanford.edu/zk881ps0522",
)
ARCHIVE = Remote(
    "https://stacks.stanford.edu/file/druid:zk881ps0522/fingerflex.zip",
    "sha1:83acfe25c27da197db0feaf742d9c5f3f9ee99bf",
)
# Hertz: the sampling rate and the mains. The files state neither.
SFREQ, MAINS = 1000.0, 60.0

Subject = Literal["bp", "cc", "ht", "jc", "jp", "mv", "wc", "wm", "zt"]


def load(subject: Subject, root: str | None, cues: bool = False) -> list[Recording]:
    """The reader knows this layout, so a file reads the same here as for `flextorch predict`."""
    path = DATA_SET.file(f"{subject}_fingerflex.mat", ARCHIVE, root)
    shown = {"cues": True, "cue_labels": dict(enumerate(FINGERS, 1))} if cues else {}
    return [replace(read(path, signal="data", targets="flex", sfreq=SFREQ, **shown), mains=MAINS)]
