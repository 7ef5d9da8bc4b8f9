"""Working correlations, with the moment estimates of geepack (Yan and Fine 2004).

With Pearson residuals r and weights w, the scale is φ = Σ w r² / Σ w. The correlation ρ minimises
Σ w w' (r r' / φ − ρ^lag)² over the pairs of rows in a group. Every exchangeable lag is 1.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from zipbridge.model.gee.strata import GroupSums

MARGIN = 1e-3  # ρ stays this share of the way inside the range in which the matrix can be inverted
_TINY = 1e-300


class Working(NamedTuple):
    scale: float
    correlation: float
    at_limit: bool


class Correlation(ABC):
    name: ClassVar[str]

    def __init__(self, groups: np.ndarray, waves: np.ndarray | None = None) -> None:
        """`waves` are the places of the rows' times among all times."""
        self.groups, self.waves = GroupSums(np.unique(groups, return_inverse=True)[1]), waves

    def on_rows(self, chosen: np.ndarray) -> "Correlation":
        return type(self)(self.groups.codes[chosen], None if self.waves is None else self.waves[chosen])

    def estimate(self, residuals: np.ndarray, weights: np.ndarray) -> Working:
        scale = float(weights @ residuals**2 / max(weights.sum(), _TINY))
        found = self._fitted(weights * residuals / np.sqrt(max(scale, _TINY)), weights)
        kept = min(max(found, self._lowest * (1 - MARGIN)), 1 - MARGIN)
        return Working(scale, kept, kept != found)

    @property
    def _lowest(self) -> float:
        return -1.0

    @abstractmethod
    def _fitted(self, weighted: np.ndarray, weights: np.ndarray) -> float:
        """ρ, from the standardised residuals times their weights."""

    @abstractmethod
    def whiten(self, columns: np.ndarray, correlation: float) -> np.ndarray:
        """Columns whose cross-products are those of the given ones in the inverse of the correlation matrix."""


class Exchangeable(Correlation):
    name = "exchangeable"

    @property
    def _lowest(self) -> float:
        return -1 / max(int(self.groups.sizes.max()) - 1, 1)

    def _fitted(self, weighted: np.ndarray, weights: np.ndarray) -> float:
        products, pairs = ((self.groups.sums(one) ** 2 - self.groups.sums(one**2)).sum() for one in (weighted, weights))
        return float(products / pairs) if pairs > 0 else 0.0

    def whiten(self, columns: np.ndarray, correlation: float) -> np.ndarray:
        sizes = self.groups.sizes
        removed = (1 - np.sqrt((1 - correlation) / (1 + (sizes - 1) * correlation))) / sizes
        return (columns - (self.groups.sums(columns) * removed[:, None])[self.groups.codes]) / np.sqrt(1 - correlation)


class Autoregressive(Correlation):
    name = "ar1"

    @cached_property
    def _in_order(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows by group and time, with their groups and waves."""
        assert self.waves is not None
        order = np.lexsort((self.waves, self.groups.codes))
        return order, self.groups.codes[order], self.waves[order]

    def _fitted(self, weighted: np.ndarray, weights: np.ndarray) -> float:
        order, groups, waves = self._in_order
        weighted, weights = weighted[order], weights[order]
        products, pairs = np.zeros((2, np.ptp(waves) + 1))
        for apart in range(1, self.groups.sizes.max()):
            lags = np.where(groups[apart:] == groups[:-apart], waves[apart:] - waves[:-apart], 0)
            products += np.bincount(lags, weighted[apart:] * weighted[:-apart], len(pairs))
            pairs += np.bincount(lags, weights[apart:] * weights[:-apart], len(pairs))
        pairs[0] = 0.0  # those of different groups
        return _best_power(products, pairs) if pairs.any() else 0.0

    def whiten(self, columns: np.ndarray, correlation: float) -> np.ndarray:
        order, groups, waves = self._in_order
        follows = np.flatnonzero(groups[1:] == groups[:-1])
        carried = (correlation ** (waves[follows + 1] - waves[follows]))[:, None]
        later, earlier, whitened = order[follows + 1], order[follows], columns.copy()
        whitened[later] = (columns[later] - carried * columns[earlier]) / np.sqrt(1 - carried**2)
        return whitened


def _best_power(products: np.ndarray, pairs: np.ndarray) -> float:
    """The ρ that minimises Σ pairs ρ^(2 lag) − 2 products ρ^lag: the best of a grid, then the slope's root by it."""
    from scipy.optimize import brentq

    lags = np.flatnonzero(pairs)
    products, pairs, grid = products[lags], pairs[lags], np.linspace(1, -1, 201)
    powers = grid[:, None] ** lags
    best = int(np.argmin(np.round((powers**2 @ pairs - 2 * powers @ products) / pairs.sum(), 12)))

    def slope(value: float) -> float:
        return float((pairs * value**lags - products) @ (lags * value ** (lags - 1)))

    high, low = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(brentq(slope, low, high, xtol=1e-14) if slope(low) < 0 < slope(high) else grid[best])


CORRELATIONS: dict[str, type[Correlation]] = {"exchangeable": Exchangeable, "ar1": Autoregressive}
