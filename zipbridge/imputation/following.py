"""A panel's columns that follow from its others, in the rows that it lacks and in another arm."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zipbridge.columns import fixed_by, with_columns
from zipbridge.errors import DataError
from zipbridge.formula.derived import Derived, derived_columns, followers
from zipbridge.formula.parse import Formula, r_name
from zipbridge.imputation.groupings import group_codes
from zipbridge.panel.overview import added_rows
from zipbridge.panel.panel import Panel


def time_column(panel: Panel) -> str | None:
    return panel.time if panel.time_columns else None


def with_derived_rows(panel: Panel, formula: Formula) -> tuple[Panel, list[Derived]]:
    """A pair with no row takes a derived column from its sources, and not from the subject's nearest row."""
    if panel.absent is None:
        return panel, []
    size, frame = len(panel.data) - added_rows(panel), panel.frame
    varying = panel.absent.borrow(frame.iloc[:size], frame.columns).varying if panel.lacks_rows else panel.left_blank
    if not set(varying) & set(formula.covariates):
        return panel, []
    rows, found = frame.iloc[:size][panel.planned_rows[:size]], []
    for one in derived_columns(formula, rows, varying, _units(panel, formula, rows), time_column(panel)):
        values = one.values(frame)
        if one.name in varying and not values.iloc[size:].hasnans and not set(one.sources) & set(varying):
            found.append(one)
            if panel.lacks_rows:  # rows that were added are filled with the other gaps, so that the tables have them
                frame = with_columns(frame, {one.name: pd.concat([frame[one.name].iloc[:size], values.iloc[size:]])})
    still = [name for name in varying if name not in {one.name for one in found}]
    if panel.lacks_rows:
        return replace(panel, frame=frame, warnings=(panel.absent_note(still),)), found
    return replace(panel, left_blank=tuple(still)), []


def arm_followers(panel: Panel, formula: Formula, arm: str) -> list[Derived]:
    """The columns that change with the arm. One that holds the arm's effect and cannot change with it is refused."""
    rows = panel.frame.iloc[np.sort(panel.rows[panel.planned])]
    units = _units(panel, formula, rows)
    found = followers(formula, rows, [arm], units, time_column(panel))
    moving, subjects = {arm, *(one.name for one in found)}, units[0].max() + 1
    for name in formula.in_terms:
        codes = pd.factorize(rows[name])[0]
        is_subject = codes.max() + 1 == subjects and fixed_by(rows[name], units[0])
        if name not in moving and not is_subject and formula.reads_as_groups(rows[name]) and fixed_by(rows[arm], codes):
            raise DataError(
                f"Each {name!r} lies within one {arm!r}, so its effects hold the arm's, and a subject cannot be given "
                f"the reference arm's mean. In the formula, write (1 | {r_name(name)}) in place of {r_name(name)}."
            )
    return found


def _units(panel: Panel, formula: Formula, rows: pd.DataFrame) -> list[np.ndarray]:
    return [group_codes(rows, names) for names in ([panel.subject], *formula.groupings)]
