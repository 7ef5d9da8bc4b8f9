"""The rows that a mean averages over, each given every level in turn."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zipbridge.columns import as_numbers, with_columns
from zipbridge.errors import DataError
from zipbridge.formula.derived import follow
from zipbridge.formula.design import Coding, Design
from zipbridge.formula.expressions import evaluate
from zipbridge.model.answers.grid import ReferenceGrid, with_fixed
from zipbridge.model.specification import Specification

_NUMBERS_AT_ONCE = 10_000_000
_MOST_NUMBERS = 5_000_000_000


@dataclass(frozen=True)
class Population:
    """The distinct rows of a table's other covariates, its *patterns*, with their shares.

    A level's rows are each of its cells with each pattern. Without nested factors it has one cell.
    """

    coding: Coding
    grid: ReferenceGrid
    settings: pd.DataFrame  # the covariates that each cell of each level sets
    known: np.ndarray  # whether the model has each level; only those are in the designs
    patterns: pd.DataFrame
    shares: np.ndarray
    clusters: np.ndarray | None  # each pattern's, where they are kept apart; −1 if it has no fitted row

    @classmethod
    def of(cls, spec: Specification, grid: ReferenceGrid, by_cluster: bool) -> "Population":
        """Rows whose count is missing belong too, if the model can predict them."""
        coding, data, cells = spec.coding, spec.data, grid.cells
        covariates = coding.formula.covariates
        levels = with_fixed(grid.levels, grid.fixed).filter(covariates)
        settings = with_columns(_repeated(levels, cells.weights.shape[1]), cells.values)
        fitted = _repeated(data[covariates].iloc[[int(spec.used.argmax())]], len(settings))
        predictable = _predictable(coding, with_columns(fitted, settings)).reshape(cells.weights.shape)
        known = np.asarray(predictable.all(axis=1) & cells.weights.any(axis=1))

        weights = np.ones(len(data)) if spec.weights is None else np.nan_to_num(as_numbers(data[spec.weights]))
        rows = (weights > 0) & (spec.used if spec.used.all() else spec.used | _predictable(coding, data))
        others = data.loc[rows, [name for name in covariates if name not in settings and name not in grid.averaged]]
        keys = [pd.factorize(column)[0] for _, column in others.items()]
        if by_cluster := by_cluster and cells.clusters is None:
            keys.append(pd.Index(data[spec.cluster][spec.used].unique()).get_indexer(data[spec.cluster][rows]))
        codes = np.zeros(len(others), np.intp)
        for key in keys:
            codes = pd.factorize(codes * (key.max() + 2) + key + 1)[0]
        firsts, values = np.unique(codes, return_index=True)[1], len(grid.averaged)
        if len(firsts) * values * len(settings) * len(coding.names) > _MOST_NUMBERS:
            raise DataError(
                f"{len(levels):,} means over {len(firsts) * values:,} distinct rows are too many to compute. "
                "Hold some covariates at a value with at= (--at)."
            )
        patterns = with_columns(_repeated(others.iloc[firsts], values), _tiled(grid.averaged, len(firsts)))
        shares = (np.bincount(codes, weights[rows]) / weights[rows].sum()).repeat(values) / values
        clusters = keys[-1][firsts].repeat(values) if by_cluster else None
        return cls(coding, grid, settings, known, patterns, shares, clusters)

    def rows(self, levels: np.ndarray) -> pd.DataFrame:
        """Those of these levels: by level, then cell, then pattern."""
        cells = self.grid.cells.weights.shape[1]
        settings = self.settings.iloc[(levels[:, None] * cells + np.arange(cells)).ravel()]
        rows = with_columns(_tiled(self.patterns, len(settings)), _repeated(settings, len(self.patterns)))
        return follow(self.grid.followers, rows)

    def row_shares(self, levels: np.ndarray) -> np.ndarray:
        """By level, cell and pattern. Each level's add up to 1."""
        return self.grid.cells.weights[levels][:, :, None] * self.shares

    def row_clusters(self, levels: np.ndarray) -> np.ndarray | None:
        """By level, cell and pattern, where the clusters are kept apart."""
        own = self.grid.cells.clusters
        clusters = self.clusters if own is None else own[levels][:, :, None]
        return None if clusters is None else np.broadcast_to(clusters, self.row_shares(levels).shape)

    def designs(self) -> Iterable[tuple[np.ndarray, Design]]:
        """Runs of the levels, each with the design of its rows."""
        return self._only_design if len(self._runs) == 1 else map(self._with_design, self._runs)

    @cached_property
    def _runs(self) -> list[np.ndarray]:
        known, numbers = np.flatnonzero(self.known), self.row_shares(np.zeros(1, int)).size * len(self.coding.names)
        each = _NUMBERS_AT_ONCE // numbers + 1
        return [known[first : first + each] for first in range(0, len(known), each)]

    @cached_property
    def _only_design(self) -> list[tuple[np.ndarray, Design]]:
        return list(map(self._with_design, self._runs))

    def _with_design(self, run: np.ndarray) -> tuple[np.ndarray, Design]:
        return run, self.coding.apply(self.rows(run))


def _repeated(table: pd.DataFrame, times: int) -> pd.DataFrame:
    return table.iloc[np.arange(len(table)).repeat(times)].reset_index(drop=True)


def _tiled(table: pd.DataFrame, times: int) -> pd.DataFrame:
    return table.iloc[np.tile(np.arange(len(table)), times)].reset_index(drop=True)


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
