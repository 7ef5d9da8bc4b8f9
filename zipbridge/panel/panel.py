"""A checked subject × time panel, made from a long table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts, check_frame, find_column, is_factor, label_of, natural_key, require_complete
from zipbridge.display import Summarised, Summary
from zipbridge.errors import DataError, listing, plural
from zipbridge.limits import MAX_GRID_CELLS, MAX_TIMES, MIN_FILLED_SHARE, SMALL_GRID_CELLS
from zipbridge.panel.absent import Absent, with_blank_rows
from zipbridge.panel.times import order_times


@dataclass(frozen=True, repr=False, eq=False)
class Panel(Summarised):
    """A table checked and arranged as subjects × times, made by :func:`zipbridge.make_panel`.

    Attributes:
        data: The caller's table, with any rows that `complete_grid` added.
        subjects: The subjects, in order.
        times: The times, in order.
        notes: What was done about absent rows.
    """

    data: pd.DataFrame
    frame: pd.DataFrame  # the model's columns for the rows of `data`, then for the pairs that have no row
    response: str
    subject: str
    time: str
    subjects: pd.Index
    times: pd.Index
    rows: np.ndarray  # by time and subject: each cell's position in `frame`
    y: np.ndarray  # by time and subject; NaN where missing
    notes: tuple[str, ...] = ()
    absent: Absent | None = None
    left_blank: tuple[str, ...] = ()  # the columns that the added rows lack

    def including(self, covariates: Sequence[str]) -> "Panel":
        """The same panel with these columns in its frame."""
        if unknown := [name for name in self.left_blank if name in covariates]:
            raise DataError(
                f"The {self.absent} cannot be added, because {listing(map(repr, unknown))} is not constant within a "
                "subject. Add those rows with their covariates and a blank response, or leave that term out of the "
                "formula."
            )
        for name in covariates:
            require_complete(self.data[name], "covariate")
        needed = list(dict.fromkeys([self.subject, self.time, *covariates]))
        if self.absent is None or self.rows.size == len(self.data):
            return replace(self, frame=self.data[needed])
        added, _, varying = self.absent.borrow(self.data, needed)
        note = (
            f"Treated as missing: {self.absent}. To add and fill those rows use complete_grid=True (--complete-grid)."
        )
        if varying:
            note += f" For the model's own use they take {listing(varying)} from the subject's nearest row."
        return replace(self, frame=pd.concat([self.data[needed], added]), notes=(note,))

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

    def summary(self) -> Summary:
        return Summary(f"Panel of {self.response}", [self.describe() + ".", *self.notes])


def make_panel(
    data: pd.DataFrame,
    response: str,
    *,
    subject: str,
    time: str,
    time_order: Sequence[Any] | None = None,
    complete_grid: bool = False,
) -> Panel:
    """Check and arrange a long table once. The functions that impute take the result in place of their `data`.

    Args:
        data: A row for each subject and time.
        response: The column of counts.
        subject: The column that names the subject.
        time: The column of times: numbers, dates or labels.
        time_order: The times from first to last, where their labels do not show it.
        complete_grid: Add a row for each subject–time pair that has none, so that it is filled too.
    """
    check_frame(data)
    response, subject, time = (find_column(name, data.columns) for name in (response, subject, time))
    if len({response, subject, time}) < 3:
        raise DataError(
            f"The response, subject and time must be three different columns, not {response!r}, {subject!r}, {time!r}."
        )
    for name, what in ((subject, "subject"), (time, "time")):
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
    panel = Panel(data.copy(), data[[subject, time]], response, subject, time, subjects, times, rows, y)
    return _with_absent(panel, complete_grid).including(()) if (rows < 0).any() else panel


def _with_absent(panel: Panel, complete_grid: bool) -> Panel:
    """Number the pairs that have no row after those that have one, and add their rows if asked."""
    data, rows = panel.data, panel.rows.copy()
    absent = Absent.among(rows, panel.subject, panel.time)
    rows.T[rows.T < 0] = np.arange(len(data), rows.size)
    panel = replace(panel, rows=rows, absent=absent)
    if not complete_grid:
        return panel
    borrowed = absent.borrow(data, data.columns.drop(panel.response))
    note = f"Added rows for {absent}."
    if borrowed.by_time:
        note += f" Taken from other subjects at the same time: {listing(borrowed.by_time)}."
    if borrowed.varying:
        note += f" Not constant within a subject, and so left blank there: {listing(borrowed.varying)}."
    return replace(panel, data=with_blank_rows(data, borrowed), notes=(note,), left_blank=tuple(borrowed.varying))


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
