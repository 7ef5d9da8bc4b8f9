"""Rows for the subject–time pairs that a table lacks, made from the rows that it has."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import fixed_by
from zipbridge.errors import plural


class Borrowed(NamedTuple):
    rows: pd.DataFrame
    by_time: list[str]  # columns taken from other subjects at the same time
    varying: list[str]  # columns that neither subject nor time fixes, taken from the subject's nearest row


@dataclass(frozen=True)
class Absent:
    """For each planned pair with no row, subject by subject, the positions of the rows that can lend it values."""

    subject: str
    time: str
    same_subject: np.ndarray
    same_time: np.ndarray

    @classmethod
    def among(cls, rows: np.ndarray, planned: np.ndarray, subject: str, time: str) -> "Absent":
        """`rows` has a position for each time and subject, or -1. An unplanned row lends only if no other can."""
        who, when = np.nonzero(((rows < 0) & planned).T)
        due = np.where(planned, rows, -1)
        same_subject, same_time = (
            np.where(preferred >= 0, preferred, fallback)
            for preferred, fallback in ((nearest_rows(due), nearest_rows(rows)), (due.max(axis=1), rows.max(axis=1)))
        )
        return cls(subject, time, same_subject[when, who], same_time[when])

    def __str__(self) -> str:
        return f"{plural(len(self.same_subject), 'subject–time pair')} with no row in the table"

    def borrow(self, data: pd.DataFrame, names: Iterable[str]) -> Borrowed:
        columns, by_time, varying = {}, [], []
        for name in names:
            donors = self.same_subject
            if name == self.time or not _constant(data, name, self.subject):
                if name == self.time or _constant(data, name, self.time):
                    donors = self.same_time
                    by_time.append(name)
                else:
                    varying.append(name)
            columns[name] = data[name].array.take(donors)
        return Borrowed(pd.DataFrame(columns), by_time, varying)


def nearest_rows(rows: np.ndarray) -> np.ndarray:
    """For each -1, the subject's last earlier row, or else its first; -1 still if it has none."""
    return pd.DataFrame(np.where(rows < 0, np.nan, rows)).ffill().bfill().fillna(-1).to_numpy().astype(np.intp)


def with_blank_rows(data: pd.DataFrame, borrowed: Borrowed) -> pd.DataFrame:
    """The table with the borrowed rows below it, blank wherever their values are not known."""
    added = borrowed.rows.drop(columns=borrowed.varying)
    if pd.api.types.is_integer_dtype(data.index):
        added.index += data.index.max() + 1
    else:
        added.index = pd.Index([f"added {number}" for number in range(1, len(added) + 1)])
    blank = {name: "Int64" for name in data if name not in added and pd.api.types.is_integer_dtype(data[name])}
    return pd.concat([data.astype(blank), added])


def _constant(data: pd.DataFrame, name: str, within: str) -> bool:
    """A gap is no change. Where the lending row has one, the new row has too."""
    return fixed_by(data[name], pd.factorize(data[within])[0])  # not by name, which the index may have too
