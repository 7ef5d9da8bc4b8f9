"""The rows that a mean averages over, each given every level in turn."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import as_numbers, is_factor, label_of, with_columns
from zipbridge.errors import DataError, listing
from zipbridge.formula.design import Coding, Design
from zipbridge.formula.expressions import evaluate
from zipbridge.levels import distinct_values, find_columns, find_level
from zipbridge.limits import MAX_MEANS
from zipbridge.model.specification import Specification

_NUMBERS_AT_ONCE = 10_000_000
_MOST_NUMBERS = 5_000_000_000


class ReferenceGrid(NamedTuple):
    """Which means are wanted."""

    levels: pd.DataFrame  # a row for each mean, the first column running slowest
    fixed: pd.DataFrame  # one row, with the covariates that are held at a value

    @classmethod
    def of(cls, spec: Specification, by: str | Sequence[str], at: Mapping[str, Any] | None) -> "ReferenceGrid":
        if at is not None and not isinstance(at, Mapping):
            raise DataError("at must map columns to values, such as at={'days': 1}.")
        names, fixed = _in_model(spec, by), dict[str, pd.Series]()
        axes = {name: _levels(spec, name) for name in names}
        for name, values in zip(_in_model(spec, list(at or ())), (at or {}).values(), strict=True):
            chosen = _chosen(spec, name, list(values) if pd.api.types.is_list_like(values) else [values])
            if name not in axes and len(chosen) != 1:
                raise DataError(f"at gives {name!r} {len(chosen)} values. Give it one, or ask for means by it too.")
            (axes if name in axes else fixed)[name] = chosen
        if not 0 < (size := math.prod(map(len, axes.values()))) <= MAX_MEANS:
            raise DataError(
                f"That asks for {size:,} means of {listing(names)}; there may be from 1 to {MAX_MEANS:,}. "
                "Choose some values with at= (--at)."
            )
        places = np.indices([len(axis) for axis in axes.values()]).reshape(len(axes), size)
        levels = {name: axis.array.take(place) for (name, axis), place in zip(axes.items(), places, strict=True)}
        return cls(pd.DataFrame(levels, range(size)), pd.DataFrame(fixed, [0]))


@dataclass(frozen=True)
class Population:
    """The distinct rows of a table's other covariates, with their shares."""

    coding: Coding
    levels: pd.DataFrame  # with the fixed covariates too
    known: np.ndarray  # whether the model has each level; only those are in the designs
    patterns: pd.DataFrame
    shares: np.ndarray
    clusters: np.ndarray | None  # each pattern's, where they are kept apart; −1 if it has no fitted row

    @classmethod
    def of(cls, spec: Specification, grid: ReferenceGrid, by_cluster: bool) -> "Population":
        """Rows whose count is missing belong too, if the model can predict them."""
        coding, data = spec.coding, spec.data
        levels = grid.levels.assign(**{name: one.array.repeat(len(grid.levels)) for name, one in grid.fixed.items()})
        fitted = data[coding.formula.covariates].iloc[[int(spec.used.argmax())] * len(levels)].reset_index(drop=True)
        known = _predictable(coding, with_columns(fitted, levels))
        weights = np.ones(len(data)) if spec.weights is None else np.nan_to_num(as_numbers(data[spec.weights]))
        rows = (weights > 0) & (spec.used if spec.used.all() else spec.used | _predictable(coding, data))
        others = data.loc[rows, [name for name in coding.formula.covariates if name not in levels]]
        keys = [pd.factorize(column)[0] for _, column in others.items()]
        if by_cluster:
            keys.append(pd.Index(data[spec.cluster][spec.used].unique()).get_indexer(data[spec.cluster][rows]))
        codes = np.zeros(len(others), np.intp)
        for key in keys:
            codes = pd.factorize(codes * (key.max() + 2) + key + 1)[0]
        firsts = np.unique(codes, return_index=True)[1]
        if len(firsts) * len(levels) * len(coding.names) > _MOST_NUMBERS:
            raise DataError(
                f"{len(levels):,} means over {len(firsts):,} distinct rows are too many to compute. "
                "Hold some covariates at a value with at= (--at)."
            )
        shares = np.bincount(codes, weights[rows]) / weights[rows].sum()
        return cls(coding, levels, known, others.iloc[firsts], shares, keys[-1][firsts] if by_cluster else None)

    def designs(self) -> Iterable[tuple[np.ndarray, Design]]:
        """Runs of the levels, each with the design of every pattern at each of them."""
        return self._only_design if len(self._runs) == 1 else ((run, self._design(run)) for run in self._runs)

    @cached_property
    def _runs(self) -> list[np.ndarray]:
        known, each = np.flatnonzero(self.known), _NUMBERS_AT_ONCE // (len(self.shares) * len(self.coding.names)) + 1
        return [known[first : first + each] for first in range(0, len(known), each)]

    @cached_property
    def _only_design(self) -> list[tuple[np.ndarray, Design]]:
        return [(run, self._design(run)) for run in self._runs]

    def _design(self, run: np.ndarray) -> Design:
        patterns = self.patterns.iloc[np.tile(np.arange(len(self.shares)), len(run))].reset_index(drop=True)
        return self.coding.apply(with_columns(patterns, self.levels.iloc[run.repeat(len(self.shares))]))


def _predictable(coding: Coding, table: pd.DataFrame) -> np.ndarray:
    """The rows with every covariate, some exposure, and only the levels that were fitted."""
    good = table[coding.formula.covariates].notna().all(axis=1).to_numpy(copy=True)
    complete, rows = table[good], np.flatnonzero(good)
    for variable in coding.formula.variables:
        value = evaluate(variable, complete, coding.memory)
        if isinstance(value, pd.Categorical):
            good[rows] &= value.isin(coding.levels[variable])
        else:
            good[rows] &= np.isfinite(np.atleast_2d(value)).all(axis=0)
    return good


def _in_model(spec: Specification, names: str | Sequence[str]) -> list[str]:
    formula = spec.coding.formula
    try:
        return find_columns(names, formula.covariates)
    except DataError as error:
        if not formula.covariates:
            raise DataError(f"The model {formula.text()} has no covariate, so it cannot use {names!r}.") from None
        raise DataError(f"The model {formula.text()} can answer only for its own covariates. {error}") from None


def _levels(spec: Specification, name: str) -> pd.Series:
    """In the model's order, where it has one, so that its reference level comes first."""
    values = distinct_values(spec.data[name])[1]
    labels = [label_of(value) for value in values]
    for variable, levels in spec.coding.levels.items():
        if variable.columns == [name] and sorted(levels) == sorted(labels):
            return values.iloc[[labels.index(level) for level in levels]]
    return values


def _chosen(spec: Specification, name: str, values: list[Any]) -> pd.Series:
    """A factor's own levels; any numbers or dates for another column."""
    column = spec.data[name]
    if is_factor(column) or any(variable.tokens[-2:-1] == (("column", name),) for variable in spec.coding.levels):
        levels = _levels(spec, name)
        return levels.iloc[[find_level(value, levels, name) for value in values]].reset_index(drop=True)
    try:
        if pd.api.types.is_datetime64_any_dtype(column) or pd.api.types.is_timedelta64_dtype(column):
            return pd.Series(values).astype(column.dtype)
        return pd.to_numeric(pd.Series(values))
    except (TypeError, ValueError):
        raise DataError(f"at gives {name!r} the value {listing(map(repr, values))}, which it cannot hold.") from None
