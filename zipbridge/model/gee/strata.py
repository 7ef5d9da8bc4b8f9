"""The strata of a nested design, as in a split-plot analysis of variance, at a cost that is linear in the rows.

Rows have variances v + c₀, the rows of a subject share an effect of variance c₁, and those of a cluster one of
variance c₂. A column then splits into independent strata: each row's departure from its subject's weighted mean, each
subject's from its cluster's, and the clusters' means. With each over its standard deviation, and all stacked, the
cross-product of two columns a and b is a' C⁻¹ b, for their covariance C. There may be any number of such levels.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array


class GroupSums:
    """Sums over groups, whose codes are 0, 1, ..."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)
        self.order, self.edges = np.argsort(codes, kind="stable"), np.append(0, np.cumsum(self.sizes))
        self._members = self._weighted(np.ones(len(codes)))

    def __len__(self) -> int:
        return len(self.sizes)

    def sums(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return (self._members if weights is None else self._weighted(weights)) @ values

    def _weighted(self, weights: np.ndarray) -> csr_array:
        return csr_array((weights[self.order], self.order, self.edges), shape=(len(self), len(self.codes)))


class Nesting(NamedTuple):
    levels: list[GroupSums]  # the rows' groups, then those groups' groups, up to the clusters
    clusters: np.ndarray  # of each stacked row: the rows, then the groups of each level

    @classmethod
    def of(cls, rows: int, groupings: list[np.ndarray]) -> "Nesting":
        """`groupings` have the rows' codes, the finest first. One that joins nothing is left out."""
        levels, below = [], np.arange(rows)
        for grouping in groupings:
            codes = np.unique(grouping, return_inverse=True)[1]
            above = np.zeros(below.max() + 1, np.intp)
            above[below] = codes
            if codes.max() < below.max():
                levels.append(GroupSums(above))
                below = codes
        clusters = [np.arange(below.max() + 1)]
        for level in reversed(levels):
            clusters.insert(0, clusters[0][level.codes])
        return cls(levels, np.concatenate(clusters))

    def cluster_means(self, values: np.ndarray) -> np.ndarray:
        """Of the rows' values."""
        clusters = self.clusters[: len(values)]
        return np.bincount(clusters, values) / np.bincount(clusters)


class Strata:
    """A nesting with its variances."""

    def __init__(self, nesting: Nesting, variances: np.ndarray, components: np.ndarray, weights: np.ndarray) -> None:
        """A row's variance, c₀ included, is divided by its weight."""
        self.levels, self.components, self._weights = nesting.levels, components, weights
        self.precisions = [weights / (variances + components[0])]
        self._shares = []
        for level, component in zip(self.levels, components[1:], strict=True):
            totals = level.sums(self.precisions[-1])
            self._shares.append(self.precisions[-1] / totals[level.codes])
            self.precisions.append(1 / (1 / totals + component))

    @property
    def growth(self) -> list[np.ndarray]:
        """At each level, the derivative of the log of a variance in that level's component."""
        return [self.precisions[0] / self._weights, *self.precisions[1:]]

    @property
    def expected_squares(self) -> list[np.ndarray]:
        """Of each standardised stratum's entries. A departure from a mean loses its own share in that mean."""
        return [*(1 - shares for shares in self._shares), np.ones(len(self.precisions[-1]))]

    def means(self, columns: np.ndarray) -> list[np.ndarray]:
        """The columns, then their weighted means at each level."""
        means = [columns]
        for level, shares in zip(self.levels, self._shares, strict=True):
            means.append(level.sums(means[-1] * shares[:, None]))
        return means

    def split(self, columns: np.ndarray) -> list[np.ndarray]:
        """The standardised strata, from the rows' to the clusters'."""
        means = self.means(columns)
        departures = [means[place] - means[place + 1][level.codes] for place, level in enumerate(self.levels)]
        pieces = zip([*departures, means[-1]], self.precisions, strict=True)
        return [piece * np.sqrt(precisions)[:, None] for piece, precisions in pieces]

    def predictions(self, residuals: np.ndarray) -> list[np.ndarray]:
        """At each level from the rows up, the best linear prediction of its effect plus the effects above it."""
        means = [column[:, 0] for column in self.means(residuals[:, None])]
        found: list[np.ndarray] = []
        for place, growth in reversed(list(enumerate(self.growth))):
            above = found[0][self.levels[place].codes] if found else 0.0
            found.insert(0, above + self.components[place] * growth * (means[place] - above))
        return found
