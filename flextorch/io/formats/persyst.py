"""Persyst: a layout in text, and the samples in a .dat file beside it."""

import re
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

import mne

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_file, warn_cut_short
from flextorch.io.contents import Contents, unique_names
from flextorch.io.formats import mne_private, mne_raw, text
from flextorch.io.formats.catalogue import beside
from flextorch.io.options import Options
from flextorch.system import files

# In seconds. Times of day start again at midnight.
DAY = 86400.0


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    content = path.read_bytes()
    layout = re.sub(r"\r(?!\n)", "\n", text.decoded(content))
    if (entry := re.search(r"(?im)^File=([^\r\n]+)", layout)) is None:
        raise InputError(f"{path} names no file of samples, so it is no whole Persyst layout.")
    named = PureWindowsPath(entry[1].strip())
    samples = beside(path, ".dat") or path.with_name(named.name)
    check_file(samples)
    if samples.stem != named.stem:
        warn(f"{path} names {named.name}, but seems to have been renamed: {samples.name} is read.")
    layout = layout.replace(entry[0], f"File={samples.name}")
    if section := re.search(r"(?ims)^\[ChannelMap\].*?(?=^\[|\Z)", layout):
        names = iter(unique_names(re.findall(r"(?m)^(.+)=", section[0]), path))
        layout = layout.replace(
            section[0], re.sub(r"(?m)^.+=", lambda _: f"{next(names)}=", section[0])
        )
    readable = path
    if layout.encode() != content or path.suffix != ".lay":
        readable = Path(stack.enter_context(TemporaryDirectory())) / "copy.lay"
        readable.write_bytes(layout.encode())
        files.alias(readable.with_name(samples.name), samples)
    raw = mne_raw.quietly(mne.io.read_raw_persyst, readable)
    row = mne_private.persyst_row_bytes(raw)
    if rest := samples.stat().st_size % row:
        warn_cut_short(path, raw.n_times / raw.info["sfreq"], f"{rest} bytes of a sample")
    found = mne_raw.contents_of(raw, str(path))
    found.breaks += _restarts(layout, raw.info["sfreq"])
    return found


def _restarts(layout: str, sfreq: float) -> list[float]:
    """Seconds into the signal at which the recording was resumed after a pause.

    [SampleTimes] gives the time of day of some samples. A pause shifts it by over a second against
    the sample count.
    """
    section = re.search(r"(?ims)^\[SampleTimes\].*?(?=^\[|\Z)", layout)
    entries = re.findall(r"(?m)^(\d+)=(\d+\.?\d*)", section[0]) if section else []
    starts = [(int(row) / sfreq, float(time) - int(row) / sfreq) for row, time in entries]
    return [start for (_, old), (start, new) in pairwise(starts) if (new - old + 1) % DAY > 2]
