"""Maximum likelihood on arrays: the fit that formulas, imputation stages and studies all share."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.model.identification import identify
from zipbridge.model.solver.basis import Basis, orthonormalise
from zipbridge.model.solver.likelihood import NEGBIN, POISSON, Rows, cluster_scores, log_factorials, predictors, size_of
from zipbridge.model.solver.newton import TOLERANCE, Optimum
from zipbridge.model.solver.random_intercept import ascend_groups, evaluate_groups, group
from zipbridge.model.solver.search import ascend, first_start, maximise

_PILOT_ROWS = 4_000


class Problem(NamedTuple):
    """A design in the solver's terms, and the way back."""

    rows: Rows
    count: Basis  # type: ignore[assignment]
    zero: Basis
    unit: float = 1.0  # the mean weight, which the rows' weights have been divided by


@dataclass(frozen=True)
class Estimate:
    """Coefficients in the design's order, then log(theta) and sigma where the model has them."""

    params: np.ndarray  # 0 for an aliased column
    covariance: np.ndarray  # NaN in the rows and columns that are not identified
    identified: np.ndarray
    aliased: np.ndarray
    loglik: float
    converged: bool
    iterations: int
    eta: np.ndarray
    zeta: np.ndarray
    theta: float
    intercepts: np.ndarray | None = None  # each group's most likely random intercept

    @property
    def std_errors(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))


def pose(y: np.ndarray, design: Design, family: int, weights: np.ndarray | None = None, bound: int = 0) -> Problem:
    """Rows of weight 0, and rows whose response is UNKNOWN, take no part in choosing the basis."""
    unit = 1.0 if weights is None else float(weights.sum() / np.count_nonzero(weights))
    weights = np.ones(len(y)) if weights is None else weights / unit
    known = weights * (y >= 0)
    count = orthonormalise(design.count, known)
    zero = count if design.zero is design.count else orthonormalise(design.zero, known)
    rows = Rows(y, weights, count.vectors, zero.vectors, design.count_offset, design.zero_offset, family, bound)
    return Problem(rows, count, zero, unit)


def estimate(
    y: np.ndarray,
    design: Design,
    family: int = POISSON,
    weights: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
    groups: np.ndarray | None = None,
) -> Estimate:
    """Fit the model. `clusters` and `groups` are codes 0, 1, ... for robust errors and a random intercept."""
    problem = pose(y, design, family, weights)
    optimum = maximise(problem.rows, _pilot(problem.rows))
    if groups is not None:
        return _with_random_intercept(problem, optimum, groups, clusters)
    totals = None if clusters is None else cluster_scores(problem.rows, optimum.params, clusters)
    return describe(problem, optimum, totals)


def describe(
    problem: Problem, optimum: Optimum, totals: np.ndarray | None = None, intercepts: np.ndarray | None = None
) -> Estimate:
    """Carry an optimum back to the design's own columns."""
    rows, count, zero, unit = problem
    (p, width), (q, zero_width) = count.recipe.shape, zero.recipe.shape
    extras = len(optimum.params) - p - q
    recipe = np.zeros((p + q + extras, width + zero_width + extras))
    recipe[:p, :width], recipe[p : p + q, width : width + zero_width] = count.recipe, zero.recipe
    recipe[p + q :, width + zero_width :] = np.eye(extras)
    inverse, identified = identify(optimum.information, recipe, float(rows.weights.sum()))
    inner = inverse / unit if totals is None else _sandwich(inverse, totals)
    covariance = recipe.T @ inner @ recipe
    covariance[~identified] = covariance[:, ~identified] = np.nan
    return Estimate(
        recipe.T @ optimum.params,
        covariance,
        identified,
        np.abs(recipe).max(axis=0) == 0,
        float(unit * (optimum.value - log_factorials(rows.y, rows.weights))),
        bool(optimum.converged),
        int(optimum.iterations),
        *predictors(rows, optimum.params),
        size_of(rows.family, optimum.params[p + q] if extras else 0.0),
        intercepts,
    )


def _subset(rows: Rows, chosen: np.ndarray) -> Rows:
    return Rows._make([*(np.take(array, chosen, axis=-1) for array in rows[:6]), *rows[6:]])


def _pilot(rows: Rows) -> np.ndarray:
    """A start. For a large table, the fit to a sample of it saves most of the costly iterations."""
    size = len(rows.y)
    if size > 5 * _PILOT_ROWS:
        spread = (np.arange(_PILOT_ROWS) * (math.sqrt(5) - 1) / 2) % 1  # no period for a sorted table to share
        sample = _subset(rows, np.sort((spread * size).astype(np.intp)))
        pilot = ascend(sample, first_start(sample), TOLERANCE)
        if pilot.converged and np.linalg.eigvalsh(pilot.information)[0] > 10:
            return pilot.params
    return first_start(rows)


def _sum_by(codes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(codes, score) for score in scores])


def _sandwich(inverse: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The clustered covariance of sandwich::vcovCL. Parameters without a score keep their model-based variance."""
    size, clusters = totals.shape
    influence = inverse[:size, :size] @ totals
    covariance = np.diag(np.diag(inverse))
    covariance[:size, :size] = influence @ influence.T * clusters / (clusters - 1)
    return covariance


def _with_random_intercept(
    problem: Problem, fixed: Optimum, groups: np.ndarray, clusters: np.ndarray | None
) -> Estimate:
    order = np.argsort(groups, kind="stable")
    size = len(fixed.params) + 1
    rows = problem.rows._replace(weights=problem.rows.weights * problem.unit)  # inside an integral, scale matters
    grouped = group(_subset(rows, order), np.bincount(groups), size)
    starts = [np.append(fixed.params, 0.3), np.append(first_start(rows), 1.0)]
    if rows.family == NEGBIN:
        starts[1][-2] = 1.0
    optimum = max((ascend_groups(grouped, start) for start in starts), key=lambda found: round(found.value, 4))
    params, information = optimum.params, np.empty((size, size))
    params[-1] = abs(params[-1])
    value = evaluate_groups(grouped, params, np.empty(size), information)
    totals = None if clusters is None else _sum_by(clusters[order[grouped.edges[:-1]]], grouped.scores.T)
    optimum = optimum._replace(value=value, information=information)
    return describe(problem._replace(rows=rows, unit=1.0), optimum, totals, params[-1] * grouped.modes)
