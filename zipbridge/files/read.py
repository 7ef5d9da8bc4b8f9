"""`zb.read_table`: a user's file, in any supported format, as a table.

The way is: unpack, tell the format, load its tables, choose one, and type its columns.
"""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from zipbridge.columns import name_key
from zipbridge.errors import Caution, DataError, DataWarning, UnavailableError, check_whole, listing
from zipbridge.files import formats
from zipbridge.files.cells.header import HEADER_WITHIN, names_found
from zipbridge.files.cells.sheet import from_sheet
from zipbridge.files.contents import Frame, ReadOptions, ReadRequest, Sheet
from zipbridge.files.isolated import run_isolated
from zipbridge.files.table import Table
from zipbridge.files.typed import from_frame
from zipbridge.files.unpack import unpack, zip_members


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    na: Sequence[str | float] = (),
    not_na: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, ods, rds, RData, Parquet, Stata, SPSS or SAS, as the command line does.

    A `DataWarning` tells of a row or column that was left out, and of a weak guess.

    Args:
        path: The file, which may be packed with gzip, bzip2, xz or zip.
        sheet: A workbook's sheet, a data frame in an R file, or a file in a zip archive.
        na: More marks of a missing value, besides blank, NA, N/A, NaN, "." and "-".
        not_na: Any of those usual marks, or labelled codes such as 99, that are real values here.
        encoding: For text, and for R, Stata, SPSS and SAS files that state none or a wrong one; detected by default.
        delimiter: For text files; detected by default.
        decimal: ``"."`` or ``","``; detected by default.
        header_row: The row number of the column names; detected by default.
        skip_rows: The numbers of the rows of a text file or a sheet that are not data. By default rows of units and
            of totals are detected; ``[]`` keeps them.

    Returns:
        The table. Its index holds the file's row numbers, so that later messages point into the file.

    Example:
        >>> print(zb.read_table("trial.csv", na=[-99]).head())
    """
    codes, labels = ([str(code) for code in np.atleast_1d(np.array(given, dtype=object))] for given in (na, not_na))
    skipped = None if skip_rows is None else np.atleast_1d(skip_rows).tolist()
    options = ReadOptions(
        None if sheet is None else str(sheet), codes, labels, encoding, delimiter, decimal, header_row, skipped
    )
    table = read(Path(path), options)
    for doubt in table.doubts.values():
        raise doubt
    cautions = [note for note in table.notes if isinstance(note, Caution)]
    for caution in (*cautions, *(fault for name, fault in table.cautions.items() if name in table.frame)):
        warnings.warn(str(caution), DataWarning, stacklevel=2)
    return table.frame


def read(path: Path, options: ReadOptions, expected: Sequence[str] = (), identifiers: Sequence[str] = ()) -> Table:
    """`expected` column names help to find the table and its header; `identifiers` are never read as decimals."""
    for number in options.skip_rows or ():
        check_whole("A row to skip", number, 1)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the name and the folder.") from None
    if not content:
        raise DataError(f"The file {path} is empty. It needs a header row and rows of data.")
    try:
        found = _load(content, path.name, options, expected)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    keys = [name_key(name) for name in identifiers]
    return from_sheet(found, options, expected, keys) if isinstance(found, Sheet) else from_frame(found, options, keys)


def _load(content: bytes, name: str, options: ReadOptions, expected: Sequence[str]) -> Sheet | Frame:
    suffixes = [".xls", *(suffix for format in formats.FORMATS for suffix in format.suffixes)]
    content, suffix, member = unpack(content, name, suffixes, options.sheet)
    if member and options.sheet in (member, member.rpartition("/")[2]):
        options = replace(options, sheet=None)
    format, request = formats.identify(content, suffix), ReadRequest(content, options, expected)
    load = format.code().load
    try:
        size = sum(zip_members(content).values()) or len(content)
        tables = run_isolated(load, request, size) if format.isolated else load(request)
    except (DataError, UnavailableError):
        raise
    except Exception as error:  # each library has its own ways to fail
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise DataError(
            f"It is damaged, cut off, protected or no {format.title} file ({cause}). Copy or save it again."
        ) from None
    chosen = _choose(tables, options.sheet, expected)
    if chosen.problem:
        raise DataError(chosen.problem)
    if chosen.name and (len(tables) > 1 or isinstance(chosen, Frame)):
        chosen.notes.insert(0, f"Read the {'sheet' if isinstance(chosen, Sheet) else 'data frame'} {chosen.name!r}.")
    if member:
        chosen.notes.insert(0, f"Read {member!r} from the archive.")
    return chosen


def _choose(tables: list[Sheet | Frame], wanted: str | None, expected: Sequence[str]) -> Sheet | Frame:
    """The table that was named, else the one visible table with data and with most of the expected columns."""
    names = [table.name for table in tables]
    if wanted is not None and names == [""]:
        if isinstance(tables[0], Sheet):
            raise DataError("It is a text file, which has no sheets. Leave out --sheet.")
    elif wanted is not None:
        alike = [table for table in tables if table.name == wanted]
        alike = alike or [table for table in tables if name_key(table.name) == name_key(wanted)]
        if not alike and wanted.isdecimal():
            alike = tables[int(wanted) - 1 : int(wanted)]
        if len(alike) != 1:
            raise DataError(f"There is no sheet or table {wanted!r}. Give --sheet one of: {listing(names, 20)}.")
        return alike[0]
    filled = [table for table in tables if table.problem or _possible_headers(table)] or tables[:1]
    visible = [table for table in filled if not table.hidden] or filled
    scores = [max((names_found(row, expected) for row in _possible_headers(table)), default=0) for table in visible]
    best = [table for table, score in zip(visible, scores, strict=True) if score == max(scores)]
    if len(best) != 1:
        shown = listing((table.name for table in best), 20)
        raise DataError(f"It has several tables. Choose with --sheet: {shown}." if best else "It has no table.")
    return best[0]


def _possible_headers(table: Sheet | Frame) -> list[list[str]]:
    return table.rows[:HEADER_WITHIN] if isinstance(table, Sheet) else [[column.name for column in table.columns]]
