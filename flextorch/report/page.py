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
) -> str:
    """`pictures` are PNGs by caption; `records` are shown as JSON under their headings."""
    body = [f"<h1>{escape(title)}</h1>", *(f'<p class="note">{escape(n)}</p>' for n in notes)]
    body += map(_table, tables)
    for caption, picture in pictures.items():
        source = f"data:image/png;base64,{b64encode(picture).decode()}"
        body.append(f'<h2>{escape(caption)}</h2><img alt="{escape(caption)}" src="{source}">')
    for heading, record in records.items():
        text = json.dumps(record, indent=2, ensure_ascii=False)
        body.append(
            f"<details><summary>{escape(heading)}</summary><pre>{escape(text)}</pre></details>"
        )
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{STYLE}</style>'
    joined = "\n".join(body)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{joined}\n</body></html>\n'


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell_text(c))}</{tag}>" for c in cells) + "</tr>"

    rows = row("th", table.columns) + "".join(row("td", cells) for cells in table.rows)
    return f"<h2>{escape(table.title)}</h2><table>{rows}</table><p>{escape(table.note)}</p>"
