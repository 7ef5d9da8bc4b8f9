"""Checks and types the columns of a file that a model will use."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zipbridge.columns import as_response, fault, is_factor, label_of, name_key, require_complete
from zipbridge.errors import command_line, listing
from zipbridge.files.cells import values
from zipbridge.files.table import Table
from zipbridge.panel.times import as_dates, order_times

_MAY_BE_LABELS = ("-", ".")
# Text in a larger share of the rows is a level, such as "control" among doses. Among a few codes that is likelier.
_SLIPS_IN_A_MEASUREMENT, _SLIPS_AMONG_CODES = 0.1, 0.03
_MOST_CODES = 10


def counts_in(table: Table, name: str) -> np.ndarray:
    """Counts are the numbers behind their value labels."""
    if name in table.not_counts:
        raise table.not_counts[name]
    return as_response(numbers_in(table.codes.get(name, table.frame[name]), table.mark), proportions=False)


def numbers_in(column: pd.Series, mark: str) -> pd.Series:
    """A text column with its numbers read, so that a message can point at the text that is not one."""
    if not is_factor(column):
        return column
    digits = {cell: values.plain_number(cell, mark) for cell in column.dropna().unique()}
    return column.astype(object).map(lambda cell: cell if digits.get(cell) is None else float(str(digits[cell])))


def one_spelling(column: pd.Series, case: str | None) -> pd.Series:
    if case == "keep":
        return column
    spellings: dict[str, list[str]] = {}
    for label, count in column.value_counts(sort=False).sort_values(ascending=False, kind="stable").items():
        if count:
            spellings.setdefault(name_key(label), []).append(label)
    rarer = {other: usual for usual, *others in spellings.values() for other in others}
    if rarer and case is None:
        bad = column.isin(list(rarer)).to_numpy()
        problem = f"{{}} and {rarer[column[bad].iloc[0]]!r} differ only by case or spacing"
        raise fault(column, bad, problem, "Use --case merge if they are the same, or --case keep if they are not.")
    return column.mask(column.isin(list(rarer)), column.astype(object).map(rarer)) if rarer else column


def refuse_mistyped_numbers(column: pd.Series, mark: str) -> None:
    """One typing slip would otherwise turn a measurement into a factor with a level for each value."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    labels = column.dropna().unique()
    text = [label for label in labels if not (values.plain_number(label, mark) or "").strip()]
    bad = column.isin(text).to_numpy()
    most_slips = _SLIPS_IN_A_MEASUREMENT if len(labels) > _MOST_CODES else _SLIPS_AMONG_CODES
    if text and len(labels) - len(text) >= 2 and bad.mean() < most_slips:
        remedy = "Correct it, or name it with --na. If the column holds groups, give each label a letter."
        raise fault(column, bad, f"{{}} is text among numbers ({listing(labels[:3], 3)})", remedy)


def refuse_marks(column: pd.Series, kept: pd.Series, is_key: bool, named: Sequence[str]) -> None:
    """A dash among a covariate's labels may be a level, and must not be drawn as a gap unless the user says so."""
    doubtful = (
        kept.notna() & (kept != "") if is_key else kept.isin([mark for mark in _MAY_BE_LABELS if mark not in named])
    )
    if (marked := (column.isna() & doubtful).to_numpy(bool)).any():
        mark = str(kept[marked].iloc[0])
        as_missing, as_label = (command_line([f"{flag}={mark}"]) for flag in ("--na", "--not-na"))
        remedy = "Fill it in" if is_key else f"If the value is missing, confirm it with {as_missing}"
        raise fault(kept, marked, "{} marks a missing value", f"{remedy}; if it is a real label, give {as_label}.")


def as_numbers_or_dates(column: pd.Series, mark: str, date_order: str | None) -> pd.Series:
    """A column of text that holds only numbers or only dates, as those. Any other column stays as it is."""
    if not is_factor(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    labels = [label_of(label) for label in column.dropna().unique()]
    digits = [values.plain_number(label, mark) for label in labels]
    if None not in digits:
        return pd.to_numeric(column.map(dict(zip(labels, digits, strict=True))))
    if dates := as_dates(labels, column.name, date_order):
        return pd.to_datetime(column.map(dict(zip(labels, dates, strict=True))))
    return column


def as_times(
    column: pd.Series, mark: str, order: Sequence[str] | None, date_order: str | None, ordered: bool
) -> pd.Series:
    """Numbers and dates as such; if `ordered`, labels as a factor whose levels are in time order."""
    require_complete(column, "time")
    if order is None:
        column = as_numbers_or_dates(column, mark, date_order)
    if not ordered or (not is_factor(column) and order is None):
        return column
    codes, times = order_times(column, order)
    return pd.Series(pd.Categorical.from_codes(codes, list(times), ordered=True), column.index, name=column.name)
