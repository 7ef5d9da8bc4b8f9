"""Excel workbooks (Office Open XML, ECMA-376)."""

import io
import re
import zipfile
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from zipbridge.errors import DataError
from zipbridge.files.contents import UNCOMPUTED, Merge, ReadRequest, Sheet
from zipbridge.files.workbooks.reading import Survey, load_sheets
from zipbridge.limits import MAX_SHEET_CELLS

if TYPE_CHECKING:
    import pandas as pd

_MERGE = re.compile(rb"""mergeCell [^>]*?ref=["']([A-Z]+\d+):([A-Z]+\d+)""")
_EXTENT = re.compile(rb"""dimension ref=["']\w+:([A-Z]+\d+)""")
_FORMULA_OR_ERROR = re.compile(rb"""[<:]f[ >/]| t=["']e["']""")
_HIDDEN_ROW = re.compile(rb"""row [^>]*hidden=["'](?:1|true)""")


def load(request: ReadRequest) -> list[Sheet]:
    with zipfile.ZipFile(io.BytesIO(request.content)) as archive:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        members = {name.lower(): name for name in archive.namelist()}
        parts = {
            sheet.get("name"): next(targets.get(link, "") for key, link in sheet.items() if key.endswith("}id"))
            for sheet in book.iterfind("{*}sheets/{*}sheet")
        }
        stale = any(settings.get("fullCalcOnLoad") in ("1", "true") for settings in book.iterfind("{*}calcPr"))

        def survey_of(name: str) -> Survey:
            part = parts[name].lower().lstrip("/").removeprefix("xl/")
            return _survey(archive.read(members[f"xl/{part}"]), stale)

        return load_sheets(request, survey_of)


def save(table: "pd.DataFrame", path: Path) -> None:
    """One sheet that holds the table whole."""
    from zipbridge.files.workbooks import writing

    if len(table) > writing.MOST_ROWS or table.shape[1] > writing.MOST_COLUMNS:
        raise DataError(
            f"A table of {len(table):,} rows and {table.shape[1]:,} columns is too large for Excel. Write .csv or .rds."
        )
    for name, cells in table.select_dtypes(exclude="number").items():
        if any(len(str(cell)) > writing.LONGEST_TEXT for cell in cells):
            raise DataError(f"Column {name!r} holds a text too long for Excel. Write .csv or .rds.")
    writing.write_sheets({"data": table}, path)


def _position(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]), reduce(lambda place, letter: 26 * place + ord(letter) - 64, letters, 0) - 1


def _survey(xml: bytes, stale: bool) -> Survey:
    """`stale`: the program that wrote the file left its formulas for the next one to compute."""
    merges = [Merge(*_position(first.decode()), *_position(last.decode())) for first, last in _MERGE.findall(xml)]
    survey = Survey(merges=merges, hidden_rows=len(_HIDDEN_ROW.findall(xml)))
    height, last = _position(extent[1].decode()) if (extent := _EXTENT.search(xml[:4096])) else (0, 0)
    if 0 < height * (last + 1) <= MAX_SHEET_CELLS and not _FORMULA_OR_ERROR.search(xml):
        return survey
    number, results = 0, {}
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        number, place, space = int(row.get("r", number + 1)), -1, row.tag.removesuffix("row")
        for cell in row:
            place = _position(address)[1] if (address := cell.get("r")) else place + 1
            value, kind = cell.findtext(space + "v"), cell.get("t")
            if len(cell):
                survey.height, survey.width = number, max(survey.width, place + 1)
            if kind == "e":
                survey.faults[number, place] = value or "#VALUE!"
                survey.failed_lookups |= value == "#N/A" and cell.findtext(space + "f", value) != value
            elif cell.find(space + "f") is not None and kind != "inlineStr":
                results[number, place] = value
                if value is None or (value == "" and kind != "str"):  # a formula may well give an empty text
                    survey.faults[number, place] = UNCOMPUTED
        row.clear()
    if stale and set(results.values()) <= {"0", "", None}:  # some writers store 0 for what they did not compute
        survey.faults |= {position: UNCOMPUTED for position, value in results.items() if value == "0"}
    return survey
