"""Reads one sheet of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from collections.abc import Sequence

from python_calamine import CalamineWorkbook

from zipbridge.columns import name_key
from zipbridge.errors import DataError, listing
from zipbridge.files.cells.sheet import HEADER_WITHIN, Sheet, names_found
from zipbridge.limits import MAX_SHEET_CELLS


def read_sheet(content: bytes, sheet: str | None, expected: Sequence[str]) -> tuple[Sheet, list[str]]:
    _check_extent(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    if sheet is not None:
        chosen = [name for name in names if name_key(name) == name_key(sheet)]
        if not chosen and sheet.isdigit() and 1 <= int(sheet) <= len(names):
            chosen = [names[int(sheet) - 1]]
        if not chosen:
            raise DataError(f"There is no sheet {sheet!r}. Give --sheet one of: {listing(names, 20)}.")
        names = chosen
    sheets = {name: rows for name in names if (rows := book.get_sheet_by_name(name).to_python(skip_empty_area=False))}
    found = {name: max(names_found(row, expected) for row in rows[:HEADER_WITHIN]) for name, rows in sheets.items()}
    best = [name for name in sheets if found[name] == max(found.values())]
    if len(best) > 1:
        raise DataError(f"The workbook has several sheets with data. Choose with --sheet: {listing(best, 20)}.")
    rows = sheets[best[0]] if best else []
    notes = [f"Read the sheet {best[0]!r}."] if best and len(book.sheet_names) > 1 else []
    return Sheet(rows, range(1, len(rows) + 1)), notes


def _check_extent(content: bytes) -> None:
    """One stray cell in a far corner would make the reader allocate the whole rectangle."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as file:
                    corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096))
                if corner:
                    width = sum((letter - 64) * 26**power for power, letter in enumerate(corner[1][::-1]))
                    if width * int(corner[2]) > MAX_SHEET_CELLS:
                        raise DataError(
                            f"A sheet reaches to cell {(corner[1] + corner[2]).decode()}, beyond the limit of "
                            f"{MAX_SHEET_CELLS:,} cells. Delete the stray cells, or save the table as CSV."
                        )
