"""Splits CSV and TSV text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from zipbridge.errors import DataError
from zipbridge.files.cells.sheet import HEADER_WITHIN, Sheet, names_found

_DELIMITERS = "\t;,| "


def split(text: str, delimiter: str | None, expected: Sequence[str]) -> Sheet:
    first_line = 1
    if declared := re.match(r'"?sep=(.)"?[^\S\r\n]*[,;\t]*(?:\r\n|\r|\n)', text, re.IGNORECASE):  # Excel's hint
        text, delimiter, first_line = text[declared.end() :], delimiter or declared[1], 2
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is None:
        delimiter = max(_DELIMITERS, key=lambda candidate: _plausibility(text[:60_000], candidate, expected))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f"The delimiter must be one character or 'tab', not {delimiter!r}.")
    try:
        return _read(text, delimiter, first_line)
    except DataError:  # perhaps only stray spaces after closing quotes
        return _read(re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text), delimiter, first_line)


def _read(text: str, delimiter: str, first_line: int) -> Sheet:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, numbers = [], [first_line]
    try:
        for row in reader:
            rows.append(row)
            numbers.append(first_line + reader.line_num)
    except csv.Error:
        raise DataError(
            f'Row {numbers[-1]} has a quotation mark that is not closed. Close it; write one inside a value as "".'
        ) from None
    return Sheet(rows, numbers[:-1], delimiter)


def _plausibility(text: str, delimiter: str, expected: Sequence[str]) -> tuple[int, bool, int]:
    """How many expected names the delimiter uncovers, and how many rows it cuts to one width."""
    rows = list(islice(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True), 200))
    widths = Counter(len(row) for row in rows if len(row) > 1)
    regular = max(widths.values(), default=0)
    found = max((names_found(row, expected) for row in rows[:HEADER_WITHIN] if len(row) > 1), default=0)
    # Titles and labels hold spaces, so a space is the last resort.
    return found, delimiter != " " and 2 * regular > sum(map(any, rows)), regular
