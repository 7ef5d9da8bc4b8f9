"""One fit's overall means, and their covariance.

A level's mean is the average of the rows' expected counts when each is given that level. With a random intercept a
row's expected count is itself averaged over the intercept's distribution.

Where the clusters have terms of their own, as sites do in ``count ~ site + year``, a cluster that is left out takes
its rows out of the average too. The error then describes a mean over such clusters in general.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.inference.estimates import Estimates
from zipbridge.model.answers.population import Population
from zipbridge.model.law import Distribution
from zipbridge.model.solution import Solution

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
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


def means_of(fit: Solution, population: Population, on_logs: bool) -> Estimates:
    size, clusters, uncertainty = len(population.levels), len(fit.uncertainty.steps), fit.uncertainty
    values, gradients, covered, has_error, shifts, refitted = whole = _Run(
        np.zeros(size),
        np.zeros((len(fit.estimate.recipe), size)),
        np.zeros(size, bool),
        np.zeros(size, bool),
        np.zeros((clusters if len(uncertainty.owned.owners) else 1, size)),
        np.full((len(uncertainty.refits), size), np.nan),
    )
    for levels, design in population.designs():
        for array, part in zip(whole, _run(fit, population, design), strict=True):
            array[..., levels] = part
    determined = covered & fit.estimate.precision.determines(gradients)
    # λ and π of a group of zeros are not identified, but its mean is.
    negligible = _AS_ZERO * (values[determined].max() if determined.any() else max(fit.specification.y.mean(), 1.0))
    zero = covered & ~determined & (values < negligible)
    values[zero], gradients[:, zero], shifts[:, zero], refitted[:, zero] = 0.0, 0.0, 0.0, 0.0
    if on_logs:
        scale = np.where(determined, values, 1.0)
        refitted = np.log(np.where(refitted > _AS_ZERO * scale, refitted, np.nan))
        values, gradients, shifts = np.log(scale), gradients / scale, shifts / scale
    covariance = uncertainty.covariance(gradients, refitted - values if len(refitted) else None, shifts)
    return Estimates.marked(values, covariance, determined if on_logs else determined | zero, has_error)


def _run(fit: Solution, population: Population, design: Design) -> _Run:
    found, uncertainty, shares = fit.estimate, fit.uncertainty, population.shares
    rows, gradients = _with_gradients(fit, found.params, design, shares)
    values, covered = rows @ shares, np.all(fit.aliases.cover(design).reshape(rows.shape), axis=1)
    if population.clusters is None or not len(uncertainty.owned.owners):
        refitted = _refitted(fit, design, shares, values)
        return _Run(values, gradients, np.array(covered), np.ones(len(values), bool), 0 * values, refitted)
    # Which patterns need which cluster's own terms.
    columns = np.concatenate([design.count, design.zero])
    needs = np.abs(uncertainty.owned.directions @ found.recipe[:, : len(columns)] @ columns) > 1e-5
    needs = needs.reshape(-1, *rows.shape)
    foreign = (needs & (uncertainty.owned.owners[:, None] != population.clusters)[:, None]).any(axis=(0, 2))
    sums = np.zeros((len(uncertainty.steps) + 1, len(values) + 1))
    np.add.at(sums, population.clusters, (np.vstack([rows, np.ones(len(shares))]) * shares).T)
    shifts = (values - sums[:-1, :-1]) / (1 - sums[:-1, -1:]) - values
    owned, refitted = needs.any(axis=(0, 2)), np.full((len(uncertainty.refits), len(values)), np.nan)
    if not owned.all():
        refitted = np.where(owned, np.nan, _refitted(fit, design, shares, values))
    return _Run(values, gradients, np.array(covered), ~foreign, shifts * owned, refitted)


def _refitted(fit: Solution, design: Design, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    refits, found = fit.uncertainty.refits, fit.estimate
    means = np.empty((len(refits), len(values)))
    params = np.reshape([refit.params for refit in refits], (-1, len(found.recipe))) @ found.recipe
    each = _NUMBERS_AT_ONCE // design.count.shape[1] + 1
    for first in range(0, len(refits), each):
        laws = _laws(fit, params[first : first + each], design)
        rows = np.sum([weight * law.mean for weight, _, law in laws], axis=0)
        means[first : first + each] = rows.reshape(len(rows), -1, len(shares)) @ shares
    for place, refit in enumerate(refits):
        if len(refit.precision.flat) > len(found.precision.flat):
            determined = refit.precision.determines(_with_gradients(fit, params[place], design, shares)[1])
            means[place, ~determined & (means[place] > _AS_ZERO * values)] = np.nan
    return means


def _with_gradients(
    fit: Solution, params: np.ndarray, design: Design, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pattern's expected count at each level, and the gradients of their averages."""
    spec, totals = fit.specification, np.zeros((5, design.count.shape[1]))
    for weight, u, law in _laws(fit, params[None], design):
        by_eta, by_zeta, by_s = law.mean_slopes
        totals += weight * np.vstack([law.mean, by_eta, by_zeta, by_s, u * by_eta])
    rows, by_eta, by_zeta, by_s, by_sigma = totals
    extras = [by_s[None]] * (spec.law.family.theta is None) + [by_sigma[None]] * (spec.random is not None)
    slopes = np.concatenate([design.count * by_eta, design.zero * by_zeta, *extras])
    return rows.reshape(-1, len(shares)), fit.estimate.recipe @ (slopes.reshape(len(slopes), -1, len(shares)) @ shares)


def _laws(fit: Solution, params: np.ndarray, design: Design) -> Iterator[tuple[float, float, Distribution]]:
    """The law under each row of `params`, at each weighted value u of the random intercept."""
    spec, p, q = fit.specification, len(design.count), len(design.zero)
    eta = params[:, :p] @ design.count + design.count_offset
    zeta = params[:, p : p + q] @ design.zero + design.zero_offset
    theta = spec.law.family.theta or np.array([[spec.law.theta(s)] for s in params[:, p + q]])
    nodes = [(1.0, 0.0)] if spec.random is None else zip(_WEIGHTS / _WEIGHTS.sum(), _NODES, strict=True)
    for weight, u in nodes:
        yield weight, u, spec.law.at(eta + u * params[:, -1:], zeta, theta)
