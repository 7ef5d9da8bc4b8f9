"""A checked subject × time panel, made from a long table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts, is_factor, label_of, natural_key, require_complete
from zipbridge.errors import DataError, listing, plural
from zipbridge.limits import MAX_GRID_CELLS, MAX_TIMES, MIN_FILLED_SHARE, SMALL_GRID_CELLS
from zipbridge.panel.times import order_times


@dataclass(frozen=True)
class Panel:
    """`y` and `rows` have a row for each time and a column for each subject."""

    data: pd.DataFrame  # the caller's table, with any rows that complete_grid added
    frame: pd.DataFrame  # the model's columns for the rows of `data`, then for the pairs that have no row
    response: str
    subject: str
    time: str
    subjects: pd.Index
    times: pd.Index
    rows: np.ndarray  # each cell's position in `frame`
    y: np.ndarray  # NaN where missing
    notes: tuple[str, ...]

    @property
    def gaps(self) -> np.ndarray:
        """The missing cells that have a row in `data`."""
        return np.isnan(self.y) & (self.rows < len(self.data))

    def filled(self, values: np.ndarray) -> pd.DataFrame:
        """The caller's table with its missing responses taken from the grid `values`."""
        column = self.data[self.response]
        counts = np.empty(len(self.frame))
        counts[self.rows] = np.where(np.isnan(self.y), values, self.y)
        # A narrow type could not hold every imputation.
        wide_enough = pd.api.types.is_numeric_dtype(column) and column.dtype.itemsize >= 4
        table = self.data.copy()
        table[self.response] = pd.array(counts[: len(table)], dtype=column.dtype if wide_enough else "Int64")
        return table

    def describe(self) -> str:
        missing = int(np.isnan(self.y).sum())
        span = (
            listing(map(label_of, self.times))
            if len(self.times) <= 5
            else f"{label_of(self.times[0])} to {label_of(self.times[-1])}"
        )
        return (
            f"{plural(len(self.subjects), 'subject')} ({self.subject}) at {plural(len(self.times), 'time')} "
            f"({self.time}: {span}); {missing:,} of {self.y.size:,} counts missing ({missing / self.y.size:.1%})"
        )


def make_panel(
    data: pd.DataFrame,
    response: str,
    covariates: Sequence[str],
    subject: str,
    time: str,
    time_order: Sequence[Any] | None = None,
    complete_grid: bool = False,
) -> Panel:
    if len({response, subject, time}) < 3:
        raise DataError(
            f"The response, subject and time must be three different columns, not {response!r}, {subject!r}, {time!r}."
        )
    for name, what in ((subject, "subject"), (time, "time"), *((name, "covariate") for name in covariates)):
        require_complete(data[name], what)
    counts = as_counts(data[response])
    if np.isnan(counts).all():
        raise DataError(f"Column {response!r} has no observed count, so there is nothing to learn from.")
    subject_codes, subjects = _order_subjects(data[subject])
    _check_size(len(data), len(subjects), data[time].nunique(), subject, time)
    time_codes, times = order_times(data[time], time_order)
    rows = np.full((len(times), len(subjects)), -1)
    rows[time_codes, subject_codes] = np.arange(len(data))
    if (overwritten := rows[time_codes, subject_codes] != np.arange(len(data))).any():
        first = int(np.argmax(overwritten))
        raise _duplicate(data, subject, time, first, rows[time_codes[first], subject_codes[first]])
    y = np.where(rows < 0, np.nan, counts[rows])
    needed = list(dict.fromkeys([subject, time, *covariates]))
    notes: tuple[str, ...] = ()
    data, frame = data.copy(), data[needed]
    if (rows < 0).any():
        data, frame, notes = _add_absent(data, needed, rows, response, complete_grid)
    return Panel(data, frame, response, subject, time, subjects, times, rows, y, notes)


def _order_subjects(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    codes, found = pd.factorize(column, sort=not is_factor(column))
    if not is_factor(column):
        return codes, pd.Index(found)
    keys = [natural_key(label) for label in found]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)[codes], pd.Index(found)[order]


def _check_size(rows: int, subjects: int, times: int, subject: str, time: str) -> None:
    cells = subjects * times
    if times > MAX_TIMES or cells > MAX_GRID_CELLS or (cells > SMALL_GRID_CELLS and rows < MIN_FILLED_SHARE * cells):
        raise DataError(
            f"Column {time!r} has {times:,} distinct times and column {subject!r} {subjects:,} subjects: a grid of "
            f"{cells:,} cells for {rows:,} rows. The limits are {MAX_TIMES:,} times and {MAX_GRID_CELLS:,} cells, of "
            f"which at least {MIN_FILLED_SHARE:.0%} have a row. Times must be shared between subjects: if {time!r} "
            "holds timestamps, use the visit or the week."
        )


def _duplicate(data: pd.DataFrame, subject: str, time: str, first: int, second: int) -> DataError:
    return DataError(
        f"Rows {data.index[first]} and {data.index[second]} are duplicates: both have {subject} "
        f"{label_of(data[subject].iloc[first])} at {time} {label_of(data[time].iloc[first])}. Keep one, or make "
        f"column {subject!r} tell the subjects apart (for example by joining site and plot)."
    )


def _add_absent(
    data: pd.DataFrame, needed: list[str], rows: np.ndarray, response: str, complete_grid: bool
) -> tuple[pd.DataFrame, pd.DataFrame, tuple[str, ...]]:
    """Make a row for each pair that has none, and enter it in `rows`."""
    subject, time = needed[:2]
    who, when = np.nonzero(rows.T < 0)
    nearest = pd.DataFrame(np.where(rows < 0, np.nan, rows)).ffill().bfill().to_numpy().astype(np.intp)
    same_subject, same_time = nearest[when, who], rows.max(axis=1)[when]
    rows[when, who] = len(data) + np.arange(len(who))
    columns, by_time, varying = {}, [], []
    for name in data.columns if complete_grid else needed:
        varies = not _constant(data, name, subject)
        if name == time or (varies and _constant(data, name, time)):
            donors = same_time
            by_time += [name] * (name not in (time, response))
        else:
            donors = same_subject
            varying += [name] * (varies and name != response)
        columns[name] = data[name].array.take(donors)
    added = pd.DataFrame(columns)
    count = f"{plural(len(added), 'subject–time pair')} with no row in the table"
    if not complete_grid:
        note = f"Treated as missing: {count}. To add and fill those rows use complete_grid=True (--complete-grid)."
        if varying:
            note += f" For the model's own use they take {listing(varying)} from the subject's nearest row."
        return data, pd.concat([data[needed], added]), (note,)
    if unknown := [name for name in varying if name in needed]:
        raise DataError(
            f"The {count} cannot be added, because {listing(map(repr, unknown))} is not constant within a subject. "
            "Add those rows with their covariates and a blank response, or leave that term out of the formula."
        )
    added = added.drop(columns=[response, *varying])
    if pd.api.types.is_integer_dtype(data.index):
        added.index += data.index.max() + 1
    else:
        added.index = pd.Index([f"added {number}" for number in range(1, len(added) + 1)])
    blank = {name: "Int64" for name in (response, *varying) if pd.api.types.is_integer_dtype(data[name])}
    data = pd.concat([data.astype(blank), added])
    note = f"Added rows for {count}."
    note += f" Taken from other subjects at the same time: {listing(by_time)}." if by_time else ""
    note += f" Not constant within a subject, and so left blank there: {listing(varying)}." if varying else ""
    return data, data[needed], (note,)


def _constant(data: pd.DataFrame, name: str, within: str) -> bool:
    groups = pd.factorize(data[within])[0]  # not by name, which the index may have too
    return bool((data[name].groupby(groups).nunique(dropna=False) == 1).all())
