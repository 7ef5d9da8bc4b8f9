"""A model on arrays, in the solver's terms, and its estimate in the design's. Every estimator shares both."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zipbridge.formula.design import Design, ceilings_of
from zipbridge.model.blocks import Blocks
from zipbridge.model.identification import Precision, identify
from zipbridge.model.law import Law
from zipbridge.model.solver.basis import Basis, orthonormalise
from zipbridge.model.solver.likelihood import NO_CEILINGS, Rows, RowTerms, predictors, row_terms
from zipbridge.model.solver.newton import Optimum


class Problem(NamedTuple):
    """A design in the solver's terms, and the way back."""

    law: Law
    rows: Rows
    count: Basis  # type: ignore[assignment]
    zero: Basis
    unit: float = 1.0  # the mean weight, which the rows' weights have been divided by
    variances: int = 0  # the size of the variance block

    @property
    def blocks(self) -> Blocks:
        """Of the solver's parameters."""
        return Blocks.of(self.law, self.rows, self.variances)

    @property
    def design_blocks(self) -> Blocks:
        """Of the design's parameters, which include the aliased columns."""
        return Blocks.sized(len(self.count.kept), len(self.zero.kept), self.law.dispersions, self.variances)

    def jacobian(self) -> np.ndarray:
        """The design's parameters are ``jacobian.T @`` the solver's."""
        inner, outer = self.blocks, self.design_blocks
        jacobian = np.zeros((inner.size, outer.size))
        jacobian[inner.count, outer.count] = self.count.transform
        jacobian[inner.zero, outer.zero] = self.zero.transform
        np.fill_diagonal(jacobian[inner.zero.stop :, outer.zero.stop :], 1.0)
        return jacobian

    def theta(self, params: np.ndarray) -> float:
        return self.law.theta(params[self.blocks.dispersion])

    def terms(self, params: np.ndarray) -> RowTerms:
        rows, theta = self.rows, self.theta(params)
        return RowTerms(
            *row_terms(self.law.code, rows.y, rows.weights, *predictors(rows, params), theta, rows.ceilings)
        )


@dataclass(frozen=True)
class Estimate:
    """The design's parameters, as `blocks` lays them out."""

    params: np.ndarray  # 0 for an aliased column
    covariance: np.ndarray  # NaN in the rows and columns that are not identified
    identified: np.ndarray
    aliased: np.ndarray
    loglik: float
    converged: bool
    iterations: int
    eta: np.ndarray  # with any random effects at 0
    zeta: np.ndarray
    theta: float
    blocks: Blocks
    jacobian: np.ndarray  # a column for each of `params`, with its gradient in the solver's parameters
    precision: Precision  # of the solver's parameters

    @property
    def std_errors(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))


def pose(
    y: np.ndarray,
    design: Design,
    law: Law,
    weights: np.ndarray | None = None,
    bound: int = 0,
    variances: int = 0,
    scale_weights: bool = True,
) -> Problem:
    """Rows of weight 0, and rows whose response is UNKNOWN, take no part in choosing the basis."""
    unit = 1.0 if weights is None or not scale_weights else float(weights.sum() / np.count_nonzero(weights))
    weights = np.ones(len(y)) if weights is None else weights / unit
    count_offset, zero_offset = design.count_offset, design.zero_offset
    if count_offset[count_offset.argmin()] == -math.inf:  # no exposure
        weights = weights * (count_offset > -math.inf)
        count_offset, zero_offset = np.maximum(count_offset, -1e4), np.maximum(zero_offset, -1e4)
    known = weights * (y >= 0)
    count = orthonormalise(design.count, known)
    zero = count if design.zero is design.count else orthonormalise(design.zero, known)
    ceilings = ceilings_of(design) if law.family.bounded else NO_CEILINGS
    rows = Rows(y, weights, count.vectors, zero.vectors, count_offset, zero_offset, bound, ceilings)
    return Problem(law, rows, count, zero, unit, variances)


def describe(problem: Problem, optimum: Optimum, scores: np.ndarray | None = None) -> Estimate:
    """Carry an optimum back to the design's own columns. The clusters' `scores` give sandwich errors."""
    rows, jacobian = problem.rows, problem.jacobian()
    precision = identify(optimum.information, float(rows.weights.sum()))
    identified = precision.determines(jacobian)
    covariance = (
        jacobian.T @ (precision.inverse / problem.unit if scores is None else _sandwich(precision, scores)) @ jacobian
    )
    covariance[~identified] = covariance[:, ~identified] = np.nan
    return Estimate(
        jacobian.T @ optimum.params,
        covariance,
        identified,
        np.abs(jacobian).max(axis=0) == 0,
        float(problem.unit * (optimum.value + problem.law.constant(rows))),
        bool(optimum.converged),
        int(optimum.iterations),
        *predictors(rows, optimum.params),
        problem.theta(optimum.params),
        problem.design_blocks,
        jacobian,
        precision,
    )


def _sandwich(precision: Precision, scores: np.ndarray) -> np.ndarray:
    """The clustered covariance of sandwich::vcovCL. Parameters without a score keep their model-based variance."""
    size, clusters = scores.shape
    influence = precision.inverse[:size, :size] @ scores
    covariance = np.diag(np.diag(precision.inverse))
    covariance[:size, :size] = influence @ influence.T * clusters / (clusters - 1)
    return covariance
