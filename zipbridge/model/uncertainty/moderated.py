"""The errors of the default analysis: the bias-reduced sandwich, moderated by the pooled scatter between clusters.

In a `Whitened` regression with orthonormal columns Q and residuals r, a quantity's estimate moves by a'r. Bell and
McCaffrey's (2002) CR2 takes its variance from each cluster's own residuals, with A = (I − Q Q')^(−1/2) on that
cluster's rows. An analysis of variance pools the squares of the clusters' mean residuals t instead, on their ν degrees
of freedom. The first needs no assumption, and the second is far steadier in a small trial. Here

    variance = Σ_clusters (a' S A r)² + (1 − w) Σ a_mean² · Σ t² / ν            w = d / (d + PRIOR_DF)

where S multiplies the row of the cluster's mean by √w, and d is ν over the number of coefficients that are estimated
between clusters. That is the weight of a group's own variance in Smyth's (2004) moderated one, since a coefficient's
own variance rests on about d degrees of freedom. Contrasts within clusters are left to CR2 alone.

The variance is a quadratic form in r, so its moments under the working covariance give its degrees of freedom.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from zipbridge.inference.degrees_of_freedom import NO_TEST, DegreesOfFreedom, Denominator, matched_denominator
from zipbridge.model.estimators.estimator import Whitened
from zipbridge.model.gee.strata import GroupSums

# Arms' variances are expected to differ as mean squares on this many degrees of freedom do: often twofold.
PRIOR_DF = 4.0
_FULL = 1 - 1e-6  # a leverage above this leaves no residual
_LEAST_DF = 1e-3  # with fewer, the residuals between clusters are only rounding error
_SMALL_LEVERAGE, _SERIES_ERROR = 0.02, 1e-10  # so at most five terms
_NUMBERS_AT_ONCE = 4_000_000


class Moderated(DegreesOfFreedom):
    def __init__(self, whitened: Whitened) -> None:
        self._clusters = GroupSums(whitened.clusters)
        self._means = means = slice(-len(self._clusters), None)
        # A cluster whose counts run high holds more of the information than the design expects.
        roots = np.sqrt(whitened.levels)[whitened.clusters]
        columns = whitened.columns * roots[:, None]
        to_orthonormal = np.linalg.inv(np.linalg.cholesky(columns.T @ columns)).T
        self._orthonormal, self._residuals = columns @ to_orthonormal, whitened.residuals / roots
        # Each of these turns a gradient into a: for CR2 by the equations' own derivative, for the rest by Q'Q.
        self._own = columns @ np.linalg.solve(whitened.jacobian.T, whitened.basis.T)
        self._pooled = self._orthonormal[means] @ (whitened.basis @ to_orthonormal).T

        leverages = (self._orthonormal[means] ** 2).sum(axis=1)
        self.residual_df = len(leverages) - leverages.sum()
        shares, self._mean_square = np.ones(len(leverages)), 0.0
        if self.residual_df > _LEAST_DF:
            own = self.residual_df / (self.residual_df + PRIOR_DF * leverages.sum()) if whitened.alike else 1.0
            shares = np.where(leverages > _FULL, 0.0, own)
            self._mean_square = (whitened.residuals[means] ** 2).sum() / self.residual_df
        self._own[means] *= np.sqrt(shares)[:, None]
        self._pooled *= np.sqrt(1 - shares)[:, None]
        relative = whitened.levels * whitened.levels.sum() / (whitened.levels**2).sum()
        self._spreads = np.sqrt(1 + whitened.multiplied * (relative[whitened.clusters] - 1))

    @property
    def steps(self) -> np.ndarray:
        """A row for each cluster, whose cross-product is the first sum, in the solver's parameters."""
        return -self._clusters.sums(self._own, self._adjusted_residuals())

    @property
    def pooled(self) -> np.ndarray:
        """The second term."""
        return self._mean_square * self._pooled.T @ self._pooled

    def joint(self, gradients: np.ndarray) -> Denominator:
        k, size = gradients.shape[1], len(self._clusters)
        if k > size:
            return NO_TEST
        probes, pooled = self._probes @ gradients, self._pooled @ gradients
        pooled = pooled.T @ pooled
        fitted = np.stack([self._clusters.sums(self._shared, probe) for probe in probes.T], axis=1)
        own = np.stack([self._clusters.sums(probes, probe) for probe in probes.T], axis=1)
        expected = own.sum(axis=0) - np.tensordot(fitted, fitted, ([0, 2], [0, 2])) + pooled
        unadjusted = (gradients * (self._unadjusted @ gradients)).sum(axis=0) + pooled.diagonal()
        if not (unadjusted > 0).all():
            return NO_TEST
        scale = unadjusted**-0.5
        variances, directions = np.linalg.eigh(expected * scale * scale[:, None])
        if variances[0] < 1 - _FULL:
            return NO_TEST
        root = scale[:, None] * directions / np.sqrt(variances)
        fitted, own, pooled = root.T @ fitted, root.T @ own @ root, root.T @ pooled @ root
        trace_variance, total_variance = _moments_of_own(own, fitted, self._clusters, probes @ root, self._shared)
        if pooled.any():
            across, squares = self._moments_with_means(probes[self._means] @ root, fitted)
            weight = pooled / self.residual_df
            trace_variance += 4 * across.trace() * weight.trace() + 2 * squares * weight.trace() ** 2
            total_variance += 4 * (across * weight).sum() + 2 * squares * (weight**2).sum()
        return matched_denominator(k, trace_variance, total_variance)

    def _moments_with_means(self, at_means: np.ndarray, fitted: np.ndarray) -> tuple[np.ndarray, float]:
        """The sums of products of the covariances of the a'SAr with the t, and of squares of those among the t."""
        means, products = self._shared[self._means], self._products_of_means
        same = at_means.T @ np.einsum("gkp,gp->gk", fitted, means)
        across = at_means.T @ at_means - same - same.T + np.tensordot(fitted @ products[0], fitted, ([0, 2], [0, 2]))
        return across, products[1]

    @cached_property
    def _products_of_means(self) -> tuple[np.ndarray, float]:
        shared, whole = self._shared[self._means], self._orthonormal[self._means]
        return shared.T @ shared, len(whole) - 2 * (whole**2).sum() + ((whole.T @ whole) ** 2).sum()

    @cached_property
    def _unadjusted(self) -> np.ndarray:
        return self._own.T @ self._own

    @cached_property
    def _probes(self) -> np.ndarray:
        """A S a, times the spread of each residual. Within a cluster that runs high, they scatter all the more."""
        return self._adjusted(self._own * self._spreads[:, None])

    @cached_property
    def _shared(self) -> np.ndarray:
        """Q without the directions that one cluster alone determines. A leaves nothing in those."""
        alone = np.zeros((self._orthonormal.shape[1],) * 2)
        for places, vectors, leverages in self._spectra:
            clusters, which = np.nonzero(leverages > _FULL)
            directions = np.einsum("gn,gnp->gp", vectors[clusters, :, which], self._orthonormal[places[clusters]])
            alone += directions.T @ directions
        shares, directions = np.linalg.eigh(alone)
        return self._orthonormal @ directions[:, shares < 0.5]

    def _adjusted_residuals(self) -> np.ndarray:
        """Among many clusters each Q Q' is so small that the binomial series of A is quicker than its eigenvectors."""
        basis, clusters = self._orthonormal, self._clusters
        largest = clusters.sums(np.einsum("ij,ij->i", basis, basis)).max()  # a trace, which no eigenvalue exceeds
        if not 0 < largest <= _SMALL_LEVERAGE:
            return self._adjusted(self._residuals[:, None])[:, 0]
        adjusted = term = self._residuals
        for power in range(1, math.ceil(math.log(_SERIES_ERROR, largest))):
            term = (1 - 0.5 / power) * np.einsum("ij,ij->i", basis, clusters.sums(basis, term)[clusters.codes])
            adjusted = adjusted + term
        return adjusted

    def _adjusted(self, columns: np.ndarray) -> np.ndarray:
        """A times the columns. A is a generalised inverse, as in Pustejovsky and Tipton (2018)."""
        adjusted = columns.copy()
        for places, vectors, leverages in self._spectra:
            stretch = np.where(leverages > _FULL, 0.0, (1 - np.minimum(leverages, _FULL)) ** -0.5) - 1
            adjusted[places] += vectors @ (stretch[..., None] * (vectors.swapaxes(1, 2) @ columns[places]))
        return adjusted

    @cached_property
    def _spectra(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each batch of clusters: their rows, and the eigenvectors and eigenvalues of each one's Q Q'."""
        return [(places, *_spectrum(self._orthonormal[places])) for places in self._batches()]

    def _batches(self) -> Iterator[np.ndarray]:
        groups = self._clusters
        for size in np.unique(groups.sizes):
            places = groups.order[groups.edges[:-1][groups.sizes == size, None] + np.arange(size)]
            each = _NUMBERS_AT_ONCE // (size * self._orthonormal.shape[1]) + 1
            yield from (places[first : first + each] for first in range(0, len(places), each))


def _spectrum(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the smaller of Q Q' and Q' Q."""
    if blocks.shape[1] <= blocks.shape[2]:
        leverages, vectors = np.linalg.eigh(blocks @ blocks.swapaxes(1, 2))
        return vectors, leverages
    leverages, directions = np.linalg.eigh(blocks.swapaxes(1, 2) @ blocks)
    return blocks @ directions / np.sqrt(np.maximum(leverages, 1e-14))[:, None], leverages


def _moments_of_own(
    own: np.ndarray, fitted: np.ndarray, clusters: GroupSums, probes: np.ndarray, shared: np.ndarray
) -> tuple[float, float]:
    """Var tr Ω and Σ Var Ω_st for Ω = Σ z z', where clusters i and j have Cov(z_i, z_j) = δ own_i − fitted_i fitted_j'.

    The sums over all pairs are taken as if δ were 0, through the smaller cross-product, and the diagonal is put right.
    """
    size, k, width = fitted.shape
    flat = fitted.reshape(size, k * width)
    stacked = fitted.reshape(size * k, width)
    squares = ((stacked.T @ stacked) ** 2).sum()
    if size * size * k < k * k * width * width + size * k * width:
        traces = ((flat @ flat.T) ** 2).sum()
        if k == 1:
            crossed = traces
        elif len(probes) ** 2 * (k + width + clusters.sizes.max()) < (size * k) ** 2 * width:
            crossed = _crossed_by_rows(clusters, probes, shared)
        else:
            pairs = ((stacked @ block.T).reshape(size, k, k) for block in fitted)
            crossed = sum((pair * pair.swapaxes(1, 2)).sum() for pair in pairs)
    else:
        traces = crossed = 0.0
        for column in fitted.swapaxes(0, 1):
            products = (column.T @ flat).reshape(width, k, width)
            traces += (products**2).sum()
            crossed += (products * products.swapaxes(0, 2)).sum()
    without = fitted @ fitted.swapaxes(1, 2)
    diagonal = own - without
    corrected = (diagonal**2).sum() - (without**2).sum()
    traces += (diagonal.trace(axis1=1, axis2=2) ** 2).sum() - (without.trace(axis1=1, axis2=2) ** 2).sum()
    return 2 * (squares + corrected), traces + crossed + corrected


def _crossed_by_rows(clusters: GroupSums, probes: np.ndarray, shared: np.ndarray) -> float:
    """Σ tr (fitted_i fitted_j')² from fitted_i = probes_i' shared_i. For many contrasts, this is far less work."""
    total = 0.0
    for rows in np.split(clusters.order, clusters.edges[1:-1]):
        by_probes, by_shared = probes @ probes[rows].T, shared @ shared[rows].T
        products = np.stack([clusters.sums(by_shared, column) for column in by_probes.T], axis=1)
        total += (products * products.swapaxes(1, 2)).sum()
    return total
