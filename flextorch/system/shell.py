"""Arguments as the user's shell takes them and hands them over."""

import os
import re
import shlex
from pathlib import PurePath

WINDOWS = os.name == "nt"


def quoted(argument: str) -> str:
    """On Windows in double quotes, which cmd.exe and PowerShell both understand."""
    if re.fullmatch(r"[\w/.+:=-][\w/.+:@=-]*", argument):
        return argument
    if not WINDOWS:
        return shlex.quote(argument)
    # Backslashes count as escapes only before a double quote.
    return '"' + re.sub(r'(\\*)("|\Z)', lambda m: 2 * m[1] + (m[2] and '\\"'), argument) + '"'


def pasteable(key: str, path: PurePath) -> str:
    """`key=path`, with forward slashes, which every shell leaves alone."""
    return quoted(f"{key}={path.as_posix()}")


def unquoted(argument: str) -> str:
    """cmd.exe hands over the single quotes that the manual puts around a `key=value`."""
    return argument[1:-1] if re.fullmatch(r"'[+~]*[\w./@]+=.*'", argument) else argument
