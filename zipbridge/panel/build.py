"""`zb.make_panel`: from a table to the checked panel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_numbers, as_response, check_frame, find_column, is_factor, label_of, natural_key
from zipbridge.errors import DataError, check_choice, listing
from zipbridge.levels import find_columns
from zipbridge.panel.absent import Absent, nearest_rows, with_blank_rows
from zipbridge.panel.duplicates import duplicate_error
from zipbridge.panel.keys import Names, free_name, group_key, optional_columns, require_keys, time_key
from zipbridge.panel.panel import Panel, Places
from zipbridge.panel.times import order_times
from zipbridge.panel.until import last_places, refuse_later_counts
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
    until: str | None = None,
    proportions: bool = False,
) -> Panel:
    """Check and arrange a table once. The functions that impute take the result in place of their `data`.

    Args:
        data: A row for each subject and time; with `wide`, a row for each subject.
        response: The column of counts; with `wide`, a name for them.
        subject: The column that names the subject, or a list of them. A wide table needs none. With no `time`
            either, each row stands alone.
        time: The column of times, which are numbers, dates or labels; or a list such as ``["year", "month"]``.
            Without it a subject's rows are subsamples, in no order.
        wide: In place of `time`, the columns of counts: a list, or a pattern such as ``"week*"``. Other columns with
            the same endings, such as ``rain1`` and ``rain2``, become the covariate ``rain``.
        visits: ``"shared"``: every subject was due at every time, so a pair with no row is missing. ``"own"``: each
            subject has its own times, and only its rows were planned. ``"number"``: the same, by visit number, as
            the paper's algorithm needs. ``"subsamples"``: as ``"own"``, with any number of rows at a time.
            ``"none"``: the rows, or a wide table's columns, are subsamples in no order. By default ``"none"`` if
            there is no time, ``"own"`` if few subjects share a time, and otherwise ``"shared"``.
        time_order: The times from first to last, where their labels do not show it.
        complete_grid: Add a row for each missing subject–time pair that has none, so that it is filled too.
        until: A column with the last time at which each subject could be counted, blank if it was there to the end.
            Later times are not gaps.
        proportions: The response holds proportions or percentages, for ``family="beta"``.

    Example:
        >>> panel = zb.make_panel(zb.datasets.corn_missing(), "larvae", subject="plot", time="week")
        >>> filled = zb.impute("larvae ~ treatment", panel).data
    """
    check_frame(data)
    if visits is not None:
        check_choice("visits", visits, VISITS)
    if wide is not None:
        if time is not None:
            raise DataError(
                "Give either time= (--time), for a table with a row for each time, or wide= (--wide), for one with a "
                "column for each time; not both."
            )
        names = optional_columns("subject", subject, data)
        spread = wide_columns(wide, list(data.columns), names, response)
        long = lengthen(data, spread, names, response, time_order, proportions)
        same: dict[str, Any] = {"visits": visits, "until": until, "proportions": proportions}
        panel = make_panel(long.data, response, subject=long.subject, time=long.time, **same)
        return replace(panel, shape=long.shape)
    response = find_column(response, data.columns)
    columns = optional_columns("subject", subject, data), optional_columns("time", time, data)
    if visits == "none":  # the time, or the wide table's columns, only number the subsamples
        columns = columns[0], ()
    _check_roles(response, *columns)
    _check_time_options(bool(columns[1]), visits, time_order=time_order, until=until)
    require_keys(data, *columns)
    counts = as_response(data[response], proportions)
    if np.isnan(counts).all():
        raise DataError(f"Column {response!r} has no observed count, so there is nothing to learn from.")
    layout = {
        "subject": _plain(columns[0]),
        "time": _plain(columns[1]),
        "visits": visits,
        "time_order": None if time_order is None else [label_of(time) for time in time_order],
        "complete_grid": complete_grid,
    }
    if proportions:
        layout["proportions"] = True
    keys, subjects, times, places = _index(data, *columns, time_order)
    when = keys.iloc[:, 1]
    spaced = not is_factor(when) and time_order is None
    last = np.full(len(subjects), len(times) - 1)
    if until is not None:
        (layout["until"],) = (until,) = find_columns([until], data.columns.drop(response))
        last = last_places(data[until], places.subjects, times, spaced)
        refuse_later_counts(data[response], places.times > last[places.subjects], until)
    is_due = places.times <= last[places.subjects]

    notes, visits = tuple[str, ...](), visits if columns[1] else "none"
    in_one_line = visits in ("none", "subsamples")
    if in_one_line:
        rows = np.arange(len(data))[None]
    else:
        if pd.Index(places.subjects * len(times) + places.times).has_duplicates:
            raise duplicate_error(data, keys, columns, response)
        if visits is None and spaced and not complete_grid and look_own(places.subjects, len(times)):
            notes, visits = (_OWN_NOTE.format(when.name, len(times), len(data)),), "own"
        rows = _grid_of_rows(places, visits or "shared", *map(str, keys.columns))
    visits = visits or "shared"
    planned = np.arange(len(times))[:, None] <= last if visits == "shared" else (rows >= 0) & is_due[rows]
    panel = Panel(
        data.copy(),
        keys,
        keys,
        response,
        *columns,
        subjects,
        pd.RangeIndex(1, len(rows) + 1) if visits in ("own", "number") else times,
        rows,
        y=np.where(rows < 0, np.nan, counts[rows]),
        planned=planned,
        when=as_numbers(when)[rows] if spaced and visits == "own" else None,
        visits=visits,
        layout=layout,
        warnings=notes,
        places=places if in_one_line else None,
    )
    panel = _numbering_absent(panel)
    return (with_absent_rows(panel) if complete_grid else panel).including(())


def _check_roles(response: str, subject: tuple[str, ...], time: tuple[str, ...]) -> None:
    if time and not subject:
        raise DataError(
            "Name the subject that was counted at each time, as in subject='plot' (--subject plot). If every row is "
            "of another subject, name no time either, and put the time in the formula."
        )
    if len({response, *subject, *time}) <= len(subject) + len(time):
        every = listing(map(repr, (response, *subject, *time)))
        raise DataError(f"The response, subject and time must be different columns, not {every}.")


def _check_time_options(has_time: bool, visits: str | None, **options: object) -> None:
    options["visits"] = None if visits in ("none", "subsamples") else visits
    if not has_time and (given := [name for name, value in options.items() if value is not None]):
        raise DataError(f"{given[0]}= (--{given[0].replace('_', '-')}) needs the column of times: give time= (--time).")


def _index(
    data: pd.DataFrame, subject: tuple[str, ...], time: tuple[str, ...], time_order: Sequence[Any] | None
) -> tuple[pd.DataFrame, pd.Index, pd.Index, Places]:
    """Each row's keys, the distinct subjects and times, and each row's places among those."""
    if subject:
        who = group_key(data, subject)
    else:
        numbered = pd.api.types.is_integer_dtype(data.index) and data.index.is_unique
        who = pd.Series(data.index if numbered else np.arange(1, len(data) + 1), name=free_name("row", data))
    if time:
        when = time_key(data, time, time_order)
        time_codes, times = order_times(when, time_order if len(time) == 1 else None)
    else:
        when = pd.Series(np.full(len(data), np.nan), name=free_name("time", data))
        time_codes, times = np.zeros(len(data), np.intp), pd.Index(["all"])
    subject_codes, subjects = _order_subjects(who)
    keys = pd.DataFrame({who.name: who.array, when.name: when.array})
    return keys, subjects, times, Places(time_codes, subject_codes)


def _grid_of_rows(places: Places, visits: str, subject: str, time: str) -> np.ndarray:
    """The position of the row at each time, or visit number, and subject; -1 where there is none."""
    lines = places.times if visits == "shared" else visit_numbers(places.subjects, places.times)
    check_size(places.subjects, int(lines.max()) + 1, visits, subject, time)
    rows = np.full((lines.max() + 1, places.subjects.max() + 1), -1)
    rows[lines, places.subjects] = np.arange(len(lines))
    return rows


_OWN_NOTE = (
    "Column {!r} has {:,} distinct times for {:,} rows, so each subject is taken to have its own visit times, and a "
    "time with no row is no gap. If every subject was due at every time, give visits='shared' (--visits shared)."
)


def with_shared_times(panel: Panel) -> Panel:
    """For the paper's algorithm. Own times that were only detected are put on one calendar, if that is small enough."""
    if panel.visits == "none":
        raise DataError(
            "The paper's algorithm predicts each time from the earlier ones, so it needs the columns of subjects and "
            "times, as in subject='plot', time='week' (--subject, --time). If the study has no times, use the joint "
            "model: method='joint', or multiple_impute."
        )
    if panel.visits == "subsamples":
        raise DataError(
            f"The paper's algorithm needs one count for each subject and time, and in {panel.time!r} a subject has "
            "several. Use the joint model: method='joint', or multiple_impute."
        )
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


def _plain(names: tuple[str, ...]) -> str | list[str] | None:
    return names[0] if len(names) == 1 else list(names) or None


def _numbering_absent(panel: Panel) -> Panel:
    """The cells that have no row come after those that have one, the planned ones first."""
    rows, planned, size, absent, lenders = panel.rows.copy(), panel.planned, len(panel.data), None, None
    if (lacking := (rows < 0) & planned).any():
        absent = Absent.among(rows, planned, panel.subject, panel.time)
        rows.T[lacking.T] = size + np.arange(lacking.sum())
        size += int(lacking.sum())
    rows.T[rows.T < 0] = np.arange(size, rows.size)
    if not planned.all():
        nearest, lenders = nearest_rows(np.where(planned, rows, -1)), np.empty(rows.size, np.intp)
        lenders[rows] = np.where(nearest < 0, rows[planned][0], nearest)
    return replace(panel, rows=rows, absent=absent, lenders=lenders)


def with_absent_rows(panel: Panel) -> Panel:
    """The panel with a row in its data for every missing count."""
    data, absent = panel.keyed(panel.data), panel.absent
    if absent is None or not panel.lacks_rows:
        return panel
    borrowed = absent.borrow(data, data.columns.drop(panel.response))
    note = f"Added rows for {absent}."
    if by_time := [name for name in borrowed.by_time if name not in (panel.time, *panel.time_columns)]:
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
