"""Writes a table as CSV, TSV, xlsx or rds."""

import datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.errors import DataError, listing
from zipbridge.files.atomic import atomic_file

TEXT_FORMATS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
FORMATS = (*TEXT_FORMATS, ".xlsx", ".rds")
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_TEXT = 1_048_576, 16_384, 32_767


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise DataError(f"Cannot write {path}: the name must end in one of {listing(FORMATS)}.")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    check_format(path)
    with atomic_file(path) as draft:
        if path.suffix.lower() == ".xlsx":
            _write_xlsx(frame, draft)
        elif path.suffix.lower() == ".rds":
            from zipbridge.files.formats import rds

            rds.write(frame, draft)
        else:
            write_csv(frame, draft, TEXT_FORMATS[path.suffix.lower()])


def write_csv(
    frame: pd.DataFrame, target: Path | TextIO, delimiter: str = ",", missing: str = "", digits: int | None = None
) -> None:
    """UTF-8 with decimal points, and truth values as R spells them."""
    out = frame.copy()
    for name in frame.select_dtypes(["bool", "boolean"]):
        out[name] = frame[name].astype(object).map(label_of, na_action="ignore")
    shape = f"%.{digits}g" if digits else lambda number: repr(float(number)).removesuffix(".0")
    out.to_csv(target, sep=delimiter, index=False, lineterminator="\n", na_rep=missing, float_format=shape)


def _write_xlsx(frame: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    if len(frame) >= _EXCEL_ROWS or frame.shape[1] > _EXCEL_COLUMNS:
        raise DataError(
            f"A table of {len(frame):,} rows and {frame.shape[1]:,} columns is too large for Excel. Write .csv or .rds."
        )
    with xlsxwriter.Workbook(path, {"remove_timezone": True}) as book:
        sheet, bold = book.add_worksheet("data"), book.add_format({"bold": True})
        day, moment = (book.add_format({"num_format": shape}) for shape in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"))

        def put(row: int, column: int, value: Any) -> None:
            if isinstance(value, bool | np.bool_):
                sheet.write_boolean(row, column, bool(value))
            elif isinstance(value, datetime.date):
                stamp = pd.Timestamp(value)
                sheet.write_datetime(row, column, stamp.to_pydatetime(), day if stamp == stamp.normalize() else moment)
            elif (isinstance(value, float | np.floating) and np.isfinite(value)) or (
                isinstance(value, int | np.integer) and abs(int(value)) < 1e15
            ):
                sheet.write_number(row, column, value)
            elif len(str(value)) > _EXCEL_TEXT:
                raise DataError(
                    f"Column {frame.columns[column]!r} holds a text too long for Excel. Write .csv or .rds."
                )
            else:  # never write(), which would turn =1+1 into a formula
                sheet.write_string(row, column, str(value))

        for column, (name, cells) in enumerate(frame.items()):
            sheet.write_string(0, column, str(name), bold)
            for row, value in zip(np.flatnonzero(cells.notna()).tolist(), cells.dropna(), strict=True):
                put(row + 1, column, value)
        sheet.freeze_panes(1, 0)
        sheet.autofit()
