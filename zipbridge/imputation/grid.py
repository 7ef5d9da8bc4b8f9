"""The arrays that every imputation method takes and returns."""

from enum import IntFlag, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.formula.design import Design


class Grid(NamedTuple):
    """Counts by time and subject. Where subjects have their own times, a row is a visit's number.

    Attributes:
        y: The counts, NaN where missing or not planned.
        design: Its arrays end in the same two axes. A count offset of minus infinity means no exposure.
        times: The real time of each row, or of each cell, rising and in any unit. None means even steps.
        planned: The cells that are visits, which come first in each column. None means all. The others are
            neither observed nor gaps, and their design is a copy of any real cell's.
    """

    y: np.ndarray
    design: Design
    times: np.ndarray | None = None
    planned: np.ndarray | None = None

    @property
    def gaps(self) -> np.ndarray:
        """The cells to fill."""
        return np.isnan(self.y) if self.planned is None else np.isnan(self.y) & self.planned

    def of_subjects(self, subjects: np.ndarray) -> "Grid":
        times, planned = (
            array if array is None or array.ndim == 1 else array[:, subjects] for array in (self.times, self.planned)
        )
        return Grid(np.take(self.y, subjects, axis=1), self.design.take(subjects), times, planned)

    def flat_design(self) -> Design:
        """The design with one axis of cells, time by time."""
        return Design(*(array.reshape(*array.shape[:-2], self.y.size) for array in self.design))


class Note(IntFlag):
    """What was unusual about an imputed cell."""

    ALL_ZERO = auto()
    CONSTANT_ZERO_PART = auto()
    BORROWED = auto()
    INTERCEPT_ONLY = auto()
    UNSEEN_LEVEL = auto()
    CAPPED = auto()
    CYCLE = auto()
    SEPARATION = auto()
    UNSEEN_SUBJECT = auto()
    UNSEEN_TIME = auto()

    def text(self) -> str:
        return "; ".join(_NOTE_TEXT[note] for note in self)


_NOTE_TEXT = {
    Note.ALL_ZERO: "every observed value at this time is 0, so no fit",
    Note.CONSTANT_ZERO_PART: "too few observed values, so a constant zero part",
    Note.BORROWED: "too few observed values, so borrowed from neighbouring times",
    Note.INTERCEPT_ONLY: "too few observed values, so no covariates",
    Note.UNSEEN_LEVEL: "level not observed at this time, so its column was dropped",
    Note.CAPPED: "capped",
    Note.CYCLE: "step 2 cycled or did not settle",
    Note.SEPARATION: "some coefficients not identified",
    Note.UNSEEN_SUBJECT: "subject never observed",
    Note.UNSEEN_TIME: "nothing observed at this time",
}


class Filled(NamedTuple):
    """A method's answer. Each array is shaped like the grid's counts, and only its missing cells are of interest."""

    values: np.ndarray
    pi: np.ndarray
    lam: np.ndarray
    notes: np.ndarray

    @classmethod
    def start(cls, y: np.ndarray) -> "Filled":
        return cls(y.copy(), np.full(y.shape, np.nan), np.full(y.shape, np.nan), np.zeros(y.shape, np.int16))


def real_times(times: pd.Index) -> np.ndarray | None:
    """Numbers, dates and durations as distances from the first. None for labels, or for an order of the user's own."""
    if times.dtype.kind not in "iufMm":
        return None
    distances = times - times[0]
    found = np.asarray(distances.total_seconds() if times.dtype.kind in "Mm" else distances, float)
    return found if np.isfinite(found).all() and (np.diff(found) > 0).all() else None
