"""Cuts the table out of a sheet: its header and body, without titles, footnotes and empty margins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import composed, label_of
from zipbridge.errors import DataError, listing, plural
from zipbridge.files.cells.header import Rows, filled, find_header
from zipbridge.files.contents import Merge, ReadOptions, Sheet

_PADDING = " \t\r\n\xa0\u200b\u2009\u202f\u3000\ufeff"


class SheetBody(NamedTuple):
    cells: pd.DataFrame  # trimmed, with "" for a blank and the file's row numbers as the index
    notes: list[str]
    places: dict[str, int]  # of the columns in the sheet
    merged: dict[str, list[int]]  # by column, the rows that took their value from a merged cell


def lay_out(sheet: Sheet, expected: Sequence[str], options: ReadOptions) -> SheetBody:
    trimmed = ([composed(c.strip(_PADDING)) if isinstance(c, str) else c for c in row] for row in sheet.rows)
    kept = [(number, row) for number, row in zip(sheet.numbers, trimmed, strict=False) if filled(row)]
    notes = []
    if skipped := set(options.skip_rows or ()):
        if max(skipped) > max(sheet.numbers, default=0):
            raise DataError(f"There is no row {max(skipped)} to skip. Check --skip-rows.")
        kept = [(number, row) for number, row in kept if number not in skipped]
        notes.append(f"Skipped row {listing(sorted(skipped))}, as asked.")
    if not kept:
        raise DataError("The file is empty. It needs a header row and rows of data.")
    header, start, stop = find_header(kept, sheet.merges, expected, options.header_row)
    if start:
        notes.append(f"Skipped {plural(start, 'row')} above the header, which is row {kept[start][0]}.")
    if stop > start + 1:
        notes.append(f"Took the column names from rows {kept[start][0]} to {kept[stop - 1][0]}.")
    body = kept[stop:]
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
        if sheet.ends_abruptly and short == [sheet.numbers[-1]]:
            raise DataError(
                f"The file seems to be cut off: it stops within row {short[0]}. If it is whole, end that row with "
                "a line break."
            )
        notes.append(f"Shorter than the header, and so read as ending in blanks: row {listing(short, 5)}.")
    cells = np.full((len(body), len(header)), "", dtype=object)
    for place, (_, row) in enumerate(body):
        cells[place, : len(row)] = row[: len(header)]
    numbers = pd.Index([number for number, _ in body])
    shared = _spread_merges(cells, numbers, sheet.merges)
    places = _named(header, cells, notes)
    frame = pd.DataFrame({name: cells[:, place] for name, place in places.items()}, numbers, dtype=object)
    merged = {name: list(numbers[shared[:, place]]) for name, place in places.items() if shared[:, place].any()}
    return SheetBody(frame, notes, places, merged)


def _spread_merges(cells: np.ndarray, numbers: pd.Index, merges: Sequence[Merge]) -> np.ndarray:
    """Gives every cell of a merged block its value, and returns which cells took one."""
    shared = np.zeros(cells.shape, bool)
    for top, left, bottom, right in merges:
        first, stop = numbers.searchsorted([top, bottom + 1])
        if first < stop and numbers[first] == top and left < cells.shape[1]:
            cells[first:stop, left : right + 1] = cells[first, left]
            shared[first:stop, left : right + 1] = True
            shared[first, left] = False
    return shared


def _footnotes_place(body: Rows) -> int:
    """Where a closing run of lone texts starts, if a blank row sets it off from the table."""
    for place in range(len(body) - 1, 0, -1):
        number, row = body[place]
        text = "".join(cell for cell in row if isinstance(cell, str))
        if filled(row) > 1 or not (" " in text or text.startswith("#")):
            break
        if number > body[place - 1][0] + 1 or (text.startswith("#") and filled(body[place - 1][1]) > 1):
            return place
    return len(body)


def _named(header: list[str], cells: np.ndarray, notes: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for place, (name, values) in enumerate(zip(header, cells.T, strict=True), 1):
        if name in ("", "Unnamed: 0") and (values == "").all():
            continue
        if name in ("", "Unnamed: 0") and not columns and _are_row_numbers(values):
            notes.append("Skipped the unnamed column of row numbers.")
        elif name in columns:
            raise DataError(f"Two columns are named {name!r}. Rename one of them.")
        else:
            columns[name or f"column{place}"] = place - 1
    return columns


def _are_row_numbers(values: np.ndarray) -> bool:
    labels = set(map(label_of, values))
    return any(labels == set(map(str, range(first, first + len(values)))) for first in (0, 1))
