"""Quoting arguments for the user's shell, and undoing what that shell leaves in them."""

import os
import re
import shlex
from pathlib import PurePath

WINDOWS = os.name == "nt"


def quoted(argument: str) -> str:
    """Quote an argument where needed. Windows gets double quotes, for cmd.exe and PowerShell."""
    if re.fullmatch(r"[\w/.+:=-][\w/.+:@=-]*", argument):
        return argument
    if not WINDOWS:
        return shlex.quote(argument)
    # Backslashes count as escapes only before a double quote.
    return '"' + re.sub(r'(\\*)("|\Z)', lambda m: 2 * m[1] + (m[2] and '\\"'), argument) + '"'


def path_override(key: str, path: PurePath) -> str:
    """`key=path` ready to paste into a shell, with forward slashes, which none of them alters."""
    return quoted(f"{key}={path.as_posix()}")


def as_typed(text: str) -> str:
    """Under an ASCII locale, Python keeps the other bytes of an argument as surrogates."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def unquoted(argument: str) -> str:
    """Strip single quotes around a `key=value`. Other shells do that, but cmd.exe does not."""
    return argument[1:-1] if re.fullmatch(r"'[+~]*[\w./@]+=.*'", argument) else argument
