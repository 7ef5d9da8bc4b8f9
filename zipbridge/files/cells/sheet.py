"""From rows of cells, as a text file or a spreadsheet holds them, to named columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import label_of, name_key
from zipbridge.errors import DataError, listing, plural

HEADER_WITHIN = 60
_PADDING = " \t\r\n\xa0\u200b\u2009\u202f\u3000\ufeff"


class Sheet(NamedTuple):
    rows: list[list[Any]]
    numbers: Sequence[int]  # as an editor shows them
    delimiter: str | None = None  # None for a spreadsheet


def names_found(row: Sequence[Any], expected: Sequence[str]) -> int:
    return len({name_key(cell) for cell in row} & {name_key(name) for name in expected})


def to_columns(sheet: Sheet, expected: Sequence[str], header_row: int | None) -> tuple[pd.DataFrame, list[str]]:
    """The cells under the header, trimmed, with "" for a blank and the file's row numbers as the index."""
    trimmed = ([cell.strip(_PADDING) if isinstance(cell, str) else cell for cell in row] for row in sheet.rows)
    kept = [(number, row) for number, row in zip(sheet.numbers, trimmed, strict=True) if row.count("") < len(row)]
    if not kept:
        raise DataError("The file is empty. It needs a header row and rows of data.")
    start = _header_place(kept[:HEADER_WITHIN], expected, header_row)
    notes = [f"Skipped {plural(start, 'row')} above the header, which is row {kept[start][0]}."] if start else []
    header, body = [" ".join(label_of(cell).split()) for cell in kept[start][1]], kept[start + 1 :]
    end = _footnotes_place(body) if len(header) > 2 else len(body)
    if end < len(body):
        notes.append(f"Skipped the notes below the table, from row {body[end][0]}.")
    if not (body := body[:end]):
        raise DataError("The file has a header but no rows of data.")
    one_more = all(len(row) == len(header) + 1 for _, row in body) and any(row[-1] != "" for _, row in body)
    if one_more and len({row[0] for _, row in body}) == len(body):
        header = ["", *header]  # R's write.table gives its row names no heading
    for number, row in body:
        if any(cell != "" for cell in row[len(header) :]):
            raise DataError(
                f"Row {number} has {len(row)} values but the header has {len(header)} names. "
                "Put quotes around any value that holds the delimiter, or give --delimiter."
            )
    width = max(place for place, name in enumerate(header, 1) if name)
    if short := [number for number, row in body if len(row) < width]:
        notes.append(f"Shorter than the header, and so read as ending in blanks: row {listing(short, 5)}.")
    cells = np.full((len(body), len(header)), "", dtype=object)
    for place, (_, row) in enumerate(body):
        cells[place, : len(row)] = row[: len(header)]
    columns = _named(header, cells, notes)
    return pd.DataFrame(columns, pd.Index([number for number, _ in body]), dtype=object), notes


def _filled(row: list[Any]) -> int:
    return len(row) - row.count("")


def _header_place(rows: list[tuple[int, list[Any]]], expected: Sequence[str], header_row: int | None) -> int:
    if header_row is not None:
        if header_row not in (numbers := [number for number, _ in rows]):
            raise DataError(f"Row {header_row} is empty or too far down to be the header. Check --header-row.")
        return numbers.index(header_row)
    found = [(names_found(row, expected), _filled(row) > 1) for _, row in rows]
    if max(found) >= (1, True):
        return found.index(max(found))
    widest = max(_filled(row) for _, row in rows)
    spare = (int(widest > 3 or row[0] == "") for _, row in rows)  # one column may have no name
    return next(place for place, allowed in enumerate(spare) if _filled(rows[place][1]) + allowed >= widest)


def _footnotes_place(body: list[tuple[int, list[Any]]]) -> int:
    """Where a closing run of lone texts starts, if a blank row sets it off from the table."""
    for place in range(len(body) - 1, 0, -1):
        number, row = body[place]
        text = "".join(cell for cell in row if isinstance(cell, str))
        if _filled(row) > 1 or not (" " in text or text.startswith("#")):
            break
        if number > body[place - 1][0] + 1 or (text.startswith("#") and _filled(body[place - 1][1]) > 1):
            return place
    return len(body)


def _named(header: list[str], cells: np.ndarray, notes: list[str]) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for place, (name, values) in enumerate(zip(header, cells.T, strict=True), 1):
        if name in ("", "Unnamed: 0") and (values == "").all():
            continue
        if name in ("", "Unnamed: 0") and not columns and _are_row_numbers(values):
            notes.append("Skipped the unnamed column of row numbers.")
        elif name in columns:
            raise DataError(f"Two columns are named {name!r}. Rename one of them.")
        else:
            columns[name or f"column{place}"] = values
    return columns


def _are_row_numbers(values: np.ndarray) -> bool:
    labels = set(map(label_of, values))
    return any(labels == set(map(str, range(first, first + len(values)))) for first in (0, 1))
