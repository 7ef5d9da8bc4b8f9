"""The one way to a report: execute a notebook, lay it out, print it, and move the folder into place."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbformat

from zipbridge.errors import UnavailableError, check_choice, listing
from zipbridge.files.folder import MANIFEST, output_folder, read_manifest, versions
from zipbridge.files.write import write_table
from zipbridge.progress import say
from zipbridge.r.installation import r_and_pscl
from zipbridge.report import pdf
from zipbridge.report.contents import Content
from zipbridge.report.layout import lay_out
from zipbridge.report.notebook import execute, faults


def checked_formats(names: Sequence[str]) -> list[str]:
    for name in names or [""]:
        check_choice("format", name, ("html", "pdf"))
    return list(names)


def render(content: Content, folder: Path, formats: Sequence[str]) -> bool:
    """Whether the report is whole. One with a failed section never replaces one without, but goes beneath it.

    Without a PDF engine the HTML is written all the same, and then UnavailableError is raised.
    """
    problem = pdf.engine().problem if "pdf" in formats else None
    pages = [f"report.{name}" for name in (["html"] if problem else dict.fromkeys(formats))]
    in_r = {component.name: component.version for component in r_and_pscl()} if content.uses_r else {}
    manifest: dict[str, Any] = {
        "kind": "report",
        "report": content.notebook,
        "input": content.source,
        "options": content.options,
        "seed": content.options["seed"],
        "notes": list(content.notes),
        "versions": versions() | in_r,
    }
    place = folder
    expected = [*pages, "report.ipynb", "tables.xlsx", *content.tables]
    with output_folder(folder, manifest, expected, content.inputs, lambda: place) as draft:
        for name, table in content.tables.items():
            write_table(table, draft / name)
        notebook = execute(content.notebook, draft)
        if failed := faults(notebook):
            manifest["failed"] = failed
            if (folder / MANIFEST).is_file() and not read_manifest(folder).get("failed"):
                place = folder / "incomplete"
        (draft / "report.ipynb").write_text(nbformat.writes(notebook) + "\n", encoding="utf-8")
        html = lay_out(notebook, content.title, manifest)
        if "report.html" in pages:
            (draft / "report.html").write_text(html, encoding="utf-8")
        if "report.pdf" in pages:
            say("Printing the PDF")
            pdf.write_pdf(html, draft / "report.pdf")
    say(*(f"Wrote {place / page}" for page in pages))
    if failed:
        kept = f" The earlier report in {folder} is kept as it was." if place != folder else ""
        say(f"The report is incomplete: {listing(map(repr, failed))} failed.{kept}")
    if problem:
        raise UnavailableError(f"No PDF was written. {problem}")
    return not failed
