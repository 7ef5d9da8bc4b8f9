"""One fit's overall means, and their covariance.

A level's mean is the average of the rows' expected counts when each is given that level. The estimator supplies
those, already averaged over any random effects. A rate is that average over the rows' average exposure.

Where the clusters have terms of their own, as sites do in ``count ~ site + year``, a cluster that is left out takes
its rows out of the average too. The error then describes a mean over such clusters in general.
"""

from typing import NamedTuple

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.inference.estimates import Estimates
from zipbridge.model.answers.population import Population
from zipbridge.model.law import Part
from zipbridge.model.solution import Solution

_AS_ZERO = 1e-6  # of the largest mean: a fit that runs to 0 stops far below this
_NUMBERS_AT_ONCE = 1_000_000
_NEEDED = 1e-5  # a row's part in a direction that one cluster determines; any less is rounding error


class _Run(NamedTuple):
    """Each has a column for each level."""

    values: np.ndarray
    gradients: np.ndarray  # in the solver's parameters
    covered: np.ndarray
    has_error: np.ndarray
    shifts: np.ndarray  # by cluster: the change when its rows leave the average
    refitted: np.ndarray  # by cluster: the mean from the refit without it, where that has one


class _Average(NamedTuple):
    """How the rows of some levels make their means. The arrays are by level, cell and pattern."""

    design: Design
    part: Part
    shares: np.ndarray  # of the rows' expected values
    denominators: np.ndarray  # each row's share of its level's rows, or of their exposure
    clusters: np.ndarray | None
    log_weights: np.ndarray | None  # by level and cell, where the cells are averaged on the log scale

    @classmethod
    def of(cls, population: Population, levels: np.ndarray, design: Design, part: Part) -> "_Average":
        grid = population.grid
        shares = denominators = population.row_shares(levels)
        if grid.per is not None:
            exposure = shares * np.exp(design.count_offset).reshape(shares.shape)
            total = exposure.sum(axis=(1, 2), keepdims=True)
            shares, denominators = shares * grid.per / total, exposure / total
        log_weights = grid.cells.weights[levels] if grid.cells.on_logs and part != "zero" else None
        return cls(design, part, shares, denominators, population.row_clusters(levels), log_weights)

    def slopes(self, rows: np.ndarray) -> np.ndarray:
        """Each mean's derivatives in its rows' expected values. It is also the sum of their products with those."""
        if self.log_weights is None:
            return self.shares
        weights = self.log_weights[..., None]
        cells = (rows * self.shares).sum(axis=-1, keepdims=True) / np.where(weights > 0, weights, 1.0)
        cells = np.maximum(cells, np.finfo(float).tiny)
        return self.shares / cells * np.exp((weights * np.log(cells)).sum(axis=-2, keepdims=True))

    def values(self, rows: np.ndarray) -> np.ndarray:
        return (rows * self.slopes(rows)).sum(axis=(-2, -1))


def means_of(fit: Solution, population: Population, on_logs: bool, part: Part = "both") -> Estimates:
    size, clusters, uncertainty = len(population.grid.levels), len(fit.uncertainty.steps), fit.uncertainty
    values, gradients, covered, has_error, shifts, refitted = whole = _Run(
        np.zeros(size),
        np.zeros((len(fit.estimate.jacobian), size)),
        np.zeros(size, bool),
        np.zeros(size, bool),
        np.zeros((clusters if len(uncertainty.full_leverage.clusters) else 1, size)),
        np.full((len(uncertainty.refits), size), np.nan),
    )
    for levels, design in population.designs():
        for array, piece in zip(whole, _run(fit, _Average.of(population, levels, design, part)), strict=True):
            array[..., levels] = piece
    determined = covered & fit.estimate.precision.determines(gradients)
    # λ and π of a group of zeros are not identified, but its mean is.
    negligible = _AS_ZERO * (values[determined].max() if determined.any() else max(fit.specification.y.mean(), 1.0))
    zero = covered & ~determined & (values < negligible) & (part == "both")
    values[zero], gradients[:, zero], shifts[:, zero], refitted[:, zero] = 0.0, 0.0, 0.0, 0.0
    if on_logs:
        scale = np.where(determined, values, 1.0)
        refitted = np.log(np.where(refitted > _AS_ZERO * scale, refitted, np.nan))
        values, gradients, shifts = np.log(scale), gradients / scale, shifts / scale
    covariance = uncertainty.covariance(gradients, refitted - values if len(refitted) else None, shifts)
    return Estimates.marked(values, covariance, determined if on_logs else determined | zero, has_error, gradients)


def _run(fit: Solution, average: _Average) -> _Run:
    found, uncertainty, design = fit.estimate, fit.uncertainty, average.design
    rows, gradients = _with_gradients(fit, found.params, average)
    values, covered = average.values(rows), np.asarray(fit.aliases.cover(design).reshape(len(rows), -1).all(axis=1))
    if average.clusters is None or not len(uncertainty.full_leverage.clusters):
        return _Run(values, gradients, covered, np.ones(len(values), bool), 0 * values, _refitted(fit, average, values))
    # Which rows need which cluster's own terms.
    columns, clusters = np.concatenate([design.count, design.zero]), average.clusters.reshape(len(rows), -1)
    needs = np.abs(uncertainty.full_leverage.directions @ found.jacobian[:, : len(columns)] @ columns) > _NEEDED
    needs = needs.reshape(-1, *clusters.shape)
    foreign = (needs & (uncertainty.full_leverage.clusters[:, None, None] != clusters)).any(axis=(0, 2))
    own_sum, own_share = (
        _by_cluster(array.reshape(clusters.shape), clusters, len(uncertainty.steps))
        for array in (rows * average.slopes(rows), average.denominators)
    )
    alone = own_share.max(axis=0) > 1 - _AS_ZERO
    shifts = (values - own_sum) / np.where(alone, 1.0, 1 - own_share) - values
    needs_own_terms, refitted = needs.any(axis=(0, 2)), np.full((len(uncertainty.refits), len(values)), np.nan)
    if not needs_own_terms.all():
        refitted = np.where(needs_own_terms, np.nan, _refitted(fit, average, values))
    has_error = ~foreign & ~(alone & needs_own_terms)
    return _Run(values, gradients, covered, has_error, shifts * needs_own_terms, refitted)


def _by_cluster(values: np.ndarray, clusters: np.ndarray, size: int) -> np.ndarray:
    """Each level's sums, a row for each cluster. Rows of no fitted cluster, marked −1, are left out."""
    sums = np.zeros((size + 1, len(values)))
    np.add.at(sums, (clusters, np.arange(len(values))[:, None]), values)
    return sums[:-1]


def _refitted(fit: Solution, average: _Average, values: np.ndarray) -> np.ndarray:
    spec, refits, found = fit.specification, fit.uncertainty.refits, fit.estimate
    means = np.empty((len(refits), len(values)))
    params = np.reshape([refit.params for refit in refits], (-1, len(found.jacobian))) @ found.jacobian
    each = _NUMBERS_AT_ONCE // average.shares.size + 1
    for first in range(0, len(refits), each):
        some = params[first : first + each]
        rows = spec.estimator.expected(spec.law, found.blocks, some, average.design, average.part)
        means[first : first + each] = average.values(rows.reshape(len(rows), *average.shares.shape))
    for place, refit in enumerate(refits):
        if len(refit.precision.flat) > len(found.precision.flat):
            determined = refit.precision.determines(_with_gradients(fit, params[place], average)[1])
            means[place, ~determined & (means[place] > _AS_ZERO * values)] = np.nan
    return means


def _with_gradients(fit: Solution, params: np.ndarray, average: _Average) -> tuple[np.ndarray, np.ndarray]:
    """Each row's expected value, and the gradients of the means."""
    spec, found, shape = fit.specification, fit.estimate, average.shares.shape
    rows, slopes = spec.estimator.expected_with_gradients(spec.law, found.blocks, params, average.design, average.part)
    rows = rows.reshape(shape)
    return rows, found.jacobian @ np.einsum("jlcp,lcp->jl", slopes.reshape(-1, *shape), average.slopes(rows))
