"""`zb.read_table`: a user's file, in any supported format, as a table."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from zipbridge.columns import check_frame, fault, is_factor, name_key
from zipbridge.errors import DataError, UnavailableError, check_choice, missing_extra
from zipbridge.files.cells import values
from zipbridge.files.cells.encoding import decode
from zipbridge.files.cells.sheet import Sheet, to_columns
from zipbridge.files.formats import delimited

_R_FILES = (".rds", ".rdata", ".rda")
_STATISTICS_FILES = {
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}


@dataclass(frozen=True)
class ReadOptions:
    sheet: str | None = None
    na: Sequence[str] = ()
    not_na: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None


@dataclass(frozen=True)
class Table:
    """A file's contents. Both frames have the file's row numbers as their index."""

    frame: pd.DataFrame  # for analysis
    kept: pd.DataFrame  # for output: marks such as "-" and -99 are still there
    notes: list[str]
    spelling: dict[str, pd.Series] = field(default_factory=dict)  # numbers as they were typed, for CSV output
    doubts: dict[str, DataError] = field(default_factory=dict)  # raised only if that column is used
    mark: str = "."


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
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, rds, RData, Parquet, Stata, SPSS or SAS, as the command line does.

    The index holds the file's row numbers, so that later messages point into the file.

    Args:
        path: The file.
        sheet: A workbook's sheet, or the data frame in an RData file.
        na: More marks of a missing value, besides blank, NA, N/A, NaN, "." and "-".
        not_na: Any of those usual marks that are real labels here.
        encoding: For text files; detected by default.
        delimiter: For text files; detected by default.
        decimal: ``"."`` or ``","``; detected by default.
        header_row: The row number of the column names; detected by default.
    """
    codes, labels = ([str(code) for code in np.atleast_1d(np.array(given, dtype=object))] for given in (na, not_na))
    options = ReadOptions(
        None if sheet is None else str(sheet), codes, labels, encoding, delimiter, decimal, header_row
    )
    table = read(Path(path), options)
    for doubt in table.doubts.values():
        raise doubt
    return table.frame


def read(path: Path, options: ReadOptions, expected: Sequence[str] = (), identifiers: Sequence[str] = ()) -> Table:
    """`expected` column names help to find the header; `identifiers` are never altered by number parsing."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the name and the folder.") from None
    if not content:
        raise DataError(f"The file {path} is empty. It needs a header row and rows of data.")
    suffix, identifiers = path.suffix.lower(), [name_key(name) for name in identifiers]
    is_workbook = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    if is_workbook or suffix in (*_R_FILES, *_STATISTICS_FILES, ".parquet", ".pq"):
        try:
            if is_workbook:
                from zipbridge.files.formats.workbook import read_sheet

                sheet, notes = read_sheet(content, options.sheet, expected)
            else:
                return _from_frame(*_read_typed(path, content, options.sheet), options, identifiers)
        except (DataError, UnavailableError):
            raise
        except Exception as error:  # each library has its own ways to fail on a damaged file
            raise DataError(f"{path} is damaged, protected or not a {suffix} file ({error}). Save it again.") from None
    elif options.sheet is not None:
        raise DataError(f"{path} is a text file, which has no sheets. Leave out --sheet.")
    else:
        try:
            text, notes = decode(content, options.encoding)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        sheet = delimited.split(text, options.delimiter, expected)
    return _from_sheet(sheet, notes, options, expected, identifiers)


def _missing_marks(options: ReadOptions) -> list[str]:
    return [mark for mark in values.MISSING if not mark or mark not in options.not_na]


def _from_sheet(
    sheet: Sheet, notes: list[str], options: ReadOptions, expected: Sequence[str], identifiers: list[str]
) -> Table:
    cells, layout_notes = to_columns(sheet, expected, options.header_row)
    distinct = {name: cells[name].unique() for name in cells if name_key(name) not in identifiers}
    if options.decimal is None:
        mark, certain = values.decimal_mark((cell for column in distinct.values() for cell in column), sheet.delimiter)
    else:
        check_choice("decimal", options.decimal, (".", ","))
        mark, certain = options.decimal, True
    doubts, typed = {}, {}
    for name in cells:
        codes = options.na if name in distinct else ()
        typed[name] = values.type_column(cells[name], mark, _missing_marks(options), codes, name not in distinct)
        if not certain and (doubtful := [cell for cell in distinct.get(name, ()) if values.is_doubtful(cell, mark)]):
            problem, remedy = (
                "{} could be a decimal or a number of thousands",
                "Give the decimal mark with --decimal.",
            )
            doubts[name] = fault(cells[name], cells[name].isin(doubtful).to_numpy(), problem, remedy)
    return Table(
        pd.DataFrame({name: column.values for name, column in typed.items()}),
        pd.DataFrame({name: column.kept for name, column in typed.items()}),
        notes + layout_notes,
        {name: column.spelling for name, column in typed.items() if column.spelling is not None},
        doubts,
        mark,
    )


def _from_frame(kept: pd.DataFrame, notes: list[str], options: ReadOptions, identifiers: list[str]) -> Table:
    kept = kept.rename(columns=lambda name: " ".join(str(name).split())).set_axis(pd.RangeIndex(1, len(kept) + 1))
    check_frame(kept)
    frame = kept.copy()
    for name, column in kept.items():
        codes = () if name_key(name) in identifiers else options.na
        if pd.api.types.infer_dtype(column) == "string":
            column = column.str.strip()
            frame[name] = column.mask(column.isin([*_missing_marks(options), *codes]))
        elif codes:
            frame[name] = column.mask(column.isin(list(codes if is_factor(column) else values.code_numbers(codes))))
    return Table(frame, kept, notes)


def _read_typed(path: Path, content: bytes, name: str | None) -> tuple[pd.DataFrame, list[str]]:
    suffix = path.suffix.lower()
    if suffix in _R_FILES:
        from zipbridge.files.formats.rds import read_frame

        return read_frame(content, name)
    if suffix not in _STATISTICS_FILES:
        try:
            frame = pd.read_parquet(path, engine="pyarrow")
        except ImportError:
            raise missing_extra("Reading Parquet", "pyarrow", "parquet") from None
        return frame.reset_index(drop=not any(frame.index.names)), []
    try:
        import pyreadstat
    except ImportError:
        raise missing_extra("Reading Stata, SPSS or SAS", "pyreadstat", "stats-files") from None
    frame, meta = getattr(pyreadstat, f"read_{_STATISTICS_FILES[suffix]}")(str(path), dates_as_pandas_datetime=True)
    for column, labels in meta.variable_value_labels.items():
        if frame[column].dropna().isin(list(labels)).all():  # a count may have a label for 0 alone
            levels = list(dict.fromkeys(labels[code] for code in sorted(labels)))
            frame[column] = pd.Categorical(frame[column].map(labels), levels)
    return frame, []
