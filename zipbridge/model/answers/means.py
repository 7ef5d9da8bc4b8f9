"""One fit's overall means, and their covariance.

A level's mean is the average of the rows' expected counts when each is given that level. The estimator supplies
those, already averaged over any random effects.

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


class _Run(NamedTuple):
    """Each has a column for each level."""

    values: np.ndarray
    gradients: np.ndarray  # in the solver's parameters
    covered: np.ndarray
    has_error: np.ndarray
    shifts: np.ndarray  # by cluster: the change when its rows leave the average
    refitted: np.ndarray  # by cluster: the mean from the refit without it, where that has one


def means_of(fit: Solution, population: Population, on_logs: bool, part: Part = "both") -> Estimates:
    size, clusters, uncertainty = len(population.levels), len(fit.uncertainty.steps), fit.uncertainty
    values, gradients, covered, has_error, shifts, refitted = whole = _Run(
        np.zeros(size),
        np.zeros((len(fit.estimate.jacobian), size)),
        np.zeros(size, bool),
        np.zeros(size, bool),
        np.zeros((clusters if len(uncertainty.full_leverage.clusters) else 1, size)),
        np.full((len(uncertainty.refits), size), np.nan),
    )
    for levels, design in population.designs():
        for array, piece in zip(whole, _run(fit, population, design, part), strict=True):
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


def _run(fit: Solution, population: Population, design: Design, part: Part) -> _Run:
    found, uncertainty, shares = fit.estimate, fit.uncertainty, population.shares
    rows, gradients = _with_gradients(fit, found.params, design, part, shares)
    values, covered = rows @ shares, np.all(fit.aliases.cover(design).reshape(rows.shape), axis=1)
    if population.clusters is None or not len(uncertainty.full_leverage.clusters):
        refitted = _refitted(fit, design, part, shares, values)
        return _Run(values, gradients, np.array(covered), np.ones(len(values), bool), 0 * values, refitted)
    # Which patterns need which cluster's own terms.
    columns = np.concatenate([design.count, design.zero])
    needs = np.abs(uncertainty.full_leverage.directions @ found.jacobian[:, : len(columns)] @ columns) > 1e-5
    needs = needs.reshape(-1, *rows.shape)
    foreign = (needs & (uncertainty.full_leverage.clusters[:, None] != population.clusters)[:, None]).any(axis=(0, 2))
    sums = np.zeros((len(uncertainty.steps) + 1, len(values) + 1))
    np.add.at(sums, population.clusters, (np.vstack([rows, np.ones(len(shares))]) * shares).T)
    shifts = (values - sums[:-1, :-1]) / (1 - sums[:-1, -1:]) - values
    needs_own_terms, refitted = needs.any(axis=(0, 2)), np.full((len(uncertainty.refits), len(values)), np.nan)
    if not needs_own_terms.all():
        refitted = np.where(needs_own_terms, np.nan, _refitted(fit, design, part, shares, values))
    return _Run(values, gradients, np.array(covered), ~foreign, shifts * needs_own_terms, refitted)


def _refitted(fit: Solution, design: Design, part: Part, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    spec, refits, found = fit.specification, fit.uncertainty.refits, fit.estimate
    means = np.empty((len(refits), len(values)))
    params = np.reshape([refit.params for refit in refits], (-1, len(found.jacobian))) @ found.jacobian
    each = _NUMBERS_AT_ONCE // design.count.shape[1] + 1
    for first in range(0, len(refits), each):
        rows = spec.estimator.expected(spec.law, found.blocks, params[first : first + each], design, part)
        means[first : first + each] = rows.reshape(len(rows), -1, len(shares)) @ shares
    for place, refit in enumerate(refits):
        if len(refit.precision.flat) > len(found.precision.flat):
            determined = refit.precision.determines(_with_gradients(fit, params[place], design, part, shares)[1])
            means[place, ~determined & (means[place] > _AS_ZERO * values)] = np.nan
    return means


def _with_gradients(
    fit: Solution, params: np.ndarray, design: Design, part: Part, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pattern's expected value at each level, and the gradients of their averages."""
    spec, found = fit.specification, fit.estimate
    rows, slopes = spec.estimator.expected_with_gradients(spec.law, found.blocks, params, design, part)
    return rows.reshape(-1, len(shares)), found.jacobian @ (slopes.reshape(len(slopes), -1, len(shares)) @ shares)
