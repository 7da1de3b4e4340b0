"""report.html: one file with no scripts and no links out."""

import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from flextorch.evaluation.task import Table
from flextorch.report.tables import cell_text

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em;
       color: #202124 }
h1 { font-size: 1.2em; font-weight: 500 }
.score { font-size: 2em; font-weight: 600; margin: 0 }
h2 { font-size: 1.1em; margin-top: 2em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .9em; text-align: right; border-bottom: 1px solid #e0e0e0 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
img { max-width: 100% }
pre { background: #f6f7f8; padding: 1em; overflow-x: auto }
.note { border-left: 4px solid #e8710a; padding: .3em .8em; background: #fef7f0 }
"""


def render(
    title: str,
    notes: Sequence[str],
    tables: Sequence[Table],
    pictures: Mapping[str, bytes],
    records: Mapping[str, Any],
    lead: tuple[str, str] | None = None,
    account: Sequence[str] = (),
) -> str:
    """The page as HTML. All text is escaped, since names come from the user's files.

    Args:
        notes: Caveats, which stand out at the top.
        pictures: PNGs by caption. The first comes before the tables, and the others after.
        records: Shown as JSON in folded sections, by heading.
        lead: The headline score, and a line on how to read it.
        account: Lines on what was left out, masked or chosen.
    """
    body = [f"<h1>{escape(title)}</h1>"]
    if lead:
        body += [f'<p class="score">{escape(lead[0])}</p>', f"<p>{escape(lead[1])}</p>"]
    body += [f'<p class="note">{escape(note)}</p>' for note in notes]
    images = [_image(caption, picture) for caption, picture in pictures.items()]
    body += images[:1]
    if account:
        items = "".join(f"<li>{escape(line)}</li>" for line in account)
        body.append(f"<h2>What was left out, masked or chosen</h2><ul>{items}</ul>")
    body += [*map(_table, tables), *images[1:]]
    for heading, record in records.items():
        text = json.dumps(record, indent=2, ensure_ascii=False)
        body.append(
            f"<details><summary>{escape(heading)}</summary><pre>{escape(text)}</pre></details>"
        )
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{STYLE}</style>'
    joined = "\n".join(body)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{joined}\n</body></html>\n'


def _image(caption: str, picture: bytes) -> str:
    source = f"data:image/png;base64,{b64encode(picture).decode()}"
    return f'<h2>{escape(caption)}</h2><img alt="{escape(caption)}" src="{source}">'


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell_text(c))}</{tag}>" for c in cells) + "</tr>"

    rows = row("th", table.columns) + "".join(row("td", cells) for cells in table.rows)
    return f"<h2>{escape(table.title)}</h2><table>{rows}</table><p>{escape(table.note)}</p>"
