"""Tables as the sheets of an xlsx file, in which text stays text."""

import datetime
import re
from collections.abc import Mapping
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of

# Excel's limits. The header takes one more row.
MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT, _LONGEST_NAME = 1_048_575, 16_384, 32_767, 31
_FIRST_DAY = datetime.datetime(1900, 3, 1)  # spreadsheets disagree about the days before it
_LARGEST_WHOLE = 1e15  # a spreadsheet keeps 15 digits, so a longer whole number is written as text


def write_sheets(tables: Mapping[str, pd.DataFrame], path: Path) -> list[str]:
    import xlsxwriter

    names: list[str] = []
    with xlsxwriter.Workbook(path, {"use_zip64": True}) as book:
        styles = {
            "header": book.add_format({"bold": True}),
            "day": book.add_format({"num_format": "yyyy-mm-dd"}),
            "moment": book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }
        for name, table in tables.items():
            corners = product(range(0, table.shape[1] or 1, MOST_COLUMNS), range(0, len(table) or 1, MOST_ROWS))
            for left, top in corners:
                names.append(_sheet_name(str(name), names))
                piece = table.iloc[top : top + MOST_ROWS, left : left + MOST_COLUMNS]
                _fill(book.add_worksheet(names[-1]), piece, styles)
    return names


def _sheet_name(wanted: str, taken: list[str]) -> str:
    legal = re.sub(r"[\[\]:*?/\\\x00-\x1f]", "_", wanted).strip("' ") or "table"
    refused = {"history", *(name.casefold() for name in taken)}  # Excel keeps that name for itself

    def numbered(number: int) -> str:
        ending = f" ({number})" if number > 1 else ""
        units = legal.encode("utf-16-le", "replace")[: 2 * (_LONGEST_NAME - len(ending))]
        return units.decode("utf-16-le", "ignore").rstrip("' ") + ending

    return next(name for name in map(numbered, count(1)) if name.casefold() not in refused)


def _fill(sheet: Any, table: pd.DataFrame, styles: dict[str, Any]) -> None:
    for column, (name, cells) in enumerate(table.items()):
        _put_text(sheet, 0, column, str(name), styles["header"])
        rows, values = (np.flatnonzero(cells.notna()) + 1).tolist(), cells.dropna()
        are_numbers = values.dtype.kind in "iuf" and (values.astype(float).abs() < _LARGEST_WHOLE).all()
        put = sheet.write_number if are_numbers else partial(_put, sheet, styles)
        for row, value in zip(rows, values.tolist(), strict=True):
            put(row, column, value)
    sheet.freeze_panes(1, 0)
    sheet.autofit()


def _put(sheet: Any, styles: dict[str, Any], row: int, column: int, value: Any) -> None:
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, datetime.date) and (stamp := pd.Timestamp(value).tz_localize(None)) >= _FIRST_DAY:
        style = styles["day" if stamp == stamp.normalize() else "moment"]
        sheet.write_datetime(row, column, stamp.to_pydatetime(warn=False), style)
    elif (isinstance(value, float | np.floating) and np.isfinite(value)) or (
        isinstance(value, int | np.integer) and abs(int(value)) < _LARGEST_WHOLE
    ):
        sheet.write_number(row, column, value)
    else:
        _put_text(sheet, row, column, label_of(value))


def _put_text(sheet: Any, row: int, column: int, text: str, style: Any = None) -> None:
    text = text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…"
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would pass it on as its own markup
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:  # never write(), which would turn =1+1 into a formula
        sheet.write_string(row, column, text, style)
