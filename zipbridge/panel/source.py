"""A user's file as the long table that the models need, and the way back to the file's own shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path

import pandas as pd

from zipbridge.columns import find_column, is_factor, name_key
from zipbridge.errors import DataError, check_choice
from zipbridge.files.contents import ReadOptions
from zipbridge.files.read import read
from zipbridge.files.table import Table
from zipbridge.levels import find_columns, split_names
from zipbridge.panel.restore import restore
from zipbridge.panel.times import DATE_ORDERS
from zipbridge.panel.typed import (
    as_numbers_or_dates,
    as_times,
    counts_in,
    numbers_in,
    one_spelling,
    refuse_marks,
    refuse_mistyped_numbers,
)
from zipbridge.panel.visits import time_since_last
from zipbridge.panel.wide import lengthen, wide_columns


@dataclass(frozen=True)
class Layout:
    """What the user said about the file's columns."""

    response: str
    covariates: Sequence[str] | None  # None: every other column
    subject: str | None = None
    time: str | None = None
    wide: str | None = None
    groups: Sequence[str] = ()  # more identifiers, such as a cluster
    time_order: Sequence[str] | None = None
    date_order: str | None = None
    case: str | None = None
    since_last: str | None = None  # a name for the time since the last visit
    start: str | None = None
    until: str | None = None
    fills_gaps: bool = False  # said where there is no subject to show it
    proportions: bool = False  # the response need not be whole


@dataclass(frozen=True)
class Source:
    table: Table
    data: pd.DataFrame  # long
    response: str
    subject: list[str]
    time: list[str]
    groups: list[list[str]]  # the columns of each of the layout's groups
    sources: dict[str, list[str]]  # the file's columns behind the response, then behind each covariate
    notes: list[str]
    proportions: bool = False

    def restore(self, incomplete: pd.DataFrame, completed: pd.DataFrame, mark: bool, as_typed: bool) -> pd.DataFrame:
        """The file's table with the gaps that `completed` fills. Both have the rows of `data`, then any added ones."""
        table = self.table
        out = table.kept.assign(**table.spelling) if as_typed else table.kept.copy()
        out = restore(out, len(self.data), incomplete, completed, self.sources, mark, self.proportions)
        out.attrs = table.kept.attrs
        return out


def load(path: Path, layout: Layout, options: ReadOptions) -> Source:
    if layout.case is not None:
        check_choice("case", layout.case, ("keep", "merge"))
    if layout.date_order is not None:
        check_choice("date order", layout.date_order, DATE_ORDERS)
    identifiers = [name for text in (layout.subject, *layout.groups) if text for name in (text, *split_names(text))]
    expected = [
        layout.response,
        *identifiers,
        *(layout.covariates or ()),
        *filter(None, [layout.until]),
        *{layout.time or "", *split_names(layout.time)} - {""},
    ]
    table = read(path, options, list(dict.fromkeys(expected)), identifiers)
    wanted = {name_key(name) for name in expected}
    _refuse_unread(table, wanted, layout)
    frame, notes = table.frame.copy(), list(table.notes)
    subject, time, *groups = (
        find_columns(split_names(text, frame.columns), frame.columns)
        for text in (layout.subject, layout.time, *layout.groups)
    )
    if layout.wide is None:
        response = _response(layout, frame)
        wide = {response: [response]}
    else:
        response = layout.response
        wide = wide_columns(layout.wide, list(frame.columns), subject, response, layout.covariates or ())
    until = None if layout.until is None else find_column(layout.until, frame.columns)
    keys, spread = {*subject, *time, *chain(*groups)}, set(chain(*wide.values()))
    used = [name for name in frame if name in spread or name_key(name) in wanted or layout.covariates is None]
    for name in used:
        if problem := table.doubts.get(name) or table.cautions.get(name):
            raise problem
        if name in wide[response] and layout.proportions:
            frame[name] = numbers_in(table.codes.get(name, frame[name]), table.mark)
        elif name in wide[response]:
            frame[name] = pd.array(counts_in(table, name), dtype="Int64")
        elif pd.api.types.infer_dtype(frame[name]) in ("string", "categorical"):
            frame[name] = one_spelling(frame[name], layout.case)
            if name not in keys:
                refuse_mistyped_numbers(frame[name], table.mark)
            if subject or layout.wide or layout.fills_gaps:
                refuse_marks(frame[name], table.kept[name], name in keys, options.na)
    sources = wide | {name: [name] for name in used if name not in keys | spread | {until}}
    if layout.wide is not None:
        frame, subject, wide_time, shape = lengthen(
            frame, wide, subject, response, layout.time_order, layout.proportions
        )
        time, notes = [wide_time], notes + shape.notes
    else:
        for name in time:
            column = frame[name].cat.as_ordered() if name in table.codes else frame[name]  # the codes give the order
            order = layout.time_order if len(time) == 1 else None  # for several columns the panel sorts it out
            frame[name] = as_times(column, table.mark, order, layout.date_order, len(time) == 1)
    if until is not None and len(time) == 1 and not is_factor(frame[time[0]]):
        frame[until] = as_numbers_or_dates(frame[until], table.mark, layout.date_order)
    if layout.since_last is not None:
        if name_key(layout.since_last) in map(name_key, frame.columns):
            raise DataError(f"The table already has a column {layout.since_last!r}. Give --since-last a new name.")
        frame[layout.since_last] = time_since_last(frame, subject=subject, time=time, start=layout.start).array
    return Source(table, frame, response, subject, time, groups, sources, notes, layout.proportions)


def _response(layout: Layout, frame: pd.DataFrame) -> str:
    try:
        return find_column(layout.response, frame.columns)
    except DataError as error:
        if layout.time is not None:
            raise
        raise DataError(f'{error} If the counts have a column for each time, name those: --wide "week*".') from None


def _refuse_unread(table: Table, wanted: set[str], layout: Layout) -> None:
    patterns = [name_key(piece) for piece in (layout.wide or "").split(",")]
    for name, problem in table.cautions.items():
        key = name_key(name)
        is_used = key in wanted or layout.covariates is None or any(fnmatchcase(key, one) for one in patterns)
        if is_used and name not in table.frame:
            raise problem
