"""The arrays that every imputation method takes and returns, and the way from a table to them."""

import warnings
from dataclasses import dataclass
from enum import IntFlag, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import check_frame, find_column
from zipbridge.errors import DataError, DataWarning, listing
from zipbridge.formula.design import Coding, Design, build
from zipbridge.formula.parse import Formula, parse
from zipbridge.model.solver.basis import orthonormalise
from zipbridge.panel.panel import Panel, make_panel


class Grid(NamedTuple):
    """Counts by time and subject, NaN where missing. The design's arrays end in the same two axes."""

    y: np.ndarray
    design: Design

    def of_subjects(self, subjects: np.ndarray) -> "Grid":
        return Grid(np.take(self.y, subjects, axis=1), self.design.take(subjects))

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
    return Prepared(panel, coding, Grid(panel.y, design.take(panel.rows)))


def content_order(grid: Grid) -> np.ndarray:
    """An order of the subjects that depends on their data alone, so that random draws cannot follow their labels."""
    known = np.nan_to_num(grid.y, nan=-1.0)
    design = grid.flat_design()
    basis = orthonormalise(np.concatenate([design.count, design.zero]), np.ones(known.size)).vectors
    # Regressing the counts on the covariates tells groups apart whichever way they are coded.
    fitted = (basis @ known.ravel() / known.size @ basis).reshape(known.shape).round(7)
    return np.lexsort([*grid.design.zero_offset, *grid.design.count_offset, *fitted, *known])
