"""The arrays that every imputation method takes and returns."""

from enum import IntFlag, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.formula.design import Design
from zipbridge.panel.panel import Places


class GroupEffect(NamedTuple):
    """Normal effects with one variance. Each level of `codes` has one for each of the `curves`, which it multiplies."""

    codes: np.ndarray  # for each cell
    curves: np.ndarray  # (curves, *cells)


class Grid(NamedTuple):
    """Counts by time and subject. Where subjects have their own times, a row is a visit's number.

    Attributes:
        y: The counts, NaN where missing or not planned.
        design: Its arrays end in the same two axes. A count offset of minus infinity means no exposure.
        times: The real time of each row, or of each cell, rising and in any unit. None means even steps.
        planned: The cells that are visits, which come first in each column. None means all. The others are
            neither observed nor gaps, and their design is a copy of any real cell's.
        groups: What cells share besides their column.
        places: Each cell's time and subject, where the cells are subsamples. The grid is then one row of them.
        shared: Whether a row is one time for every subject although some cells are not planned.
        trials: What each count is out of, where it has a ceiling.
        censored_above: None for counts. Otherwise `y` holds proportions from 0 to 1, and a recorded 1 says only
            that the proportion lay above this limit.
        terms: The label of each of the design's columns, the count part first. Without them a part is one term.
    """

    y: np.ndarray
    design: Design
    times: np.ndarray | None = None
    planned: np.ndarray | None = None
    groups: tuple[GroupEffect, ...] = ()
    places: Places | None = None
    shared: bool = False
    trials: np.ndarray | None = None
    censored_above: float | None = None
    terms: tuple[str, ...] = ()

    @property
    def proportions(self) -> bool:
        return self.censored_above is not None

    @property
    def gaps(self) -> np.ndarray:
        """The cells to fill."""
        return np.isnan(self.y) if self.planned is None else np.isnan(self.y) & self.planned

    @property
    def exposed(self) -> np.ndarray:
        """The cells that could have a count above 0."""
        exposed = ~np.isneginf(self.design.count_offset)
        return exposed if self.trials is None else exposed & (self.trials > 0)

    @property
    def subjects(self) -> np.ndarray:
        """The subject of each column."""
        return np.arange(self.y.shape[1]) if self.places is None else self.places.subjects[0]

    @property
    def after_last(self) -> np.ndarray:
        """The cells that are later than every observed count of their subject."""
        times = np.indices(self.y.shape)[0] if self.places is None else self.places.times
        last = np.full(self.subjects.max() + 1, -1)
        observed = ~np.isnan(self.y) & self.exposed
        np.maximum.at(last, self.subjects, np.where(observed, times, -1).max(axis=0))
        return times > last[self.subjects]

    @property
    def unseen_subjects(self) -> np.ndarray:
        """The columns whose subject has no observed count."""
        return np.bincount(self.subjects, (~np.isnan(self.y)).sum(axis=0))[self.subjects] == 0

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
    CONSTANT_MEAN = auto()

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
    Note.CONSTANT_MEAN: "too few values above 0, so one mean for them all",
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
