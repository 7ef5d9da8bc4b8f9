"""A user's file as the long table that the models need, and the way back to the file's own shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts, fault, find_column, is_factor, label_of, name_key, require_complete
from zipbridge.errors import DataError, check_choice, listing
from zipbridge.files.cells import values
from zipbridge.files.contents import ReadOptions
from zipbridge.files.read import read
from zipbridge.files.table import Table
from zipbridge.panel.times import DATE_ORDERS, as_dates, order_times
from zipbridge.panel.wide import lengthen, matching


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


@dataclass(frozen=True)
class Source:
    table: Table
    data: pd.DataFrame  # long
    response: str
    subject: str | None
    time: str | None
    count_columns: list[str]  # of the file: the response, or the wide columns
    notes: list[str]

    def restore(self, completed: pd.DataFrame, mark: bool = False, as_typed: bool = False) -> pd.DataFrame:
        """The file's table with the counts of `completed`, whose rows are those of `data` and then any added ones."""
        table, own = self.table, len(self.data)
        out = table.kept.assign(**table.spelling) if as_typed else table.kept.copy()
        if len(completed) > own:
            out = pd.concat([out, self._added_rows(completed.iloc[own:], out)])
        counts = as_counts(completed[self.response]).reshape(len(out), -1)
        imputed = np.append(self.data[self.response].isna(), [True] * (len(completed) - own)).reshape(counts.shape) > 0
        for name, column, flags in zip(self.count_columns, counts.T, imputed.T, strict=True):
            out[name] = pd.array(column, dtype="Int64")
            if mark and f"{name}_imputed" in out:
                raise DataError(
                    f"The table already has a column {name + '_imputed'!r}. Rename it, or leave out --mark."
                )
            if mark:
                out[f"{name}_imputed"] = flags
        out.attrs = table.kept.attrs
        return out

    def _added_rows(self, added: pd.DataFrame, out: pd.DataFrame) -> pd.DataFrame:
        """Rows made by complete_grid, each value spelt as it is elsewhere in the file."""
        columns = {}
        for name in out:
            known = self.data[name].dropna().drop_duplicates()
            places = pd.Index(known).get_indexer(added[name])
            columns[name] = out[name].convert_dtypes().loc[known.index].array.take(places, allow_fill=True)
        return pd.DataFrame(columns, added.index)


def load(path: Path, layout: Layout, options: ReadOptions) -> Source:
    if layout.case is not None:
        check_choice("case", layout.case, ("keep", "merge"))
    if layout.date_order is not None:
        check_choice("date order", layout.date_order, DATE_ORDERS)
    identifiers = [name for name in (layout.subject, *layout.groups) if name is not None]
    expected = [layout.response, *identifiers, *(layout.covariates or ()), *([layout.time] if layout.time else [])]
    table = read(path, options, expected, identifiers)
    frame, notes = table.frame.copy(), list(table.notes)
    wanted = {name_key(name) for name in expected}
    _refuse_unread(table, wanted, layout)
    subject, time = (
        None if name is None else find_column(name, frame.columns) for name in (layout.subject, layout.time)
    )
    if layout.wide is not None and subject is not None:
        count_columns = matching(layout.wide, list(frame.columns), subject)
    else:
        count_columns = [find_column(layout.response, frame.columns)]
    used = [name for name in frame if name in count_columns or name_key(name) in wanted or layout.covariates is None]
    for name in used:
        if problem := table.doubts.get(name) or table.cautions.get(name):
            raise problem
        if name in count_columns:
            frame[name] = pd.array(_counts(table, name), dtype="Int64")
        elif pd.api.types.infer_dtype(frame[name]) in ("string", "categorical"):
            frame[name] = _one_spelling(frame[name], layout.case)
            if name_key(name) not in map(name_key, identifiers) and name != time:
                _refuse_mistyped_numbers(frame[name], table.mark)
            if subject is not None:
                _refuse_marks(frame[name], table.kept[name])
    if layout.wide is not None and subject is not None:
        data, time, wide_notes = lengthen(frame, count_columns, subject, layout.response, layout.time_order)
        return Source(table, data, layout.response, subject, time, count_columns, notes + wide_notes)
    if time is not None:
        if time in table.codes:  # the codes give the order
            frame[time] = frame[time].cat.as_ordered()
        frame[time] = _as_times(frame[time], layout, table.mark)
    return Source(table, frame, count_columns[0], subject, time, count_columns, notes)


def _refuse_unread(table: Table, wanted: set[str], layout: Layout) -> None:
    patterns = [name_key(piece) for piece in (layout.wide or "").split(",")]
    for name, problem in table.cautions.items():
        key = name_key(name)
        is_used = key in wanted or layout.covariates is None or any(fnmatchcase(key, one) for one in patterns)
        if is_used and name not in table.frame:
            raise problem


def _counts(table: Table, name: str) -> np.ndarray:
    """Counts are the numbers behind their value labels."""
    if name in table.not_counts:
        raise table.not_counts[name]
    return as_counts(_numbers_in(table.codes.get(name, table.frame[name]), table.mark))


def _numbers_in(column: pd.Series, mark: str) -> pd.Series:
    """A text column with its numbers read, so that a message can point at the text that is not one."""
    if not is_factor(column):
        return column
    digits = {cell: values.plain_number(cell, mark) for cell in column.dropna().unique()}
    return column.astype(object).map(lambda cell: cell if digits.get(cell) is None else float(str(digits[cell])))


def _one_spelling(column: pd.Series, case: str | None) -> pd.Series:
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


def _refuse_mistyped_numbers(column: pd.Series, mark: str) -> None:
    """One typing slip would otherwise turn a measurement into a factor with a level for each value."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    labels = column.dropna().unique()
    text = [label for label in labels if not (values.plain_number(label, mark) or "").strip()]
    bad = column.isin(text).to_numpy()
    if text and len(labels) - len(text) >= 2 and bad.mean() < (0.1 if len(labels) > 10 else 0.03):
        remedy = "Correct it, or name it with --na. If the column holds groups, give each label a letter."
        raise fault(column, bad, f"{{}} is text among numbers ({listing(labels[:3], 3)})", remedy)


def _refuse_marks(column: pd.Series, kept: pd.Series) -> None:
    if (marked := (column.isna() & kept.notna() & (kept != "")).to_numpy(bool)).any():
        remedy = "Fill it in, since only the response may be missing; if it is a real label, name it with --not-na."
        raise fault(kept, marked, "{} marks a missing value", remedy)


def _as_times(column: pd.Series, layout: Layout, mark: str) -> pd.Series:
    """Numbers and dates as such; labels as a factor whose levels are in time order."""
    require_complete(column, "time")
    if is_factor(column) and not isinstance(column.dtype, pd.CategoricalDtype) and layout.time_order is None:
        labels = [label_of(label) for label in column.unique()]
        digits = [values.plain_number(label, mark) for label in labels]
        if None not in digits:
            return pd.to_numeric(column.map(dict(zip(labels, digits, strict=True))))
        if dates := as_dates(labels, column.name, layout.date_order):
            return pd.to_datetime(column.map(dict(zip(labels, dates, strict=True))))
    if not is_factor(column) and layout.time_order is None:
        return column
    codes, times = order_times(column, layout.time_order)
    return pd.Series(pd.Categorical.from_codes(codes, list(times), ordered=True), column.index, name=column.name)
