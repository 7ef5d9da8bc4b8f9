"""From a formula and a table or panel to the arrays that the methods take."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import check_frame, with_columns
from zipbridge.errors import DataError, DataWarning, listing, plural
from zipbridge.formula.design import Coding, Design, build
from zipbridge.formula.parse import Formula, parse
from zipbridge.imputation.grid import Grid, real_times
from zipbridge.model.exposure import require_exposure
from zipbridge.panel.build import make_panel, with_shared_times
from zipbridge.panel.keys import key_columns
from zipbridge.panel.panel import Panel


@dataclass(frozen=True)
class Prepared:
    """A user's table as a panel and as arrays. The panel's frame and the grid have the first set of `covariates`."""

    panel: Panel
    coding: Coding
    grid: Grid
    covariates: tuple[pd.DataFrame, ...] = ()  # those that had gaps, for the frame's rows: filled once, or m times

    @property
    def filled_covariates(self) -> dict[str, int]:
        """Each covariate that had gaps, and how many."""
        return {name: int(self.panel.data[name].isna().sum()) for one in self.covariates[:1] for name in one}

    @property
    def notes(self) -> tuple[str, ...]:
        counted = listing((f"{name} ({plural(rows, 'row')})" for name, rows in self.filled_covariates.items()), 20)
        how = "drawn anew for each table" if len(self.covariates) > 1 else "filled with a typical value"
        return (*self.panel.notes, *[f"Missing covariates were {how}: {counted}."] * bool(counted))

    def table(self, counts: np.ndarray, number: int = 0) -> pd.DataFrame:
        """The caller's table with the counts of a completed grid, and that set of covariates."""
        return self.panel.filled(counts, self.covariates[number] if self.covariates else None)

    def designs(self, **columns: Any) -> list[Design]:
        """One for each set of covariates, by time and subject, with any `columns` in place of the frame's."""
        frames = (
            with_columns(self.panel.frame, dict(one.items()) | columns) for one in self.covariates or [pd.DataFrame()]
        )
        return [self.coding.apply(frame).take(self.panel.rows) for frame in frames]

    def analysis(self, formula: str | None, called: str) -> Formula:
        """The model for the completed panel, by default the imputation's own."""
        return self.coding.formula if formula is None else panel_formula(formula, self.panel, called)

    def with_constant_zero_part(self) -> "Prepared":
        """The same with ``| 1`` for its formula's zero part."""
        formula = self.coding.formula
        constant = replace(formula.zero, intercept=True, written=("1",), offsets=())
        design, coding = build(replace(formula, zero=constant), self.panel.frame)
        return replace(self, coding=coding, grid=self.grid._replace(design=design.take(self.panel.rows)))


def panel_formula(formula: str, panel: Panel, called: str = "The formula") -> Formula:
    """A model of the panel's response. A message names it as `called`."""
    model = parse(formula, panel.data.columns, panel.reserved)
    if model.response != panel.response:
        raise DataError(f"{called} must have the panel's response, {panel.response!r}, on its left.")
    return model


def prepare(
    formula: str,
    data: pd.DataFrame | Panel,
    subject: Any = None,
    time: Any = None,
    *,
    shared_times: bool = False,
    m: int | None = None,
    seed: int = 1,
    **layout: Any,
) -> Prepared:
    """`subject`, `time` and `layout` are the arguments of `make_panel`, which a ready panel has had already.

    The paper's algorithm needs `shared_times`. Missing covariates are drawn `m` times, or else filled once.
    """
    if isinstance(data, Panel):
        given = {"subject": subject, "time": time, **layout}
        if again := [name for name, value in given.items() if value is not None and value is not False]:
            raise DataError(f"The panel has its own {listing(again)}. Give that to make_panel, and leave it out here.")
        parsed, panel = panel_formula(formula, data), data
    else:
        check_frame(data)
        parsed = parse(formula, data.columns, () if subject is None else key_columns("subject", subject, data))
        panel = make_panel(data, parsed.response, subject=subject, time=time, **layout)
    panel = (with_shared_times(panel) if shared_times else panel).including(parsed.covariates)
    if m is None:
        _refuse_blank_rows(panel, parsed)
    for note in panel.warnings:
        warnings.warn(note, DataWarning, stacklevel=3)
    counts = np.empty(len(panel.frame))
    counts[panel.rows] = panel.y
    covariates = _complete_covariates(parsed, panel, counts, m, seed)
    if covariates:
        panel = replace(panel, frame=with_columns(panel.frame, covariates[0]))
    design, coding = build(parsed, panel.frame)
    require_exposure(panel.data[panel.response], counts[: len(panel.data)], design.count_offset[: len(panel.data)])
    times, planned = (real_times(panel.times), None) if panel.visits == "shared" else (panel.when, panel.planned)
    return Prepared(panel, coding, Grid(panel.y, design.take(panel.rows), times, planned), covariates)


def _refuse_blank_rows(panel: Panel, formula: Formula) -> None:
    """One table would present a whole visit, covariates and count, as if it had taken place."""
    if unknown := [name for name in panel.left_blank if name in formula.covariates]:
        raise DataError(
            f"The {panel.absent} cannot be given one value each, because {listing(map(repr, unknown))} "
            f"{'is' if len(unknown) == 1 else 'are'} not constant within a subject. Use multiple_impute (--m 20), "
            "which draws such covariates too, or leave that term out of the formula."
        )


def _complete_covariates(
    formula: Formula, panel: Panel, counts: np.ndarray, m: int | None, seed: int
) -> tuple[pd.DataFrame, ...]:
    if panel.frame[formula.covariates].notna().all(axis=None):
        return ()
    from zipbridge.imputation.covariates import draw_covariates, fill_covariates

    size, places = int(panel.planned.sum()), np.empty((2, len(counts)), np.intp)
    places[:, panel.rows] = np.indices(panel.rows.shape)
    given = formula, panel.frame.iloc[:size], counts[:size], places[1, :size], places[0, :size]
    rng = np.random.default_rng([seed, 1])  # a stream apart from the counts'
    tables = [fill_covariates(*given, rng)] if m is None else draw_covariates(*given, m, rng)
    if size == len(counts) or panel.absent is None:
        return tuple(tables)
    return tuple(table.iloc[np.append(np.arange(size), panel.absent.same_subject)] for table in tables)
