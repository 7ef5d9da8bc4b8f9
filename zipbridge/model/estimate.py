"""Maximum likelihood on arrays: the fit that formulas, imputation stages and studies all share."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.model.identification import Precision, identify
from zipbridge.model.law import Law, law_of
from zipbridge.model.random_intercept import Groups, ascend_groups, integrate
from zipbridge.model.solver.basis import Basis, orthonormalise
from zipbridge.model.solver.likelihood import Rows, RowTerms, add_by_cluster, log_factorials, predictors, row_terms
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import ascend, first_start, maximise
from zipbridge.model.zeros.plain import PLAIN

_PILOT_ROWS = 4_000


class Problem(NamedTuple):
    """A design in the solver's terms, and the way back."""

    law: Law
    rows: Rows
    count: Basis  # type: ignore[assignment]
    zero: Basis
    unit: float = 1.0  # the mean weight, which the rows' weights have been divided by
    groups: np.ndarray | None = None  # each row's group, 0, 1, ..., for a random intercept

    def take(self, chosen: np.ndarray) -> "Problem":
        """Some of the rows, in the same basis."""
        return self._replace(rows=self.rows.take(chosen), groups=None if self.groups is None else self.groups[chosen])

    def grouped(self) -> Groups:
        assert self.groups is not None
        sizes = np.bincount(self.groups)
        return Groups(self.rows.take(np.argsort(self.groups, kind="stable")), sizes[sizes > 0])

    def recipe(self, parameters: int) -> np.ndarray:
        """The design's parameters are ``recipe.T @`` the solver's."""
        (p, width), (q, zero_width) = self.count.recipe.shape, self.zero.recipe.shape
        extras = parameters - p - q
        recipe = np.zeros((parameters, width + zero_width + extras))
        recipe[:p, :width], recipe[p : p + q, width : width + zero_width] = self.count.recipe, self.zero.recipe
        recipe[p + q :, width + zero_width :] = np.eye(extras)
        return recipe

    def terms(self, params: np.ndarray) -> RowTerms:
        rows = self.rows
        return RowTerms(
            *row_terms(self.law.code, rows.y, rows.weights, *predictors(rows, params), self.law.theta(params[-1]))
        )


@dataclass(frozen=True)
class Estimate:
    """Coefficients in the design's order, then log(θ) and σ where the model has them."""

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
    recipe: np.ndarray
    precision: Precision  # of the solver's parameters

    @property
    def std_errors(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))


def pose(
    y: np.ndarray,
    design: Design,
    law: Law,
    weights: np.ndarray | None = None,
    groups: np.ndarray | None = None,
    bound: int = 0,
) -> Problem:
    """Rows of weight 0, and rows whose response is UNKNOWN, take no part in choosing the basis."""
    # Inside a random intercept's integral the weights' scale matters.
    unit = 1.0 if weights is None or groups is not None else float(weights.sum() / np.count_nonzero(weights))
    weights = np.ones(len(y)) if weights is None else weights / unit
    count_offset, zero_offset = design.count_offset, design.zero_offset
    if count_offset[count_offset.argmin()] == -math.inf:  # no exposure
        weights = weights * (count_offset > -math.inf)
        count_offset, zero_offset = np.maximum(count_offset, -1e4), np.maximum(zero_offset, -1e4)
    known = weights * (y >= 0)
    count = orthonormalise(design.count, known)
    zero = count if design.zero is design.count else orthonormalise(design.zero, known)
    rows = Rows(y, weights, count.vectors, zero.vectors, count_offset, zero_offset, bound)
    return Problem(law, rows, count, zero, unit, groups)


def solve(problem: Problem) -> Optimum:
    law, rows = problem.law, problem.rows
    fixed = (ascend if law.zeros.one_maximum else maximise)(law.code, rows, _pilot(law, rows))
    if problem.groups is not None:
        return _with_random_intercept(problem, fixed)
    return with_expected_information(problem, fixed) if law.zeros is PLAIN and law.family.theta != math.inf else fixed


def estimate(y: np.ndarray, design: Design, law: Law | None = None, clusters: np.ndarray | None = None) -> Estimate:
    """Fit a model, by default the zero-inflated Poisson. `clusters` are codes 0, 1, ... for sandwich errors."""
    problem = pose(y, design, law or law_of())
    optimum = solve(problem)
    return describe(problem, optimum, None if clusters is None else cluster_scores(problem, optimum.params, clusters))


def describe(problem: Problem, optimum: Optimum, scores: np.ndarray | None = None) -> Estimate:
    """Carry an optimum back to the design's own columns. The clusters' `scores` give sandwich errors."""
    rows, recipe = problem.rows, problem.recipe(len(optimum.params))
    precision = identify(optimum.information, float(rows.weights.sum()))
    identified = precision.determines(recipe)
    covariance = (
        recipe.T @ (precision.inverse / problem.unit if scores is None else _sandwich(precision, scores)) @ recipe
    )
    covariance[~identified] = covariance[:, ~identified] = np.nan
    return Estimate(
        recipe.T @ optimum.params,
        covariance,
        identified,
        np.abs(recipe).max(axis=0) == 0,
        float(problem.unit * (optimum.value - log_factorials(rows.y, rows.weights))),
        bool(optimum.converged),
        int(optimum.iterations),
        *predictors(rows, optimum.params),
        problem.law.theta(optimum.params[-1 if problem.groups is None else -2]),
        recipe,
        precision,
    )


def cluster_scores(problem: Problem, params: np.ndarray, clusters: np.ndarray, with_theta: bool = False) -> np.ndarray:
    """A column for each cluster. Like sandwich::estfun it leaves out θ, unless asked or there is a random intercept."""
    totals = np.zeros((len(params), clusters.max() + 1))
    if problem.groups is not None:
        firsts = np.unique(problem.groups, return_index=True)[1]
        np.add.at(totals.T, clusters[firsts], integrate(problem.law, problem.grouped(), params).scores.T)
        return totals
    terms, X, Z = problem.terms(params), problem.rows.X, problem.rows.Z
    add_by_cluster(terms.eta, X, clusters, totals)
    add_by_cluster(terms.zeta, Z, clusters, totals[len(X) :])
    if with_theta and problem.law.family.theta is None:
        totals[-1] = np.bincount(clusters, terms.s)
        return totals
    return totals[: len(X) + len(Z)]


def with_expected_information(problem: Problem, optimum: Optimum) -> Optimum:
    """R's glm and glm.nb take their errors from X' diag(λ / (1 + λ/θ)) X, in which β and θ are independent."""
    rows, information = problem.rows, optimum.information.copy()
    found = problem.law.at(*predictors(rows, optimum.params), problem.law.theta(optimum.params[-1]))
    p = len(rows.X)
    information[:p, :p] = rows.X * (rows.weights * found.lam / (1 + found.lam / found.theta)) @ rows.X.T
    information[p:, :p] = 0.0
    return optimum._replace(information=information)


def _pilot(law: Law, rows: Rows) -> np.ndarray:
    """A start. For a large table, the fit to a sample of it saves most of the costly iterations."""
    size = len(rows.y)
    if size > 5 * _PILOT_ROWS:
        spread = (np.arange(_PILOT_ROWS) * (math.sqrt(5) - 1) / 2) % 1  # no period for a sorted table to share
        sample = rows.take(np.sort((spread * size).astype(np.intp)))
        pilot = ascend(law.code, sample, first_start(law.code, sample, law.zeros.side))
        if pilot.converged and np.linalg.eigvalsh(pilot.information)[0] > 10:
            return pilot.params
    return first_start(law.code, rows, law.zeros.side)


def _sandwich(precision: Precision, scores: np.ndarray) -> np.ndarray:
    """The clustered covariance of sandwich::vcovCL. Parameters without a score keep their model-based variance."""
    size, clusters = scores.shape
    influence = precision.inverse[:size, :size] @ scores
    covariance = np.diag(np.diag(precision.inverse))
    covariance[:size, :size] = influence @ influence.T * clusters / (clusters - 1)
    return covariance


def _with_random_intercept(problem: Problem, fixed: Optimum) -> Optimum:
    law, groups = problem.law, problem.grouped()
    starts = [np.append(fixed.params, 0.3), np.append(first_start(law.code, problem.rows, law.zeros.side), 1.0)]
    if law.family.theta is None:
        starts[1][-2] = 1.0
    optimum = max((ascend_groups(law, groups, start) for start in starts), key=lambda found: round(found.value, 4))
    optimum.params[-1] = abs(optimum.params[-1])
    found = integrate(law, groups, optimum.params)
    return optimum._replace(value=found.value, information=found.information)
