"""A checked subject × time panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import label_of, with_columns
from zipbridge.display import Summarised, Summary
from zipbridge.errors import Caution, DataError, listing, plural
from zipbridge.panel.absent import Absent
from zipbridge.panel.wide import WideShape


class Places(NamedTuple):
    """For each row of a table, the place of its time among `Panel.times` and of its subject among `Panel.subjects`."""

    times: np.ndarray
    subjects: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Panel(Summarised):
    """A table checked and arranged as subjects × times, made by :func:`zipbridge.make_panel`.

    Attributes:
        data: The caller's table in long form, with any rows that `complete_grid` added.
        subjects: The subjects, in order.
        times: The times, in order; visit numbers if `visits` is ``"own"`` or ``"number"``.
        visits: ``"shared"``, ``"own"``, ``"number"``, ``"subsamples"`` or ``"none"``.
    """

    data: pd.DataFrame
    keys: pd.DataFrame  # the subject and the time of each row of `data`, a column each
    frame: pd.DataFrame  # the keys and the model's columns for the rows of `data`, then for the cells with no row
    response: str
    subject_columns: tuple[str, ...]
    time_columns: tuple[str, ...]
    subjects: pd.Index
    times: pd.Index
    rows: np.ndarray  # by time and subject: each cell's position in `frame`
    y: np.ndarray  # by time and subject; NaN where missing or not planned
    planned: np.ndarray  # by time and subject; False after `until`, and after the last of a subject's own visits
    when: np.ndarray | None  # the cells' real times, where subjects have their own
    visits: str
    layout: Mapping[str, Any]  # the arguments of make_panel that make it again from `data`
    warnings: tuple[str, ...] = ()
    absent: Absent | None = None
    lenders: np.ndarray | None = None  # for each row of `frame`: itself, or if unplanned, the row that it copies
    # Subsamples make no grid of times by subjects. `rows`, `y` and `planned` are then one line of all the table's
    # rows, and this says where each belongs.
    places: Places | None = None
    left_blank: tuple[str, ...] = ()  # the columns that the added rows lack
    shape: WideShape | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        """How a wide table was read, and what was done about absent rows and own visit times."""
        return (*(self.shape.notes if self.shape else ()), *self.warnings)

    @property
    def reserved(self) -> tuple[str, ...]:
        """The columns that ``.`` in a formula does not stand for."""
        sources = self.shape.columns.values() if self.shape else ()
        return (*self.subject_columns, *filter(None, [self.until]), *(name for names in sources for name in names))

    @property
    def until(self) -> str | None:
        """The column with each subject's last possible time."""
        return self.layout.get("until")

    @property
    def proportions(self) -> bool:
        """Whether the response need not be whole. `y` is in the caller's units either way."""
        return bool(self.layout.get("proportions"))

    @property
    def subject(self) -> str:
        """The name of the subject in `keys` and `frame`."""
        return self.keys.columns[0]

    @property
    def time(self) -> str:
        return self.keys.columns[1]

    @property
    def lacks_rows(self) -> bool:
        """Whether some missing counts have no row in `data`."""
        return bool((self.planned & (self.rows >= len(self.data))).any())

    @property
    def planned_rows(self) -> np.ndarray:
        """For each row of `data`, whether it could have a count: False after `until`."""
        size = len(self.data)
        return np.ones(size, bool) if self.lenders is None else self.lenders[:size] == np.arange(size)

    @property
    def cell_places(self) -> Places:
        """The place of each cell's time and subject, shaped like `y`."""
        if self.places is None:
            return Places(*np.indices(self.rows.shape))
        return Places(self.places.times[self.rows], self.places.subjects[self.rows])

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.y) & self.planned

    @property
    def gaps(self) -> np.ndarray:
        """The missing cells that have a row in `data`."""
        return self.missing & (self.rows < len(self.data))

    def keyed(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with the rows of `data`, and its keys."""
        return with_columns(table, self.keys)

    def including(self, covariates: Sequence[str]) -> "Panel":
        """The same panel with these columns in its frame."""
        needed = list(dict.fromkeys([self.subject, self.time, *covariates]))
        frame, warnings = self.keyed(self.data)[needed], self.warnings
        if self.absent is not None and self.lacks_rows:
            added, _, varying = self.absent.borrow(frame, needed)
            frame, warnings = pd.concat([frame, added]), (self.absent_note(varying),)
        return replace(self, frame=frame if self.lenders is None else frame.iloc[self.lenders], warnings=warnings)

    def absent_note(self, varying: list[str]) -> str:
        """On the pairs with no row, which borrow the `varying` columns."""
        note = (
            f"Treated as missing: {self.absent}. To add and fill those rows use complete_grid=True (--complete-grid)."
        )
        if varying:
            note += f" For the model's own use they take {listing(varying)} from the subject's nearest row."
        if 2 * len(self.data) < self.planned.sum():
            note += " If they were never planned, give visits='own' or 'number' (--visits)."
        return Caution(note)

    def filled(self, values: np.ndarray, covariates: pd.DataFrame | None = None) -> pd.DataFrame:
        """The caller's table with its missing responses from the grid `values`, and these columns of a frame."""
        column = self.data[self.response]
        counts = np.empty(len(self.frame))
        counts[self.rows] = np.where(self.missing, values, self.y)
        # A narrow type could not hold every imputation.
        wide_enough = pd.api.types.is_numeric_dtype(column) and column.dtype.itemsize >= 4
        table = self.data.copy()
        if self.proportions:
            table[self.response] = counts[: len(table)]
        else:
            table[self.response] = pd.array(counts[: len(table)], dtype=column.dtype if wide_enough else "Int64")
        if covariates is None:
            return table
        own = np.arange(len(table))
        both = pd.concat([covariates.iloc[own], self.data[covariates.columns]])
        return with_columns(table, both.iloc[np.where(self.planned_rows, own, len(table) + own)])

    def widen(self, table: pd.DataFrame) -> pd.DataFrame:
        """A completed table in the shape that this panel was given, with the same rows, index and columns.

        Args:
            table: The ``data`` of an imputation of this panel, or one of the ``datasets`` of its draws.
        """
        if (
            not isinstance(table, pd.DataFrame)
            or not table.columns.equals(self.data.columns)
            or len(table) != len(self.data)
        ):
            raise DataError("widen takes a table that was completed from this panel, with its rows and columns.")
        return table if self.shape is None else self.shape.restore(table)

    def describe(self) -> str:
        missing, size = int(self.missing.sum()), int(self.planned.sum())
        values = "proportions" if self.proportions else "counts"
        text = f"{self._arrangement()}; {missing:,} of {size:,} {values} missing ({missing / size:.1%})"
        return text if self.until is None else f"{text}, up to each subject's {self.until}"

    def _arrangement(self) -> str:
        if not self.subject_columns:
            return f"{plural(len(self.data), 'row')}, each taken to be independent of the others"
        who = f"{plural(len(self.subjects), 'subject')} ({self.subject})"
        if self.visits in ("own", "number"):
            when = "at their own times" if self.visits == "own" else "in order"
            return f"{who} with {_range(self.planned.sum(axis=0))} visits each, {when} ({self.time})"
        labels = [label_of(time) for time in self.times]
        span = listing(labels) if len(labels) <= 5 else f"{labels[0]} to {labels[-1]}"
        when = f"at {plural(len(labels), 'time')} ({self.time}: {span})"
        if self.places is None:
            return f"{who} {when}"
        sizes = _range(np.unique(self.places.subjects * len(self.times) + self.places.times, return_counts=True)[1])
        rows = "1 row" if sizes == "1" else f"{sizes} rows"
        return f"{who} with {rows} each, in no order" if self.visits == "none" else f"{who} {when}, with {rows} a time"

    def summary(self) -> Summary:
        return Summary(f"Panel of {self.response}", [self.describe() + ".", *self.notes])


def _range(sizes: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(map(str, (sizes.min(), sizes.max()))))
