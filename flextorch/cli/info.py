"""`flextorch info FILE [KEY=VALUE ...]`."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from flextorch.cli.arguments import OPTIONS_HELP, parser_for

if TYPE_CHECKING:
    from flextorch.io.roles import Roles
    from flextorch.recording import Recording

# A variable that is not used gets one line if it has more columns than this.
MAX_LISTED = 5


def main(arguments: list[str]) -> None:
    parser = parser_for("info")
    parser.add_argument("file", type=Path, help="a recording")
    parser.add_argument("options", nargs="*", metavar="KEY=VALUE", help=OPTIONS_HELP)
    given = parser.parse_args(arguments)

    from flextorch.io import opened
    from flextorch.io.assembly import assemble
    from flextorch.io.options import Options, parse_assignments
    from flextorch.io.overview import timeline

    options = Options.of(parse_assignments(given.options))
    with opened(given.file, options) as roles:
        # The roles come first, since they help most when the rest cannot be read.
        _show([("channel", "type", "role", "to change it"), *_channels(roles)])
        print("\nWhen training, write data. before each option.\n")
        recording = assemble(roles, options)
        _show(list(_summary(recording, roles)))
        print()
        _show([("timeline", "from (s)", "to (s)", ""), *timeline(recording, roles)])


def _channels(roles: "Roles") -> Iterator[tuple[str, ...]]:
    inputs, targets = set(roles.inputs), {channel for _, channel in roles.targets}
    for stream in (*roles.contents.streams, *(roles.second.streams if roles.second else ())):
        own = stream is roles.signal
        used = own or not targets.isdisjoint(stream.channels)
        if not used and not stream.named and len(stream.channels) > MAX_LISTED:
            change = f"signal={_quoted(stream.name)}"
            yield stream.name, f"{stream.length} x {len(stream.channels)}", "unused", change
            continue
        for number, channel in enumerate(stream.channels, 1):
            inside = not own and stream.name not in ("", channel.name)
            name = f"{stream.name}/{channel.name}" if inside else channel.name
            handle = _quoted(name) if name else number
            if channel in inputs:
                role, change = "input, marked bad" if channel.bad else "input", "exclude"
            elif channel in targets:
                role, change = "target", "exclude"
            else:
                role = "events" if channel.kind == "trigger" else "unused"
                change = "channels" if own and channel.kind != "target" else "targets"
            yield name or "(no name)", channel.kind or "-", role, f"{change}=[{handle}]"


def _summary(recording: "Recording", roles: "Roles") -> Iterator[tuple[str, str]]:
    from flextorch.io.checks import listing

    yield "file", recording.source
    shape = " x ".join(map(str, recording.data.shape))
    origin = f", from {roles.signal.name}" if roles.signal.name else ""
    what = f"{shape} at {recording.sfreq:g} Hz, {recording.duration:.1f} s{origin}"
    if recording.signal is None:
        yield "features", f"{what} (features=false reads a signal)"
    else:
        yield "signal", f"{what} (features=true reads ready features)"
    if recording.targets is None:
        yield "targets", "none: name them with targets=[...], or give target_path=FILE"
    else:
        yield "targets", f"{', '.join(recording.target_names)} at {recording.target_sfreq:g} Hz"
    if recording.events is not None:
        counts = [f"{label} ({n})" for label, n in Counter(recording.events.labels).most_common()]
        yield "events", f"{len(recording.events.labels)}: {listing(counts)}"
    if recording.mains:
        yield "mains", f"{recording.mains:g} Hz"
    if recording.positions is not None:
        known = int((abs(recording.positions) >= 0).all(1).sum())
        yield "positions", f"known for {known} channels"


def _quoted(name: str) -> str:
    return name if all(c.isalnum() or c in "_-./" for c in name) else f"'{name}'"


def _show(rows: list[tuple[str, ...]]) -> None:
    """Names come from the file, so nothing in them may steer the terminal."""
    rows = [tuple("".join(c if c.isprintable() else " " for c in cell) for cell in r) for r in rows]
    widths = [min(60, max(map(len, column))) for column in zip(*rows, strict=True)]
    for row in rows:
        line, encoding = "  ".join(map(str.ljust, row, widths)), sys.stdout.encoding or "utf-8"
        print(line.rstrip().encode(encoding, "backslashreplace").decode(encoding))
