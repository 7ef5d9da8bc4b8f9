"""The key that one column or several make: a subject such as cultivar with block, or a time such as year with month."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import composed, is_factor, label_of, require_complete
from zipbridge.errors import DataError, listing
from zipbridge.levels import distinct_values, find_columns
from zipbridge.panel.times import order_times

Names = str | Sequence[str]


def key_columns(role: str, names: object, data: pd.DataFrame) -> tuple[str, ...]:
    if not isinstance(names, str | list | tuple) or (not isinstance(names, str) and not names):
        raise DataError(f"{role} must be the name of a column or a list of them, not {type(names).__name__}.")
    return tuple(find_columns(names, data.columns))


def optional_columns(role: str, names: object, data: pd.DataFrame) -> tuple[str, ...]:
    """None, or an empty list, names no column."""
    unnamed = names is None or (isinstance(names, list | tuple) and not names)
    return () if unnamed else key_columns(role, names, data)


def free_name(name: str, data: pd.DataFrame) -> str:
    """One that the table does not have."""
    while name in data.columns:
        name += "_"
    return name


def key_name(names: Sequence[str], data: pd.DataFrame) -> str:
    """Several columns get a name that the table does not have."""
    return names[0] if len(names) == 1 else free_name(":".join(names), data)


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
