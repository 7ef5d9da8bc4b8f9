"""`zb.make_panel`: from a table to the checked panel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts, as_numbers, check_frame, find_column, is_factor, label_of, natural_key
from zipbridge.errors import DataError, check_choice, listing
from zipbridge.panel.absent import Absent, with_blank_rows
from zipbridge.panel.keys import Names, duplicate_error, group_key, key_columns, require_keys, time_key
from zipbridge.panel.panel import Panel
from zipbridge.panel.times import order_times
from zipbridge.panel.visits import VISITS, check_size, fits_grid, look_own, visit_numbers
from zipbridge.panel.wide import lengthen, wide_columns


def make_panel(
    data: pd.DataFrame,
    response: str,
    *,
    subject: Names | None = None,
    time: Names | None = None,
    wide: Names | None = None,
    visits: str | None = None,
    time_order: Sequence[Any] | None = None,
    complete_grid: bool = False,
) -> Panel:
    """Check and arrange a table once. The functions that impute take the result in place of their `data`.

    Args:
        data: A row for each subject and time; with `wide`, a row for each subject.
        response: The column of counts; with `wide`, a name for them.
        subject: The column that names the subject, or a list of them. A wide table needs none.
        time: The column of times, which are numbers, dates or labels; or a list such as ``["year", "month"]``.
        wide: In place of `time`, the columns of counts: a list, or a pattern such as ``"week*"``. Other columns with
            the same endings, such as ``rain1`` and ``rain2``, become the covariate ``rain``.
        visits: ``"shared"``: every subject was due at every time, so a pair with no row is missing. ``"own"``: each
            subject has its own times, and only its rows were planned. ``"number"``: the same, by visit number, as
            the paper's algorithm needs. By default ``"own"`` if few subjects share a time, and otherwise ``"shared"``.
        time_order: The times from first to last, where their labels do not show it.
        complete_grid: Add a row for each missing subject–time pair that has none, so that it is filled too.

    Example:
        >>> panel = zb.make_panel(zb.datasets.corn_missing(), "larvae", subject="plot", time="week")
        >>> filled = zb.impute("larvae ~ treatment", panel).data
    """
    check_frame(data)
    if visits is not None:
        check_choice("visits", visits, VISITS)
    if wide is not None:
        if time is not None:
            raise DataError("Give either time (a long table) or wide (a column for each time), not both.")
        names = () if subject is None else key_columns("subject", subject, data)
        long = lengthen(data, wide_columns(wide, list(data.columns), names, response), names, response, time_order)
        panel = make_panel(long.data, response, subject=long.subject, time=long.time, visits=visits)
        return replace(panel, shape=long.shape)
    if subject is None or time is None:
        raise DataError("Name the columns of subjects and times, as in subject='plot', time='week'.")
    response, names = find_column(response, data.columns), key_columns("subject", subject, data)
    columns = names, key_columns("time", time, data)
    if len({response, *names, *columns[1]}) <= len(names) + len(columns[1]):
        every = listing(map(repr, (response, *names, *columns[1])))
        raise DataError(f"The response, subject and time must be different columns, not {every}.")
    require_keys(data, *columns)
    counts = as_counts(data[response])
    if np.isnan(counts).all():
        raise DataError(f"Column {response!r} has no observed count, so there is nothing to learn from.")
    who, when = group_key(data, names), time_key(data, columns[1], time_order)
    keys = pd.DataFrame({who.name: who.array, when.name: when.array})
    subject_codes, subjects = _order_subjects(who)
    places, times = order_times(when, time_order if len(columns[1]) == 1 else None)
    if pd.Index(subject_codes * len(times) + places).has_duplicates:
        raise duplicate_error(data, keys, columns, response)
    spaced = not is_factor(when) and time_order is None
    detected = visits is None and spaced and not complete_grid and look_own(subject_codes, len(times))
    layout = {
        "subject": _plain(names),
        "time": _plain(columns[1]),
        "visits": visits,
        "time_order": None if time_order is None else [label_of(time) for time in time_order],
        "complete_grid": complete_grid,
    }
    notes = (_OWN_NOTE.format(when.name, len(times), len(data)),) * detected
    visits = visits or ("own" if detected else "shared")
    if visits != "shared":
        places = visit_numbers(subject_codes, places)
        times = pd.RangeIndex(1, places.max() + 2)
    check_size(subject_codes, len(times), visits, str(who.name), str(when.name))
    rows = np.full((len(times), len(subjects)), -1)
    rows[places, subject_codes] = np.arange(len(data))
    real = as_numbers(when)[rows] if spaced and visits == "own" else None
    y = np.where(rows < 0, np.nan, counts[rows])
    panel = Panel(data.copy(), keys, keys, response, *columns, subjects, times, rows, y, real, visits, layout, notes)
    panel = _numbering_absent(panel) if (rows < 0).any() else panel
    return (with_absent_rows(panel) if complete_grid else panel).including(())


_OWN_NOTE = (
    "Column {!r} has {:,} distinct times for {:,} rows, so each subject is taken to have its own visit times, and a "
    "time with no row is no gap. If every subject was due at every time, give visits='shared' (--visits shared)."
)


def with_shared_times(panel: Panel) -> Panel:
    """For the paper's algorithm. Own times that were only detected are put on one calendar, if that is small enough."""
    if panel.visits != "own":
        return panel
    if panel.layout["visits"] is None and fits_grid(
        len(panel.data), len(panel.subjects), panel.keys[panel.time].nunique()
    ):
        return make_panel(panel.data, panel.response, **{**panel.layout, "visits": "shared"})
    raise DataError(
        f"The paper's algorithm needs times that the subjects share, and in {panel.time!r} each has its own, as with "
        "timestamps. Run it by visit number with visits='number' (--visits number), or use method='joint'."
    )


def _plain(names: tuple[str, ...]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


def _numbering_absent(panel: Panel) -> Panel:
    """The cells that have no row come after those that have one."""
    rows = panel.rows.copy()
    absent = Absent.among(rows, panel.subject, panel.time, panel.visits == "shared")
    rows.T[rows.T < 0] = np.arange(len(panel.data), rows.size)
    return replace(panel, rows=rows, absent=absent)


def with_absent_rows(panel: Panel) -> Panel:
    """The panel with a row in its data for every missing count."""
    data, absent = panel.keyed(panel.data), panel.absent
    if absent is None or not panel.lacks_rows:
        return panel
    borrowed = absent.borrow(data, data.columns.drop(panel.response))
    note = f"Added rows for {absent}."
    if by_time := [name for name in borrowed.by_time if name not in panel.time_columns]:
        note += f" Taken from other subjects at the same time: {listing(by_time)}."
    if borrowed.varying:
        note += f" Not constant within a subject, and so left blank there: {listing(borrowed.varying)}."
    data = with_blank_rows(data, borrowed)
    keys, panel = (
        data[list(panel.keys)].reset_index(drop=True),
        replace(panel, layout={**panel.layout, "complete_grid": True}),
    )
    return replace(
        panel, data=data[panel.data.columns], keys=keys, warnings=(note,), left_blank=tuple(borrowed.varying)
    )


def _order_subjects(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    codes, found = pd.factorize(column, sort=not is_factor(column))
    if not is_factor(column):
        return codes, pd.Index(found)
    keys = [natural_key(label) for label in found]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)[codes], pd.Index(found)[order]
