"""From a formula and a table or panel to the arrays that the methods take."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import (
    as_ceilings,
    as_counts,
    as_numbers,
    check_frame,
    find_ceiling,
    require_complete,
    with_columns,
)
from zipbridge.errors import DataError, DataWarning, listing, plural
from zipbridge.formula.design import Coding, Design, build
from zipbridge.formula.parse import Formula, parse
from zipbridge.imputation.following import time_column, with_derived_rows
from zipbridge.imputation.grid import Grid, GroupEffect, real_times
from zipbridge.imputation.groupings import group_effects
from zipbridge.imputation.out_of import ceiling_question, trials_of, with_exposure
from zipbridge.model.exposure import require_exposure
from zipbridge.model.families import BETA
from zipbridge.model.law import law_of
from zipbridge.model.response import Response
from zipbridge.panel.build import make_panel, with_shared_times
from zipbridge.panel.keys import optional_columns
from zipbridge.panel.panel import Panel

_PERCENT = 100
_DECIMALS = 12  # so that 0.55 of 100 is written 55, and not 55.00000000000001


@dataclass(frozen=True)
class Prepared:
    """A user's table as a panel and as arrays. The panel's frame and the grid have the first set of `covariates`."""

    panel: Panel
    coding: Coding
    grid: Grid
    covariates: tuple[pd.DataFrame, ...] = ()  # those that had gaps, for the frame's rows: filled once, or m times
    groupings: tuple[tuple[str, ...], ...] = ()  # the columns of each grouping whose counts are drawn alike
    remarks: tuple[str, ...] = ()  # on how the formula and its columns were taken
    out_of: int | str | None = None  # the counts' ceiling or the proportions' whole, or its column

    @property
    def family(self) -> str | None:
        """The one family that suits the response; None for counts, which have several."""
        return BETA.name if self.grid.proportions else None

    def in_units(self, values: np.ndarray) -> np.ndarray:
        """Values by time and subject as the caller writes them, such as percentages for the grid's proportions."""
        if not self.grid.proportions:
            return values
        return np.round(values * _wholes(self.out_of, self.panel), _DECIMALS)

    @property
    def filled_covariates(self) -> dict[str, int]:
        """Each covariate that had gaps, and how many."""
        names, planned = self.covariates[0].columns if self.covariates else (), self.panel.planned_rows
        return {name: int(self.panel.data[name][planned].isna().sum()) for name in names}

    @property
    def notes(self) -> tuple[str, ...]:
        counted = listing((f"{name} ({plural(rows, 'row')})" for name, rows in self.filled_covariates.items()), 20)
        how = "drawn anew for each table" if len(self.covariates) > 1 else "filled with a typical value"
        notes = (*self.panel.notes, *self.remarks)
        return (*notes, f"Missing covariates were {how}: {counted}.") if counted else notes

    def table(self, counts: np.ndarray, number: int = 0) -> pd.DataFrame:
        """The caller's table with the counts of a completed grid, and that set of covariates."""
        return self.panel.filled(self.in_units(counts), self.covariates[number] if self.covariates else None)

    def designs(self, change: Callable[[pd.DataFrame], pd.DataFrame] = lambda frame: frame) -> list[Design]:
        """One for each set of covariates, by time and subject, after any `change` to the frame."""
        return [_on_grid(self.coding.apply(change(frame)), self.panel) for frame in self._frames()]

    def grids(self) -> list[Grid]:
        """With the design, the groups and the trials of each set of covariates."""
        return [
            self.grid._replace(
                design=_on_grid(self.coding.apply(frame), self.panel),
                groups=group_effects(self.panel, frame, self.coding, self.groupings),
                trials=None if self.grid.proportions else trials_of(self.out_of, self.panel, frame),
            )
            for frame in self._frames()
        ]

    def _frames(self) -> list[pd.DataFrame]:
        return [with_columns(self.panel.frame, one) for one in self.covariates] or [self.panel.frame]

    def analysis(self, formula: str | None, called: str) -> Formula:
        """The model for the completed panel, by default the imputation's own."""
        return self.coding.formula if formula is None else panel_formula(formula, self.panel, called)

    def with_constant_zero_part(self) -> "Prepared":
        """The same with ``| 1`` for its formula's zero part."""
        formula = self.coding.formula
        constant = replace(formula.zero, intercept=True, written=("1",), offsets=())
        design, coding = build(replace(formula, zero=constant), self.panel.frame)
        grid = self.grid._replace(design=_on_grid(design, self.panel), terms=tuple(coding.terms))
        return replace(self, coding=coding, grid=grid)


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
    cluster: Any = None,
    out_of: Any = None,
    fixed_only: bool = False,
    family: str | None = None,
    **layout: Any,
) -> Prepared:
    """`subject`, `time` and `layout` are the arguments of `make_panel`, which a ready panel has had already.

    The paper's algorithm needs `shared_times`. Missing covariates are drawn `m` times, or else filled once. The joint
    model draws the subjects of one `cluster` alike, and the other methods take the formula's terms `fixed_only`.
    The `family` "beta" reads the response as proportions of `out_of`, and any other as counts.
    """
    proportions = family == BETA.name
    parsed, panel = _read(formula, data, proportions, subject=subject, time=time, **layout)
    remarks = list[str]()
    if fixed_only and parsed.random:
        terms = listing(dict.fromkeys(term.text() for term in parsed.random))
        remarks.append(f"Only the joint model uses random terms, so this method left out {terms}.")
        parsed = parsed.fixed
    clusters = optional_columns("cluster", cluster, panel.data)
    groupings = tuple(dict.fromkeys([*parsed.groupings, clusters] if clusters else parsed.groupings))
    censored_above = None
    if proportions:
        out_of, censored_above = _checked_proportions(panel, out_of)
    elif out_of is None:
        remarks += ceiling_question(panel)
    else:
        out_of = find_ceiling(out_of, panel.data)
        as_ceilings(out_of, panel.data, panel.response, as_counts(panel.data[panel.response]))
    drawn = parsed if proportions else with_exposure(parsed, out_of)
    wholes = [out_of] if isinstance(out_of, str) else []
    columns = list(dict.fromkeys([*drawn.columns, *wholes, *clusters]))
    if panel.response in clusters:
        raise DataError(f"The response {panel.response!r} cannot be the cluster too.")
    panel = (with_shared_times(panel) if shared_times else panel).including(columns)
    panel, derived = with_derived_rows(panel, drawn)
    remarks += [f"In the data {one}, and so it does in the pairs with no row." for one in derived]
    if m is None:
        _refuse_blank_rows(panel, columns)
    for note in panel.warnings:
        warnings.warn(note, DataWarning, stacklevel=3)
    counts = np.empty(len(panel.frame))
    y = panel.y / _wholes(out_of, panel) if proportions else panel.y
    # The covariates' model is one of counts. Rounded up, a percentage is 0 only where the proportion is.
    counts[panel.rows] = np.ceil(_PERCENT * y) if proportions else y
    covariates = _complete_covariates(drawn, panel, groupings, counts, m, seed)
    if covariates:
        panel = replace(panel, frame=with_columns(panel.frame, covariates[0]))
        remarks += covariates[0].attrs["notes"]
    design, coding = build(parsed, panel.frame)
    require_exposure(panel.data[panel.response], counts[: len(panel.data)], design.count_offset[: len(panel.data)])
    grid = _grid(panel, design, coding, group_effects(panel, panel.frame, coding, groupings))
    if proportions:
        grid = grid._replace(y=y, censored_above=censored_above)
    else:
        grid = grid._replace(trials=trials_of(out_of, panel, panel.frame))
    return Prepared(panel, coding, grid, covariates, groupings, tuple(remarks), out_of)


def _read(formula: str, data: pd.DataFrame | Panel, proportions: bool, **layout: Any) -> tuple[Formula, Panel]:
    if isinstance(data, Panel):
        if again := [name for name, value in layout.items() if value is not None and value is not False]:
            raise DataError(f"The panel has its own {listing(again)}. Give that to make_panel, and leave it out here.")
        if proportions:
            data = replace(data, layout={**data.layout, "proportions": True})
        elif data.proportions:
            raise DataError("The panel was made for proportions, so give family='beta' (--family beta).")
        return panel_formula(formula, data), data
    check_frame(data)
    reserved = [name for role in ("subject", "until") for name in optional_columns(role, layout.get(role), data)]
    parsed = parse(formula, data.columns, reserved)
    if not proportions:  # its refusal of a fraction names the family that would take it
        Response.of(data, parsed.response, law_of(), None)
    return parsed, make_panel(data, parsed.response, proportions=proportions, **layout)


def _checked_proportions(panel: Panel, out_of: Any) -> tuple[int | str | None, float]:
    """`out_of` as a number or a column, and the limit above which a recorded 1 is taken to lie."""
    response = Response.of(panel.data, panel.response, law_of(BETA.name), out_of)
    if isinstance(response.out_of, str):
        require_complete(panel.data[response.out_of], "whole that the response is a part of", panel.planned_rows)
    assert isinstance(response.ceiling, float)
    return response.out_of, response.ceiling


def _wholes(out_of: int | str | None, panel: Panel) -> np.ndarray | float:
    return as_numbers(panel.frame[out_of])[panel.rows] if isinstance(out_of, str) else float(out_of or 1)


def _grid(panel: Panel, design: Design, coding: Coding, groups: tuple[GroupEffect, ...]) -> Grid:
    shared = panel.visits not in ("own", "number")
    return Grid(
        panel.y,
        _on_grid(design, panel),
        times=real_times(panel.times) if panel.visits == "shared" else panel.when,
        planned=None if shared and panel.planned.all() else panel.planned,
        groups=groups,
        places=None if panel.places is None else panel.cell_places,
        shared=shared,
        terms=tuple(coding.terms),
    )


def _on_grid(design: Design, panel: Panel) -> Design:
    """By time and subject. After `until` there is no exposure, so every method passes over those cells."""
    design = design.take(panel.rows)
    if panel.until is None:
        return design
    return design._replace(count_offset=np.where(panel.planned, design.count_offset, -np.inf))


def _refuse_blank_rows(panel: Panel, columns: list[str]) -> None:
    """One table would present a whole visit, covariates and count, as if it had taken place."""
    if unknown := [name for name in panel.left_blank if name in columns]:
        raise DataError(
            f"The {panel.absent} cannot be given one value each, because {listing(map(repr, unknown))} "
            f"{'is' if len(unknown) == 1 else 'are'} not constant within a subject. Use multiple_impute "
            "(zipbridge impute --m 20), which draws such covariates too, or leave that term out of the formula."
        )


def _complete_covariates(
    formula: Formula, panel: Panel, groupings: Sequence[Sequence[str]], counts: np.ndarray, m: int | None, seed: int
) -> tuple[pd.DataFrame, ...]:
    if panel.frame[[*formula.covariates, *chain(*groupings)]].notna().all(axis=None):
        return ()
    from zipbridge.imputation.covariates import draw_covariates, fill_covariates

    due, places = np.sort(panel.rows[panel.planned]), np.empty((2, len(counts)), np.intp)
    places[:, panel.rows] = panel.cell_places
    given = formula, panel.frame.iloc[due], counts[due], places[1, due], places[0, due]
    rng = np.random.default_rng([seed, 1])  # a stream apart from the counts'
    more = rng, groupings, time_column(panel)
    tables = [fill_covariates(*given, *more)] if m is None else draw_covariates(*given, m, *more)
    if panel.lenders is None:
        return tuple(tables)
    return tuple(table.iloc[np.searchsorted(due, panel.lenders)] for table in tables)
