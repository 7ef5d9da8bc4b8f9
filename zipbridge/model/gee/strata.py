"""The strata of a nested design, as in a split-plot analysis of variance, at a cost that is linear in the rows.

Rows have variances v + c₀, the rows of a subject share an effect of variance c₁, and those of a cluster one of
variance c₂. A column then splits into independent strata: each row's departure from its subject's weighted mean, each
subject's from its cluster's, and the clusters' means. With each over its standard deviation, and all stacked, the
cross-product of two columns a and b is a' C⁻¹ b, for their covariance C. There may be any number of such levels.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from zipbridge.compiled import leaf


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
    """A tree whose nodes are stacked: the rows, then the groups of each level, up to the clusters."""

    parents: np.ndarray  # of each node, its group's place in the stack; −1 for a cluster
    levels: np.ndarray  # of each node: 0 for a row, 1 for a group of rows, ...
    clusters: np.ndarray  # of each node

    @classmethod
    def of(cls, rows: int, groupings: list[np.ndarray]) -> "Nesting":
        """`groupings` have the rows' codes, the finest first. One that joins nothing is left out."""
        groups, below = [], np.arange(rows)
        for grouping in groupings:
            codes = np.unique(grouping, return_inverse=True)[1]
            above = np.zeros(below.max() + 1, np.intp)
            above[below] = codes
            if codes.max() < below.max():
                groups.append(above)
                below = codes
        clusters = [np.arange(below.max() + 1)]
        for above in reversed(groups):
            clusters.insert(0, clusters[0][above])
        sizes = [len(level) for level in clusters]
        parents = [above + start for above, start in zip(groups, np.cumsum(sizes[:-1]), strict=True)]
        levels = np.repeat(np.arange(len(sizes)), sizes)
        return cls(np.concatenate([*parents, np.full(sizes[-1], -1)]), levels, np.concatenate(clusters))

    def cluster_means(self, values: np.ndarray) -> np.ndarray:
        """Of the rows' values."""
        clusters = self.clusters[: len(values)]
        return np.bincount(clusters, values) / np.bincount(clusters)


class Strata:
    """A nesting with its variances. Its arrays have an entry for each node.

    Attributes:
        growth: The derivative of the log of a node's variance in its level's component.
        expected_squares: Of its standardised departure, which loses its own share in its group's mean.
    """

    def __init__(self, nesting: Nesting, variances: np.ndarray, components: np.ndarray, weights: np.ndarray) -> None:
        """A row's variance, c₀ included, is divided by its weight."""
        self._parents, self._components = nesting.parents, components[nesting.levels]
        self._precisions, self._shares, self.growth = (np.zeros(len(nesting.parents)) for _ in range(3))
        _weigh(self._parents, self._components, variances, weights, self._precisions, self._shares, self.growth)
        self.expected_squares = 1 - self._shares

    def split(self, stacked: np.ndarray, scales: np.ndarray) -> None:
        """Turn columns into their standardised strata, times `scales`. They come in the rows' places, above zeros."""
        _split(self._parents, self._shares, scales * np.sqrt(self._precisions), stacked)

    def predictions(self, residuals: np.ndarray) -> np.ndarray:
        """The best linear prediction of each node's effect plus the effects above it."""
        found = np.zeros(len(self._parents))
        found[: len(residuals)] = residuals
        _predict(self._parents, self._shares, self._components * self.growth, found)
        return found


@leaf
def _weigh(
    parents: np.ndarray,
    components: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    precisions: np.ndarray,
    shares: np.ndarray,
    growth: np.ndarray,
) -> None:
    """Fills the last three, which come as zeros. `shares` first holds the sum of each group's members' precisions."""
    for node, parent in enumerate(parents):
        is_row = node < len(variances)
        growth[node] = 1 / ((variances[node] if is_row else 1 / shares[node]) + components[node])
        precisions[node] = growth[node] * weights[node] if is_row else growth[node]
        if parent >= 0:
            shares[parent] += precisions[node]
    for node, parent in enumerate(parents):
        shares[node] = precisions[node] / shares[parent] if parent >= 0 else 0.0


@leaf
def _split(parents: np.ndarray, shares: np.ndarray, scales: np.ndarray, stacked: np.ndarray) -> None:
    for node, parent in enumerate(parents):
        if parent >= 0:
            for column in range(stacked.shape[1]):
                stacked[parent, column] += shares[node] * stacked[node, column]
    for node, parent in enumerate(parents):
        for column in range(stacked.shape[1]):
            group_mean = stacked[parent, column] if parent >= 0 else 0.0
            stacked[node, column] = scales[node] * (stacked[node, column] - group_mean)


@leaf
def _predict(parents: np.ndarray, shares: np.ndarray, reliabilities: np.ndarray, values: np.ndarray) -> None:
    """Up the tree the rows' `values` are averaged, and down it each is shrunk towards its group's prediction."""
    for node, parent in enumerate(parents):
        if parent >= 0:
            values[parent] += shares[node] * values[node]
    for node in range(len(parents) - 1, -1, -1):
        above = values[parents[node]] if parents[node] >= 0 else 0.0
        values[node] = above + reliabilities[node] * (values[node] - above)
