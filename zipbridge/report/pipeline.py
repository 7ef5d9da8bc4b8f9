"""The one way to a report: execute a notebook, lay it out, print it, and move the folder into place."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from zipbridge.errors import Caution, UnavailableError, check_choice, listing
from zipbridge.files.folder import MANIFEST, output_folder, read_manifest, versions
from zipbridge.files.write import write_table
from zipbridge.progress import say
from zipbridge.r.installation import r_and_pscl
from zipbridge.report import pdf
from zipbridge.report.contents import Content
from zipbridge.report.layout import lay_out
from zipbridge.report.notebook import essential, execute, faults, write_notebook


def checked_formats(names: Sequence[str]) -> list[str]:
    for name in names or [""]:
        check_choice("format", name, ("html", "pdf"))
    return list(names)


def render(content: Content, folder: Path, formats: Sequence[str]) -> bool:
    """Whether the report is whole. One with a failed section never replaces one without, but goes beneath it.

    Without a PDF engine the HTML is written all the same, and then UnavailableError is raised.
    """
    pages = [f"report.{name}" for name in dict.fromkeys(formats)]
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
        if content.study is not None:
            with essential():
                say(*map(Caution, content.study.warnings), *content.study.findings)
        for name, table in content.tables.items():
            write_table(table, draft / name)
        cells = execute(content.notebook, draft, content.study)
        if failed := faults(cells):
            manifest["failed"] = failed
            if (folder / MANIFEST).is_file() and not read_manifest(folder).get("failed"):
                place = folder / "incomplete"
        write_notebook(cells, draft / "report.ipynb")
        html = lay_out(cells, content.title, manifest)
        problem = pdf.engine().problem if "pdf" in formats else None
        if problem:
            pages = ["report.html"]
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
