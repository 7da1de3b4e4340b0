"""`flextorch info FILE [FILE ...] [KEY=VALUE ...]`."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from flextorch.cli.arguments import OPTIONS_HELP, parser_for
from flextorch.errors import DataWarning, noting_warnings
from flextorch.system.console import printable, progress

if TYPE_CHECKING:
    from flextorch.io.options import Options
    from flextorch.io.roles import Roles
    from flextorch.recording import Recording

# An unused array without column names gets one line, and not one for each column, if it has more
# columns than a hand has fingers.
MAX_LISTED = 5
# Characters to which a column is padded at most, so that one long cell does not widen every row.
MAX_PADDING = 60


def main(arguments: list[str]) -> None:
    parser = parser_for("info")
    parser.add_argument("file", type=Path, help="a recording")
    parser.add_argument(
        "more",
        nargs="*",
        metavar="FILE|KEY=VALUE",
        help=f"more recordings, to check them together as training would; and {OPTIONS_HELP}",
    )
    options = parser.parse_args(arguments)
    # The files stay open, since a long one is read in pieces.
    with ExitStack() as files:
        _report(options, files)


def _report(options: argparse.Namespace, files: ExitStack) -> None:
    from flextorch.io.joining import harmonise, with_unique_sources
    from flextorch.io.options import Options, one_for_each, parse_assignments
    from flextorch.io.overview import SPAN_NOTE
    from flextorch.training.survey.checks import Survey

    paths = [options.file, *map(Path, filter(_is_file, options.more))]
    values = parse_assignments([argument for argument in options.more if not _is_file(argument)])
    recordings = []
    for path, own in zip(paths, one_for_each(values, len(paths)), strict=True):
        recordings.append(_describe(path, Options.of(own), files))
        if len(paths) > 1:
            print()
    # The warnings are this command's result, so they go to standard output.
    with (
        noting_warnings() as findings,
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        survey = Survey(across_files=True, frozen_glove=True, outages=True)
        surveyed = survey.whole(harmonise(with_unique_sources(recordings)))
        surveyed.training()
    rows = [
        (cause, f"{start:z.3f}", f"{stop:z.3f}", f"{SPAN_NOTE}, in {session[0].source}")
        for session, spans in zip(*surveyed.overview(tested=False), strict=True)
        for cause, start, stop in spans
    ]
    if findings and len(paths) == 1:
        print()
    if rows:
        _show([("found by training", "from (s)", "to (s)", ""), *rows])
    _show([(f"warning: {finding}",) for finding in findings])
    if len(paths) > 1:
        said = f"with {len(findings)} warning(s)" if findings else "and nothing stands out"
        print(f"The {len(paths)} files can train together, {said}.")


def _is_file(argument: str) -> bool:
    """A path may hold an equals sign, as a multirun's folders do."""
    return "=" not in argument or os.path.exists(argument)  # noqa: PTH110


def _describe(path: Path, options: "Options", files: ExitStack) -> "Recording":
    """Print a file's channels, a summary and its timeline, and return it as it was read."""
    from flextorch.io import opened
    from flextorch.io.assembly import assemble
    from flextorch.io.overview import timeline

    with progress("opening", brief=True):
        roles = files.enter_context(opened(path, options))
    # The roles come first, since they help most when the rest cannot be read.
    _show([("channel", "type", "role", "to change it"), *_channels(roles)])
    print("\nWhen training, write data. before each option.\n")
    with progress("reading", brief=True):
        recording = assemble(roles, options, whole=False)
        entries = timeline(recording, roles)
    _show(list(_summary(recording, roles)))
    print()
    _show([("timeline", "from (s)", "to (s)", ""), *entries])
    return recording


def _channels(roles: "Roles") -> Iterator[tuple[str, ...]]:
    """For each channel: its name, type and role, and the option that would change that role."""
    inputs, targets = set(roles.inputs), {channel for _, channel in roles.targets}
    for stream in (
        *roles.contents.streams,
        *(roles.target_file.streams if roles.target_file else ()),
    ):
        is_signal = stream is roles.signal
        used = is_signal or not targets.isdisjoint(stream.channels)
        if not used and not stream.has_names and len(stream.channels) > MAX_LISTED:
            change = f"signal={_quoted(stream.name)}"
            yield stream.name, f"{stream.length} x {len(stream.channels)}", "unused", change
            continue
        for number, channel in enumerate(stream.channels, 1):
            qualified = not is_signal and stream.name not in ("", channel.name)
            name = f"{stream.name}/{channel.name}" if qualified else channel.name
            selector = _quoted(name) if name else number
            if channel in inputs:
                role, change = "input, marked bad" if channel.bad else "input", "exclude"
            elif channel in targets:
                role, change = "target", "exclude"
            else:
                role = "events" if channel.kind == "trigger" else "unused"
                change = "channels" if is_signal and channel.kind != "target" else "targets"
            yield name or "(no name)", channel.kind or "-", role, f"{change}=[{selector}]"


def _summary(recording: "Recording", roles: "Roles") -> Iterator[tuple[str, str]]:
    import numpy as np

    from flextorch.io.cues import inventory

    yield "file", recording.source
    shape = " x ".join(map(str, recording.data.shape))
    origin = f", from {roles.signal.name}" if roles.signal.name else ""
    what = f"{shape} at {recording.sfreq:g} Hz, {recording.duration:.1f} s{origin}"
    if recording.signal is None:
        yield "features", f"{what} (features=false reads a signal)"
    else:
        yield "signal", f"{what} (features=true reads ready features)"
    if recording.targets is not None:
        yield "targets", f"{', '.join(recording.target_names)} at {recording.target_sfreq:g} Hz"
    elif recording.cues is None:
        yield "targets", "none: name them with targets=[...], or give target_path=FILE or cues=FILE"
    if recording.events is not None:
        hint = " (cues=true takes them as cues)" * (recording.cues is None)
        yield (
            "events",
            f"{len(recording.events.labels)}: {inventory(recording.events.labels)}{hint}",
        )
    if (cues := recording.cues) is not None:
        usual = f"usually for {np.median(cues.durations):.3g} s"
        yield "cues", f"{len(cues.labels)}, {usual}: {inventory(cues.labels)}"
    if recording.mains:
        yield "mains", f"{recording.mains:g} Hz"
    if recording.positions is not None:
        known = int((~np.isnan(recording.positions)).all(1).sum())
        yield "positions", f"known for {known} channels"


def _quoted(name: str) -> str:
    return name if all(c.isalnum() or c in "_-./" for c in name) else f"'{name}'"


def _show(rows: list[tuple[str, ...]]) -> None:
    """Print aligned columns. Names come from the file, so control characters are removed."""
    rows = [tuple(map(printable, row)) for row in rows]
    widths = [min(MAX_PADDING, max(map(len, column))) for column in zip(*rows, strict=True)]
    for row in rows:
        line, encoding = "  ".join(map(str.ljust, row, widths)), sys.stdout.encoding or "utf-8"
        print(line.rstrip().encode(encoding, "backslashreplace").decode(encoding))
