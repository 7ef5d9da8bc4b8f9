"""Lays out an executed notebook as one HTML page: its prose and outputs, without its code."""

import re
from functools import cache
from typing import Any

import jinja2
import mistune
from markupsafe import Markup

from zipbridge.report.notebook import Cell
from zipbridge.resources import TEMPLATES

_HEADING = re.compile(r"<h([23])>(.*?)</h\1>")


@cache
def templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def lay_out(cells: list[Cell], title: str, manifest: dict[str, Any]) -> str:
    pieces = []
    for cell in cells:
        if cell["cell_type"] == "markdown":
            pieces.append(str(mistune.html(cell["source"])))
        pieces += [output["data"]["text/html"] for output in cell.get("outputs", ()) if "text/html" in output["data"]]
    contents: list[dict[str, Any]] = []

    def anchor(heading: re.Match[str]) -> str:
        level, text = heading.groups()
        siblings = contents if level == "2" else contents[-1]["parts"]
        number = str(len(siblings) + 1) if level == "2" else f"{len(contents)}.{len(siblings) + 1}"
        siblings.append({"number": number, "text": Markup(text), "parts": []})
        return f'<h{level} id="s{number}"><span class="number">{number}</span> {text}</h{level}>'

    # The contents come after the first section, which has the first page to itself.
    first, second, rest = _HEADING.sub(anchor, "\n".join(pieces)).partition('<h2 id="s2">')
    page = templates().get_template("report.html.j2")
    return page.render(
        title=title, first=Markup(first), rest=Markup(second + rest), contents=contents, manifest=manifest
    )
