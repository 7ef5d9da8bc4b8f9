"""Whether subjects share a calendar, and what follows when each has its own."""

from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_numbers, check_frame, fault, find_column, holds_dates, is_factor
from zipbridge.errors import DataError
from zipbridge.limits import MAX_GRID_CELLS, MAX_TIMES, MIN_FILLED_SHARE, SMALL_GRID_CELLS
from zipbridge.panel.keys import Names, group_key, key_columns, require_keys

VISITS = ("shared", "own", "number", "subsamples", "none")
_SMALL_PADDED_CELLS = 1_000_000  # a grid of subjects × visits up to this size is cheap, however empty
_NEARLY_EVERY_TIME = 0.75  # one subject with a larger share of the times shows that they are a common calendar


def fits_grid(rows: int, subjects: int, times: int, small: int = SMALL_GRID_CELLS) -> bool:
    cells = subjects * times
    return times <= MAX_TIMES and cells <= MAX_GRID_CELLS and (cells <= small or rows >= MIN_FILLED_SHARE * cells)


def look_own(subject_codes: np.ndarray, times: int) -> bool:
    """On a shared calendar with gaps, most pairs have a row, or some subject was there nearly every time."""
    visits = np.bincount(subject_codes)
    sparse = 2 * visits.mean() < times and visits.max() <= _NEARLY_EVERY_TIME * times
    return bool(sparse) or not fits_grid(len(subject_codes), len(visits), times)


def visit_numbers(subject_codes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row's rank in time within its subject, from 0."""
    order, sizes = np.lexsort([places, subject_codes]), np.bincount(subject_codes)
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return numbers


def check_size(subject_codes: np.ndarray, times: int, visits: str, subject: str, time: str) -> None:
    rows, subjects = len(subject_codes), int(subject_codes.max()) + 1
    if fits_grid(rows, subjects, times, SMALL_GRID_CELLS if visits == "shared" else _SMALL_PADDED_CELLS):
        return
    if visits == "shared":
        cause = f"Column {time!r} has {times:,} distinct times and column {subject!r} {subjects:,} subjects"
        remedy = "If each subject has its own times, as with timestamps, give visits='own' (--visits own)."
    else:
        cause = f"One of the {subjects:,} subjects of {subject!r} has {times:,} visits"
        remedy = f"If {time!r} holds timestamps, sum the counts by day or by week."
    raise DataError(
        f"{cause}: a grid of {subjects * times:,} cells for {rows:,} rows. The limits are {MAX_TIMES:,} times and "
        f"{MAX_GRID_CELLS:,} cells, of which at least {MIN_FILLED_SHARE:.0%} have a row. {remedy}"
    )


def time_since_last(data: pd.DataFrame, *, subject: Names, time: Names, start: Any = None) -> pd.Series:
    """The time from each subject's previous row to this one: the exposure of a count of new events.

    Args:
        data: A row for each subject and visit, in any order.
        subject: The column that names the subject, or a list of them.
        time: A column of numbers or dates. Dates give days.
        start: Where the first visit's interval begins: a number, a date, or the name of a column. By default 0,
            which dates cannot use.

    Example:
        >>> corn = zb.datasets.corn()
        >>> corn["weeks"] = zb.time_since_last(corn, subject="plot", time="week")
        >>> fit = zb.fit("larvae ~ treatment + offset(log(weeks)) | 0", corn, cluster="plot")
    """
    check_frame(data)
    subjects, times = key_columns("subject", subject, data), key_columns("time", time, data)
    require_keys(data, subjects, times)
    column = data[times[0]]
    if len(times) > 1 or is_factor(column):
        raise DataError(f"The time since the last visit needs one column of numbers or dates, which {time!r} is not.")
    now, codes = as_numbers(column), pd.factorize(group_key(data, subjects))[0]
    order, before = np.lexsort([now, codes]), np.empty(len(now))
    before[order[1:]] = now[order[:-1]]
    before = np.where(visit_numbers(codes, now) == 0, _origin(data, column, start), before)
    if (bad := ~(now >= before)).any():
        remedy = "Say when counting began with start= (--start)."
        raise fault(column, bad, "the first visit, at {}, has no start or lies before it", remedy)
    return pd.Series(now - before, data.index, name="since_last")


def _origin(data: pd.DataFrame, times: pd.Series, start: Any) -> np.ndarray | float:
    are_dates = holds_dates(times)
    if start is None:
        return np.nan if are_dates else 0.0
    if isinstance(start, str) and start not in data.columns and start[:1].isalpha():
        start = find_column(start, data.columns)
    try:
        given = data[start] if isinstance(start, str) and start in data.columns else pd.Series([start])
        return as_numbers(pd.to_datetime(given, format="ISO8601") if are_dates else pd.to_numeric(given))
    except (TypeError, ValueError):
        kind = "a date such as 2024-01-31" if are_dates else "a number"
        raise DataError(f"start= (--start) must be {kind} or a column of them, not {start!r}.") from None
