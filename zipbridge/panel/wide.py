"""A wide table, with a column for each time, as a long one."""

import fnmatch
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts, fault, find_column, name_key, require_complete
from zipbridge.errors import DataError, listing
from zipbridge.panel.times import order_times


class Long(NamedTuple):
    data: pd.DataFrame  # subject by subject, and within each in the order of the wide columns
    time: str
    notes: list[str]


def matching(pattern: str, columns: Sequence[str], subject: str) -> list[str]:
    """The columns that a pattern such as ``week*``, or a comma-separated list of names and patterns, means."""
    found = []
    for piece in pattern.split(","):
        if piece.strip() in columns or not re.search(r"[*?\[]", piece):
            found.append(find_column(piece.strip(), columns))
            continue
        names = [name for name in columns if name != subject and fnmatch.fnmatchcase(name_key(name), name_key(piece))]
        if not names:
            raise DataError(f"No column matches --wide {piece!r}. The columns are: {listing(columns, 15)}.")
        odd = [name for name in names if not re.search(r"\d", name)]
        if 0 < len(odd) < len(names):
            raise DataError(
                f"--wide {piece!r} also matches {listing(map(repr, odd))}, which may not be a time. "
                f"List the columns with commas, or narrow the pattern, as in {piece.rstrip('*') + '*[0-9]'!r}."
            )
        found += names
    return list(dict.fromkeys(found))


def lengthen(
    wide: pd.DataFrame, columns: list[str], subject: str, response: str, time_order: Sequence[str] | None = None
) -> Long:
    """The time column takes the columns' common stem as its name (week), or else is called time."""
    others = wide.drop(columns=columns)
    if subject in columns or name_key(response) in map(name_key, others.columns):
        raise DataError(
            f"With --wide the formula's left side, {response!r}, must be a new name for the counts, "
            "and the subject must not be among the time columns."
        )
    require_complete(wide[subject], "subject")
    if (repeated := wide[subject].duplicated().to_numpy()).any():
        remedy = "A wide table has one row for each subject: keep one, or give each subject its own identifier."
        raise fault(wide[subject], repeated, "the subject {} is duplicated", remedy)
    counts = np.column_stack([as_counts(wide[name]) for name in columns])
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*map(name_key, columns), strict=False))
    stem = re.sub(r"[\d.,]*$", "", "".join(letters[0] for letters in shared))
    taken = {name_key(name) for name in (*others.columns, response)}
    names = (re.sub(r"[\W_]+$", "", stem) if re.search(r"\d", columns[0]) else "", "time", "wide_time")
    time = next(name for name in names if name.isidentifier() and name not in taken)
    times, notes = _times(columns, [name_key(name)[len(stem) :] for name in columns], time_order)
    data = others.iloc[np.repeat(np.arange(len(wide)), len(columns))].copy()
    data[time] = times.take(np.tile(np.arange(len(columns)), len(wide)))
    data[response] = pd.array(counts.ravel(), dtype="Int64")
    return Long(data, time, notes)


def _times(columns: list[str], endings: list[str], order: Sequence[str] | None) -> tuple[Any, list[str]]:
    if order is None and all(re.fullmatch(r"\d+([.,]\d+)?", ending) for ending in endings):
        numbers = pd.to_numeric(pd.Index([ending.replace(",", ".") for ending in endings]))
        if not numbers.is_unique:
            raise DataError(
                f"The columns {listing(np.array(columns)[numbers.duplicated(keep=False)])} are the same time."
            )
        return numbers.to_numpy(), []
    try:
        levels, notes = list(order_times(pd.Series(columns, name="--wide"), order)[1]), []
    except DataError:
        if order is not None:
            raise
        levels, notes = (columns, [f"Took the times in the order given: {listing(columns)}. --time-order changes it."])
    return pd.Categorical(columns, levels, ordered=True), notes
