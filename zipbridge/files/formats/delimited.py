"""CSV, TSV and other delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import TextIO

import pandas as pd

from zipbridge import limits
from zipbridge.columns import label_of
from zipbridge.errors import DataError
from zipbridge.files.cells.encoding import decode
from zipbridge.files.cells.header import HEADER_WITHIN, names_found
from zipbridge.files.contents import ReadRequest, Sheet

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}  # for writing
_CANDIDATES = "\t;,| "
_QUOTED_DECIMAL = re.compile(r'"(\d+\.\d+)"')
_BARE_NUMBER = re.compile(r'"[,;\t]-?\d|\d[,;\t]"')  # next to a quoted cell
# A table copied from a Markdown page, between a line such as ```csv and a closing ```.
_FENCED = re.compile(r"(?P<above>\s*(?P<fence>`{3,}|~{3,})[\w \t\r]*\n)(?P<table>.*\n)[ \t]*(?P=fence)\s*", re.DOTALL)


def load(request: ReadRequest) -> list[Sheet]:
    text, notes = decode(request.content, request.options.encoding)
    if fenced := _FENCED.fullmatch(text):
        text = "\n" * fenced["above"].count("\n") + fenced["table"]  # the rows keep their numbers
        notes.append("Left out the code fence around the table.")
    sheet = _split(text, request.options.delimiter, request.expected)
    sheet.notes, sheet.ends_abruptly = notes, not text.endswith(("\n", "\r"))
    if (quoted := set(_QUOTED_DECIMAL.findall(text))) and _BARE_NUMBER.search(text):
        sheet.quoted = quoted
    return [sheet]


def save(table: pd.DataFrame, path: Path) -> None:
    write_csv(table, path, DELIMITERS[path.suffix.lower()])


def write_csv(
    frame: pd.DataFrame, target: Path | TextIO, delimiter: str = ",", missing: str = "", digits: int | None = None
) -> None:
    """UTF-8 with decimal points, and truth values and dates as R spells them."""
    out = frame.copy()
    for name in frame.select_dtypes(["bool", "boolean"]):
        out[name] = frame[name].astype(object).map(label_of, na_action="ignore")
    for name in frame.select_dtypes("datetimetz"):
        clock = frame[name].dt.tz_localize(None)
        out[name] = clock if clock.equals(clock.dt.normalize()) else frame[name]
    shape = f"%.{digits}g" if digits else lambda number: repr(float(number)).removesuffix(".0")
    out.to_csv(target, sep=delimiter, index=False, lineterminator="\n", na_rep=missing, float_format=shape)


def _split(text: str, delimiter: str | None, expected: Sequence[str]) -> Sheet:
    first_line = 1
    if declared := re.match(r'"?sep=(.)"?[^\S\r\n]*[,;\t]*(?:\r\n|\r|\n)', text, re.IGNORECASE):  # Excel's hint
        text, delimiter, first_line = text[declared.end() :], delimiter or declared[1], 2
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is None:
        delimiter = max(_CANDIDATES, key=lambda candidate: _plausibility(text[:60_000], candidate, expected))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f"The delimiter must be one character or 'tab', not {delimiter!r}.")
    lines = max(text.count("\n"), text.count("\r"))
    padded = delimiter == " " and "  " in text  # columns lined up with spaces
    if lines > limits.MAX_GRID_CELLS or (not padded and lines + text.count(delimiter) > limits.MAX_SHEET_CELLS):
        raise DataError(
            f"It has more than the limit of {limits.MAX_GRID_CELLS:,} rows or {limits.MAX_SHEET_CELLS:,} cells. "
            "Save only what is needed."
        )
    try:
        return _read(text, delimiter, first_line)
    except DataError:  # perhaps only stray spaces after closing quotes
        return _read(re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text), delimiter, first_line)


def _read(text: str, delimiter: str, first_line: int) -> Sheet:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, numbers = [], [first_line]
    try:
        for row in reader:
            if row:
                rows.append(row)
                numbers.append(0)
            numbers[-1] = first_line + reader.line_num
    except csv.Error as error:
        if "limit" in str(error):
            raise DataError(f"Row {numbers[-1]} has an overlong value. Check its quotation marks.") from None
        raise DataError(
            f'Row {numbers[-1]} has a quotation mark that is not closed. Close it; write one inside a value as "".'
        ) from None
    return Sheet(rows=rows, numbers=numbers[:-1], delimiter=delimiter)


def _plausibility(text: str, delimiter: str, expected: Sequence[str]) -> tuple[int, bool, int]:
    """How many expected names the delimiter uncovers, and how many rows it cuts to one width."""
    rows = list(islice(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True), 200))
    widths = Counter(len(row) for row in rows if len(row) > 1)
    regular = max(widths.values(), default=0)
    found = max((names_found(row, expected) for row in rows[:HEADER_WITHIN] if len(row) > 1), default=0)
    # Titles and labels hold spaces, so a space is the last resort.
    return found, delimiter != " " and 2 * regular > sum(map(any, rows)), regular
