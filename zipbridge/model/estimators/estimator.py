"""What errors, means, predictions, pooling and R's check need of a way of estimating.

An estimator solves some estimating equations U(parameters) = 0, in the solver's parameters: the coefficients of
orthonormal columns, then the other `Blocks`. Its "score" is U and its "information" is −∂U/∂parameters, the bread of a
sandwich, whether or not U is the gradient of a likelihood. Matrices of information are read from their lower triangle.

An estimator holds what it must know of the fitted rows, such as their groups, but neither counts nor results. One
therefore serves every imputation of a table. The defaults here suit a model whose linear predictors give the
population's means, as there are no random effects to average over.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.formula.design import Design, ceilings_of
from zipbridge.model.blocks import Blocks
from zipbridge.model.components import VarianceComponent
from zipbridge.model.estimate import Estimate, Problem
from zipbridge.model.law import Law, Part
from zipbridge.model.solver.newton import Optimum


class Solved(NamedTuple):
    problem: Problem
    optimum: Optimum  # its value is NaN if there is no likelihood
    state: Any = None  # what else the estimator found, such as conditional modes or a working correlation
    whitened: "Whitened | None" = None  # if solving left it at hand


class Start(NamedTuple):
    """What is kept of a solved problem. A fit to a like table may start from it."""

    params: np.ndarray  # the solver's
    state: Any


class Expected(NamedTuple):
    """Each row's expected value in the population."""

    values: np.ndarray
    gradients: np.ndarray  # a row for each of the design's parameters


class Whitened(NamedTuple):
    """Estimating equations as columns' @ residuals = 0, in rows that the working covariance makes independent and
    equally variable. Each of the last rows stands for the mean of one cluster.
    """

    columns: np.ndarray
    residuals: np.ndarray
    clusters: np.ndarray  # of each row: 0, 1, ...
    codes: np.ndarray  # those clusters' codes in the fit, which may have others with nothing to say
    basis: np.ndarray  # a column for each of `columns`, with its direction in the solver's parameters
    jacobian: np.ndarray  # the equations' derivative, negated
    levels: np.ndarray  # each cluster's predicted counts over its expected ones
    multiplied: np.ndarray  # the share of each row's variance that grows with the square of that level
    alike: bool  # whether the working covariance is also a guess at how the clusters' means scatter


class Estimator(ABC):
    name: ClassVar[str]  # R checks its fits with the function zb_check_by_<name>
    has_likelihood: ClassVar[bool] = True
    corrects_sandwich: ClassVar[bool] = True  # by G / (G − 1) for G clusters
    scales_weights: ClassVar[bool] = True  # whether the weights can be divided by their mean without moving the fit
    row_work: ClassVar[int] = 40  # the multiplications that a refit spends on a row, besides the cross-products

    @property
    def variances(self) -> int:
        """The size of the block of variance parameters."""
        return 0

    @property
    def groupings(self) -> dict[str, np.ndarray]:
        """For each grouping that has random effects, the fitted rows' codes 0, 1, ..."""
        return {}

    @abstractmethod
    def solve(self, problem: Problem, start: Start | None = None) -> Solved:
        """`start` may be ignored."""

    def cluster_scores(self, solved: Solved, clusters: np.ndarray) -> np.ndarray:
        """A row for each parameter and a column for each cluster. `clusters` are the rows' codes 0, 1, ..."""
        raise NotImplementedError(f"{self.name} has no sandwich")

    def cluster_terms(self, solved: Solved, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score and information of one cluster, whose rows are marked True."""
        raise NotImplementedError(f"{self.name} has no jackknife")

    def refit_without(self, solved: Solved, rows: np.ndarray) -> Optimum:
        """The fit without one cluster, in the same basis."""
        raise NotImplementedError(f"{self.name} has no jackknife")

    def whitened(self, problem: Problem, solved: Start) -> Whitened | None:
        """For ``errors="design"``, of an estimator of a log-linear mean. None if every count is 0."""
        raise NotImplementedError(f"{self.name} has no whitened rows")

    def whitened_at_root(self, solved: Solved) -> Whitened | None:
        return solved.whitened or self.whitened(solved.problem, Start(solved.optimum.params, solved.state))

    def on_rows(self, chosen: np.ndarray) -> "Estimator":
        """Such an estimator for the rows that are marked True."""
        raise NotImplementedError(f"{self.name} has no whitened rows")

    def in_sandwich(self, blocks: Blocks) -> slice:
        """The leading parameters whose scores enter a sandwich."""
        return slice(0, blocks.size)

    def expected(self, law: Law, blocks: Blocks, params: np.ndarray, design: Design, part: Part) -> np.ndarray:
        """Each row's expected value, averaged over any random effects, under each row of the design's `params`."""
        return law.at(*linear_predictors(law, blocks, params, design), ceilings_of(design)).expected(part)

    def expected_with_gradients(
        self, law: Law, blocks: Blocks, params: np.ndarray, design: Design, part: Part
    ) -> Expected:
        """The same under one vector of parameters."""
        rows = law.at(*linear_predictors(law, blocks, params, design), ceilings_of(design))
        return Expected(rows.expected(part), by_parameter(blocks, design, *rows.slopes(part)))

    def conditional_modes(self, state: Any, data: pd.DataFrame, design: Design | None) -> tuple[Any, Any]:
        """What the random effects of their groups add to these rows' η and ζ. No `design` means the fitted rows."""
        return 0.0, 0.0

    def random_effects(self, state: Any) -> Any:
        """As ``Fit.random_effects`` gives them."""
        return None

    def components(self, estimate: Estimate) -> list[VarianceComponent]:
        """The covariance of each random term."""
        return []

    def summary_lines(self, estimate: Estimate, state: Any) -> list[str]:
        """What a summary says of the fit, besides its coefficients."""
        return []

    def notes(self, estimate: Estimate, state: Any) -> list[str]:
        """What is unusual about the fit, in plain words."""
        return []

    def record(self, estimate: Estimate, state: Any) -> dict[str, Any]:
        """The plain values that R's check needs, beyond those of every fit."""
        return {}


def linear_predictors(
    law: Law, blocks: Blocks, params: np.ndarray, design: Design
) -> tuple[np.ndarray, np.ndarray, Any]:
    """η, ζ and θ with the random effects at 0, under one vector of the design's parameters or a row for each."""
    eta = params[..., blocks.count] @ design.count + design.count_offset
    zeta = params[..., blocks.zero] @ design.zero + design.zero_offset
    dispersion = params[..., blocks.dispersion]
    if params.ndim == 1:
        return eta, zeta, law.theta(dispersion)
    return eta, zeta, law.family.theta or np.array([[law.theta(block)] for block in dispersion])


def by_parameter(blocks: Blocks, design: Design, by_eta: Any, by_zeta: Any, by_s: Any) -> np.ndarray:
    """The chain rule, from the rows' derivatives in η, ζ and s = log θ. The variance block is left at 0."""
    gradients = np.zeros((blocks.size, design.count.shape[1]))
    gradients[blocks.count] = design.count * by_eta
    gradients[blocks.zero] = design.zero * by_zeta
    gradients[blocks.dispersion] = by_s
    return gradients
