"""Factors made from value labels, as Stata, SPSS and haven have them, which keep the number behind each level."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


class ValueLabel(str):
    """A level that knows its number. Unlike a table's attributes, a level survives every selection and join."""

    number: float


def labelled_levels(labels: Iterable[str], numbers: Iterable[float]) -> pd.Index:
    levels = [ValueLabel(label) for label in labels]
    for level, number in zip(levels, numbers, strict=True):
        level.number = float(number)
    return pd.Index(levels, dtype=object)


def level_numbers(column: pd.Series) -> dict[str, float]:
    """The number behind each level; none unless every level has one."""
    levels = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else ()
    if not all(isinstance(level, ValueLabel) for level in levels):
        return {}
    return {str(level): level.number for level in levels}


def numbers_behind(column: pd.Series, numbers: dict[str, float]) -> np.ndarray:
    """The column's labels as their numbers, with NaN for any other value."""
    places = pd.Index(list(numbers), dtype=object).get_indexer(column.astype(object))
    return np.array([*numbers.values(), np.nan])[places]
