"""Finds the columns and the levels that a user names."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_factor, find_column, is_factor, label_of, name_key
from zipbridge.errors import DataError, listing

_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)( \d\d:\d\d:[\d.]+)?(?:[-+]\d\d:\d\d)?")


def find_columns(names: str | Sequence[str], columns: Iterable[Any]) -> list[str]:
    """One name or a list of them, each for a different column."""
    given = list(names) if pd.api.types.is_list_like(names) else [names]
    if odd := [name for name in given if not isinstance(name, str)]:
        raise DataError(f"A column must be given by its name, not as {odd[0]!r}.")
    columns = list(columns)
    found = [find_column(str(name), columns) for name in given]
    if repeated := [name for name in found if found.count(name) > 1]:
        raise DataError(f"Column {repeated[0]!r} is named twice.")
    return found


def split_names(text: str | None, columns: Iterable[Any] = ()) -> list[str]:
    """Names with commas between them, as on a command line, unless one of the columns has that very name."""
    if text is None:
        return []
    if name_key(text) in map(name_key, columns):
        return [text]
    return [piece.strip() for piece in text.split(",") if piece.strip()] or [text]


def distinct_values(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's place among the values, or −1 if it has none, and the values: in a factor's order, or ascending."""
    codes = as_factor(column).codes if is_factor(column) else pd.factorize(column, sort=True)[0]
    present, firsts = np.unique(codes, return_index=True)
    places = np.where(codes < 0, -1, np.searchsorted(present[present >= 0], codes))
    return places, column.iloc[firsts[present >= 0]].reset_index(drop=True)


def find_level(value: Any, levels: Iterable[Any], column: str) -> int:
    """The place of a level, which may be given as text, as on a command line, or in another letter case."""
    labels = [label_of(level) for level in levels]
    keys: list[Callable[[str], object]] = [str, name_key, _number_key, _moment_key]
    if label_of(value) == _day_key(label_of(value)):  # a bare date means the one level of that day
        keys.append(_day_key)
    for key in keys:
        places = [place for place, label in enumerate(labels) if key(label) == key(label_of(value))]
        if len(places) == 1:
            return places[0]
    raise DataError(f"Column {column!r} has no level {value!r}. Its levels are: {listing(labels, 20)}.")


def _moment_key(label: str) -> str:
    """A timestamp without its time zone, which a stored table may have gained."""
    return match[1] + (match[2] or " 00:00:00") if (match := _TIMESTAMP.fullmatch(label)) else label


def _day_key(label: str) -> str:
    return match[1] if (match := _TIMESTAMP.fullmatch(label)) else label


def _number_key(label: str) -> object:
    try:
        return float(label)
    except ValueError:
        return label
