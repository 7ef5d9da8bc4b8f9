"""What a covariate is, as its observed values show: which rows share a value, and which values are unknown."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipbridge.columns import as_factor, as_numbers, is_factor
from zipbridge.errors import DataError

Unit = str  # "subject", "time", "row", or a grouping's columns in parentheses
Codes = dict[str, np.ndarray]  # for each covariate, some rows' places among its values


@dataclass(frozen=True)
class Covariate:
    """A column as codes for its distinct observed values.

    Attributes:
        name: The column.
        values: Its distinct observed values in order, with the column's own type.
        codes: Each row's place in `values`; −1 where neither the row nor another of its unit gives it.
        unit: What has one value: each subject, each time, each group or each row.
        is_factor: Whether the formula reads it as groups.
        is_ordered: Whether its values have an order. Any two values have.
        final: For each value, whether it is a state that no subject leaves; None if none is.
    """

    name: str
    values: pd.Series
    codes: np.ndarray
    unit: Unit
    is_factor: bool
    is_ordered: bool
    final: np.ndarray | None = None

    @property
    def has_gaps(self) -> bool:
        return bool((self.codes < 0).any())

    def names(self, groups: np.ndarray) -> bool:
        """Whether it is a factor with a level for each group."""
        if not self.is_factor or self.has_gaps or len(self.values) != groups.max() + 1:
            return False
        return _repeats(self.codes, groups) >= 0

    def take(self, rows: np.ndarray) -> "Covariate":
        return replace(self, codes=self.codes[rows])

    @property
    def column(self) -> pd.Series:
        return pd.Series(self.values.array.take(self.codes, allow_fill=True), name=self.name)

    def completed(self, column: pd.Series, codes: np.ndarray) -> pd.Series:
        """The original column, with its gaps given the values that `codes` name."""
        both = pd.concat([column, self.values])
        places = np.where(column.isna(), len(column) + codes, np.arange(len(column)))
        return both.iloc[places].set_axis(column.index)


def read_covariate(column: pd.Series, factor: bool, units: Mapping[Unit, np.ndarray]) -> Covariate:
    """Code a column, and carry its values over to the rows that share them, in the units where most do."""
    name, known = str(column.name), column.notna().to_numpy()
    if not known.any():
        raise DataError(
            f"The covariate {name!r} has no observed value, so it cannot be filled. Leave it out of the formula."
        )
    keys = as_factor(column[known]).codes if is_factor(column) else as_numbers(column[known])
    codes = np.full(len(column), -1)
    _, firsts, codes[known] = np.unique(keys, return_index=True, return_inverse=True)

    repeats = {unit: _repeats(codes, groups) for unit, groups in units.items()}
    unit = max((unit for unit in units if repeats[unit] >= 0), key=repeats.__getitem__, default="row")
    if unit != "row":
        codes = by_group(codes, units[unit])[units[unit]]

    ranked = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)
    return Covariate(name, column[known].iloc[firsts], codes, unit, factor, ranked or not factor or len(firsts) <= 2)


def by_group(codes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """One of each group's known codes, or −1 if it has none."""
    found = np.full(groups.max() + 1, -1)
    found[groups[codes >= 0]] = codes[codes >= 0]
    return found


def _repeats(codes: np.ndarray, groups: np.ndarray) -> int:
    """How many known values repeat another of their group; −1 if any group has two that differ."""
    shared, known = by_group(codes, groups), codes >= 0
    return int(known.sum() - (shared >= 0).sum()) if (shared[groups] == codes)[known].all() else -1
