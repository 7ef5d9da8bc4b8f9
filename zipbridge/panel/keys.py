"""The key that one column or several make: a subject such as cultivar with block, or a time such as year with month."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import composed, is_factor, label_of, require_complete
from zipbridge.errors import DataError, listing
from zipbridge.levels import distinct_values, find_columns
from zipbridge.panel.times import order_times

Names = str | Sequence[str]
_MOST_TRIED = 12  # columns, in pairs, when no single one tells duplicates apart


def key_columns(role: str, names: object, data: pd.DataFrame) -> tuple[str, ...]:
    if not isinstance(names, str | list | tuple) or (not isinstance(names, str) and not names):
        raise DataError(f"{role} must be the name of a column or a list of them, not {type(names).__name__}.")
    return tuple(find_columns(names, data.columns))


def key_name(names: Sequence[str], data: pd.DataFrame) -> str:
    """Several columns get a name that the table does not have."""
    name = ":".join(names)
    while len(names) > 1 and name in data.columns:
        name += "_"
    return name


def group_key(data: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    """Equal where the columns are all equal, and missing where any is."""
    if len(names) > 1:
        return _joined(data, names, [distinct_values(data[name])[0] for name in names])
    column = data[names[0]]
    labels = column.unique() if is_factor(column) else ()
    respelt = {label: composed(label) for label in labels if isinstance(label, str) and label != composed(label)}
    return column.astype(object).replace(respelt) if respelt else column


def time_key(data: pd.DataFrame, names: Sequence[str], order: Sequence[Any] | None) -> pd.Series:
    """Several columns become labels in order: by the year if one holds years, then by the others as given."""
    if len(names) == 1:
        return group_key(data, names)
    ranked = sorted(names, key=lambda name: not _holds_years(data[name]))
    listed = set(map(label_of, order or ()))
    places = []
    for name in ranked:
        own_order = order if listed & set(map(label_of, data[name].unique())) else None
        places.append(order_times(data[name], own_order, _holds_years(data[ranked[0]]))[0])
    return _joined(data, ranked, places).cat.as_ordered().rename(key_name(names, data))


def require_keys(data: pd.DataFrame, subject: Sequence[str], time: Sequence[str]) -> None:
    for role, names in (("subject", subject), ("time", time)):
        for name in names:
            require_complete(data[name], role)


def duplicate_error(data: pd.DataFrame, keys: pd.DataFrame, names: Sequence[Sequence[str]], response: str) -> DataError:
    """`keys` has the subject and the time of each row, and `names` the columns of each."""
    pairs = keys.groupby([pd.factorize(column)[0] for _, column in keys.items()], sort=False).ngroup().to_numpy()
    second = int(pd.Index(pairs).duplicated().argmax())
    first = int((pairs == pairs[second]).argmax())
    (subject, who), (time, when) = ((name, label_of(column.iloc[first])) for name, column in keys.items())
    found = (
        f"Rows {data.index[first]} and {data.index[second]} are duplicates: both have {subject} {who} at {time} {when}."
    )
    telling = _telling(data.drop(columns=[response, *names[0], *names[1]]), pairs)
    if not telling:
        return DataError(f"{found} No other column tells such rows apart: keep one, or add a column that does.")
    subjects, times = ([*own, *telling[0]] for own in names)
    return DataError(
        f"{found} Such rows are told apart by {' or by '.join(' with '.join(map(repr, one)) for one in telling)}. "
        f"If that is part of the subject, give --subject {','.join(subjects)} (subject={subjects}); "
        f"if of the time, --time {','.join(times)}."
    )


def _telling(others: pd.DataFrame, pairs: np.ndarray) -> list[tuple[str, ...]]:
    """Up to three columns, or pairs of them, that leave no duplicate. Those with few values are likelier meant."""
    codes = {name: pd.factorize(column)[0] for name, column in others.items() if isinstance(name, str)}
    names = sorted((name for name in codes if codes[name].min() >= 0), key=lambda name: codes[name].max())
    few = [name for name in names if 2 * codes[name].max() < len(pairs)]
    for tried in (combinations(few, 1), combinations(few[:_MOST_TRIED], 2), combinations(names, 1)):
        apart = [one for one in tried if pd.MultiIndex.from_arrays([pairs, *map(codes.get, one)]).is_unique]
        if apart:
            return apart[:3]
    return []


def _joined(data: pd.DataFrame, names: Sequence[str], places: Sequence[np.ndarray]) -> pd.Series:
    known, codes = np.min(places, axis=0) >= 0, np.zeros(len(data), np.int64)
    for place in places:
        codes = pd.factorize(codes * (place.max() + 2) + place + 1, sort=True)[0]
    present, firsts = np.unique(codes[known], return_index=True)
    parts = [[label_of(value) for value in data[name].iloc[np.flatnonzero(known)[firsts]]] for name in names]
    labels = [":".join(row) for row in zip(*parts, strict=True)]
    if len(set(labels)) < len(labels):  # as with "a:b", "c" and "a", "b:c"
        labels = [listing(map(repr, row), len(row)) for row in zip(*parts, strict=True)]
    key = pd.Categorical.from_codes(np.where(known, np.searchsorted(present, codes), -1), labels)
    return pd.Series(key, data.index, name=key_name(names, data))


def _holds_years(column: pd.Series) -> bool:
    return all(label.isdigit() and 1700 <= int(label) <= 2200 for label in map(label_of, column.unique()))
