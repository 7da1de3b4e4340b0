"""MkDocs hooks: fill the reference pages from the source, and render the equations as MathML.

A browser shows MathML by itself, so the site needs no script for its equations, and no network.
"""

import ast
import contextlib
import html
import io
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import griffe
from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

import flextorch
from flextorch.cli import COMMANDS, main

PACKAGE = Path(flextorch.__file__).parent
# What follows this mark on a page is for those who read the Markdown, and is replaced in the site.
MARK = re.compile(r"<!-- from the source: (\w+) -->.*", re.S)
# The public methods and properties. Any others serve the package itself.
MEMBERS = {
    "Recording": "duration crop",
    "Decoder": "predict evaluate check stream frame_times save frame_rate lookahead",
    "Regressor": "fit predict",
    "lightning.LWR": "loss to_decoder learning_rate choices load_from_checkpoint",
    "nn.Multitask": "penalty",
    "nn.SNDS": "fit",
    "nn.Stage": "lookahead flush",
}
# Users get these from a function, so their constructors are not public.
NOT_CONSTRUCTED = ("Decoder", "nn.Stage", "InputError", "DataWarning")


def on_page_markdown(markdown: str, **_: Any) -> str:
    makers = {"python": python, "commands": commands, "configuration": configuration}
    markdown = MARK.sub(lambda mark: "\n\n".join(makers[mark[1]]()), markdown)
    # A forge takes a `math` block, and the Markdown extension takes double dollars.
    return re.sub(r"^```math\n(.*?)^```", r"$$\n\1$$", markdown, flags=re.M | re.S)


def on_page_content(content: str, **_: Any) -> str:
    return re.sub(
        r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', _mathml, content, flags=re.S
    )


def _mathml(equation: re.Match[str]) -> str:
    latex = html.unescape(equation[2])
    mathml = convert(latex, display="block" if equation[1] == "[" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        raise PluginError(f"{unknown[0]} cannot be rendered, in {latex}")
    return mathml


def python() -> Iterator[str]:
    """The source is parsed and not imported, which would take seconds to load torch."""
    package = griffe.load("flextorch", search_paths=[PACKAGE.parent], allow_inspection=False)
    functions_first = sorted(flextorch.__all__, key=lambda name: (name[0].isupper(), name))
    in_modules = [
        f"{module}.{name}"
        for module in ("lightning", "nn")
        for name in ast.literal_eval(str(package[f"{module}.__all__"].value))
    ]
    for name in [*functions_first, *in_modules]:
        item = package[name]
        yield f"## `flextorch.{name}`"
        yield from _described(item, signature=name not in NOT_CONSTRUCTED)
        for member in MEMBERS.get(name, "").split():
            yield f"### `{item.name}.{member}`"
            yield from _described(item[member], signature=item[member].is_function)
    stream = package["decoding.decoder.Stream"]
    for member in ("push", "flush"):
        yield f"## `decoder.stream().{member}`"
        yield from _described(stream[member], signature=True)


def _described(item: griffe.Object, signature: bool) -> Iterator[str]:
    if signature:
        yield f"```python\n{_signature(item)}\n```"
    if not item.docstring:
        raise PluginError(f"{item.path} is public, and needs a docstring.")
    # Each section of a docstring, such as "Args:", is a heading above an indented block.
    prose, *sections = re.split(r"^(\w+):\n(?= {4})", item.docstring.value, flags=re.M)
    yield prose
    for heading, block in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{heading}**"
        text = textwrap.dedent(block)
        if heading == "Returns":
            yield text
        else:
            yield re.sub(r"^(\w[\w, ]*):", r"- `\1`:", text, flags=re.M)


def _signature(item: griffe.Object) -> str:
    lines = []
    for parameter in item.parameters:
        if parameter.kind is griffe.ParameterKind.keyword_only and "*" not in lines:
            lines.append("*")
        if parameter.kind is griffe.ParameterKind.var_keyword:
            lines.append(f"**{parameter.name}")
        elif parameter.name != "self":
            default = "" if parameter.default is None else f" = {_value(parameter.default, item)}"
            lines.append(f"{parameter.name}: {parameter.annotation}{default}")
    listed = ", ".join(lines)
    if len(listed) > 60:
        listed = "".join(f"\n    {line}," for line in lines) + "\n"
    return f"{item.name}({listed})" + (f" -> {item.returns}" if item.is_function else "")


def _value(default: str | griffe.Expr, item: griffe.Object) -> str | griffe.Expr:
    """A default that names one of the package's constants is shown by its value."""
    if isinstance(default, griffe.ExprName) and default.canonical_path.startswith("flextorch."):
        return item.modules_collection[default.canonical_path].value
    return default


def commands() -> Iterator[str]:
    for command in COMMANDS:
        with (
            patch.dict(os.environ, COLUMNS="80", NO_COLOR="1"),
            contextlib.redirect_stdout(io.StringIO()) as printed,
            contextlib.suppress(SystemExit),
        ):
            main([command, "--help"])
        # The help of `train` goes on with the whole configuration, which has a page of its own.
        text = printed.getvalue().split("Change any of these values")[0].strip()
        yield f"## `flextorch {command}`\n\n```text\n{text}\n```"


def configuration() -> Iterator[str]:
    root = PACKAGE / "conf"
    yield f"## Keys at the top\n\n{_listing(root / 'train.yaml')}"
    for group in sorted({path.relative_to(root).parts[0] for path in root.glob("*/*.yaml")}):
        yield f"## `{group}`"
        for path in sorted((root / group).rglob("*.yaml"), key=lambda p: (len(p.parts), p)):
            folder = path.parent.relative_to(root).as_posix()
            # These are included by other files, and never chosen.
            included = path.parent.name in ("shared", "by_model")
            yield f"### `{folder}{'/' if included else '='}{path.stem}`\n\n{_listing(path)}"


def _listing(path: Path) -> str:
    return f"```yaml\n{path.read_text('utf-8')}```"
