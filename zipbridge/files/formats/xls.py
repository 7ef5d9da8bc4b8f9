"""Excel 97-2003 workbooks, through xlrd, which tells an error from a blank."""

import io
from typing import Any

import xlrd

from zipbridge.errors import DataError
from zipbridge.files.contents import Merge, ReadRequest, Sheet
from zipbridge.files.workbooks.reading import hidden_rows_notes


def load(request: ReadRequest) -> list[Sheet]:
    if "EncryptedPackage".encode("utf-16-le") in request.content:  # an xlsx with a password is wrapped like an xls
        raise DataError("It is protected by a password. Save a copy without one.")
    book = xlrd.open_workbook(
        file_contents=request.content,
        formatting_info=True,
        encoding_override=request.options.encoding,
        logfile=io.StringIO(),
    )
    return [_sheet(sheet, book.datemode) for sheet in book.sheets()]


def _sheet(sheet: Any, date_system: int) -> Sheet:
    rows = [[_value(cell, date_system) for cell in row] for row in sheet.get_rows()]
    return Sheet(
        sheet.name,
        hidden_rows_notes(sum(row.hidden for place, row in sheet.rowinfo_map.items() if place < len(rows))),
        hidden=sheet.visibility > 0,
        rows=rows if any(cell != "" for row in rows for cell in row) else [],
        numbers=range(1, len(rows) + 1),
        failed_lookups=any("#N/A" in row for row in rows),  # xlrd does not tell a formula from a typed value
        merges=[Merge(top + 1, left, bottom, right - 1) for top, bottom, left, right in sheet.merged_cells],
    )


def _value(cell: Any, date_system: int) -> Any:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_950_000:  # about the year 9999
        moment = xlrd.xldate_as_datetime(cell.value, date_system)
        return moment.time() if cell.value < 1 else moment.date() if cell.value.is_integer() else moment
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
