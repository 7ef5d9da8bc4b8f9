"""Writes a table in the format that its file's name asks for, and several tables as one workbook."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from zipbridge.errors import DataError, listing
from zipbridge.files import formats
from zipbridge.files.atomic import atomic_file
from zipbridge.files.formats.delimited import DELIMITERS as TEXT_FORMATS
from zipbridge.files.formats.delimited import write_csv
from zipbridge.files.workbooks.writing import write_sheets

FORMATS = {suffix: format for format in formats.FORMATS for suffix in format.written}


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise DataError(f"Cannot write {path}: the name must end in one of {listing(FORMATS)}.")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    check_format(path)
    suffix = path.suffix.lower()
    with atomic_file(path) as draft:
        if suffix in TEXT_FORMATS:
            write_csv(frame, draft, TEXT_FORMATS[suffix])
        else:
            FORMATS[suffix].code().save(frame, draft)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> list[str]:
    """Write an xlsx file for people to read, with a sheet for each table. Text stays text, and no index is written.

    A table too long or wide for a sheet continues on further ones, and a text too long for a cell ends in "…".

    Args:
        tables: By name. Names are shortened and made legal and distinct, as Excel demands.
        path: The file, which appears whole or not at all.

    Returns:
        The sheets' names.
    """
    with atomic_file(path) as draft:
        return write_sheets(tables, draft)
