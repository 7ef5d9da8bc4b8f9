"""The arrays that every imputation method takes and returns, and the way from a table to them."""

import warnings
from dataclasses import dataclass, replace
from enum import IntFlag, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import check_frame, find_column
from zipbridge.errors import DataError, DataWarning, listing
from zipbridge.formula.design import Coding, Design, build
from zipbridge.formula.parse import Formula, parse
from zipbridge.model.exposure import require_exposure
from zipbridge.panel.panel import Panel, make_panel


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
        return Design(*(array.reshape(*array.shape[:-2], -1) for array in self.design))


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


@dataclass(frozen=True)
class Prepared:
    """A user's table as a panel and as arrays."""

    panel: Panel
    coding: Coding
    grid: Grid

    def analysis(self, formula: str | None, called: str) -> Formula:
        """The model for the completed panel, by default the imputation's own. A message names it as `called`."""
        if formula is None:
            return self.coding.formula
        model = parse(formula, self.panel.data.columns, (self.panel.subject,))
        if model.response != self.panel.response:
            raise DataError(f"{called} must have the imputed response, {self.panel.response!r}, on its left.")
        return model

    def with_constant_zero_part(self) -> "Prepared":
        """The same with ``| 1`` for its formula's zero part."""
        formula = self.coding.formula
        constant = replace(formula.zero, intercept=True, written=("1",), offsets=())
        design, coding = build(replace(formula, zero=constant), self.panel.frame)
        return Prepared(self.panel, coding, self.grid._replace(design=design.take(self.panel.rows)))


def prepare(formula: str, data: pd.DataFrame | Panel, subject: Any = None, time: Any = None, **layout: Any) -> Prepared:
    """`subject`, `time` and `layout` are the arguments of `make_panel`, which a ready panel has had already."""
    if isinstance(data, Panel):
        given = {"subject": subject, "time": time, **layout}
        if again := [name for name, value in given.items() if value is not None and value is not False]:
            raise DataError(f"The panel has its own {listing(again)}. Give that to make_panel, and leave it out here.")
        parsed, panel = parse(formula, data.data.columns, (data.subject,)), data
        if parsed.response != panel.response:
            raise DataError(f"The formula must have the panel's response, {panel.response!r}, on its left.")
    else:
        check_frame(data)
        if subject is None or time is None:
            raise DataError("Name the columns of subjects and times, as in subject='plot', time='week'.")
        parsed = parse(formula, data.columns, (find_column(subject, data.columns),))
        panel = make_panel(data, parsed.response, subject=subject, time=time, **layout)
    panel = panel.including(parsed.covariates)
    for note in panel.notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    design, coding = build(parsed, panel.frame)
    counts = np.empty(len(panel.frame))
    counts[panel.rows] = panel.y
    require_exposure(panel.data[panel.response], counts[: len(panel.data)], design.count_offset[: len(panel.data)])
    return Prepared(panel, coding, Grid(panel.y, design.take(panel.rows), real_times(panel.times)))


def real_times(times: pd.Index) -> np.ndarray | None:
    """Numbers, dates and durations as distances from the first. None for labels, or for an order of the user's own."""
    if times.dtype.kind not in "iufMm":
        return None
    distances = times - times[0]
    found = np.asarray(distances.total_seconds() if times.dtype.kind in "Mm" else distances, float)
    return found if np.isfinite(found).all() and (np.diff(found) > 0).all() else None
