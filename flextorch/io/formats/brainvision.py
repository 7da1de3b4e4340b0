"""BrainVision: a header, a file of markers and a file of samples.

MNE reads a corrected temporary copy of the first two, in UTF-8.
"""

import re
from contextlib import ExitStack
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

import mne

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_file, shorter_than_header, warn_cut_short
from flextorch.io.contents import MICROVOLTS, Contents, unique_names
from flextorch.io.formats import mne_private, mne_raw, text
from flextorch.io.formats.catalogue import beside
from flextorch.io.options import Options

UNITS = {1e6: "V", 1e3: "mV", 1.0: "µV", 1e-3: "nV"}


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    header = _text(path).partition("[Comment]")[0]
    if not (named := _entry(header, "DataFile")):
        raise InputError(f"{path} names no DataFile, so it is no whole BrainVision header.")
    samples = _linked_file(path, named)
    check_file(samples)
    copy = Path(stack.enter_context(TemporaryDirectory())) / f"copy{path.suffix.lower()}"
    header, markers = _with_entry(header, "DataFile", str(samples.absolute())), ""
    if named := _entry(header, "MarkerFile"):
        if (source := _linked_file(path, named)).is_file():
            markers = "copy.vmrk"
            copy.with_name(markers).write_text(_text(source), "utf-8")
        else:
            warn(f"{path}: its marker file, {named}, is missing, so it has no events.")
    header = _with_entry(header, "MarkerFile", markers)
    copy.write_text(_tidy_channels(header, path), "utf-8")
    raw = mne_raw.quietly(mne.io.read_raw_brainvision, copy)
    _check_length(path, samples, header, raw)
    return mne_raw.contents_of(raw, str(path))


def _text(path: Path) -> str:
    content = text.decoded(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    return _with_entry(content, "Codepage", "UTF-8")


def _entry(header: str, key: str) -> str:
    match = re.search(rf"(?im)^{key} *=(.*)", header)
    return match[1].strip() if match else ""


def _with_entry(header: str, key: str, value: str) -> str:
    return re.sub(rf"(?im)^{key} *=.*", lambda _: f"{key}={value}", header)


def _linked_file(path: Path, named: str) -> Path:
    """The file that the header names. One with the header's own stem wins, as after a renaming."""
    named = named.replace("$b", path.stem)
    stated = PureWindowsPath(named)
    own = beside(path, stated.suffix) if stated.suffix else None
    if own and stated.stem != path.stem:
        warn(f"{path} names {named}, but seems to have been renamed: {own.name} is read instead.")
    return own or path.parent / named


def _tidy_channels(header: str, path: Path) -> str:
    """With distinct names, and with the spelling of each voltage that MNE knows."""
    section = re.search(r"(?ims)^\[Channel Infos\].*?(?=^\[|\Z)", header)
    if section is None:
        return header
    entries = [(k, v.split(",")) for k, v in re.findall(r"(?im)^(Ch\d+) *=(.*)", section[0])]
    names = unique_names([fields[0].strip() for _, fields in entries], path)
    lines = ["[Channel Infos]"]
    for (key, fields), name in zip(entries, names, strict=True):
        if len(fields) > 3 and (gain := MICROVOLTS.get(fields[3].strip().lower())):
            fields[3] = UNITS[gain]
        lines.append(f"{key}={','.join([name, *fields[1:]])}")
    return header.replace(section[0], "\n".join(lines) + "\n\n")


def _check_length(path: Path, samples: Path, header: str, raw: mne.io.BaseRaw) -> None:
    """Warn of a file of samples that is cut short, or refuse it if whole channels are lost."""
    row, sfreq = mne_private.brainvision_row_bytes(raw), raw.info["sfreq"]
    if row is None:
        return
    held, rest = divmod(samples.stat().st_size, row)
    claimed = max(int(_entry(header, "DataPoints") or 0), held + bool(rest))
    if claimed > held:
        if mne_private.is_vectorised(raw):  # The last channels are gone.
            raise shorter_than_header(path, claimed, held, "samples")
        known = bool(_entry(header, "DataPoints"))
        lost = f"{(claimed - held) / sfreq:.6g} s" if known else f"{rest} bytes of a sample"
        warn_cut_short(path, held / sfreq, lost)
