"""The default analysis's estimate: a log-linear mean, by GEE with the covariance of multiplicative effects.

    μ = exp(x'β + offset)        Var y = diag(μ + αμ²) + τ_subject μμ' + τ_cluster μμ'

That is the form of the covariance of counts whose means are multiplied by independent effects of the row, the subject
and the cluster (Thall and Vail 1990). Structural zeros are such an effect too. With e = y/μ − 1 and C the covariance
of e, β solves X' C⁻¹ e = 0. Each of α and the τ solves, or else is 0, the restricted normal likelihood's equation for
its own stratum: Σ (r² − E r²) / v = 0, where the r are that stratum's standardised residuals and the v their variances.
Only the mean has to be right: C decides the weights, and the errors come from the residuals.

A cluster's mean case weight multiplies its whole equation, so that the weights of a survey keep their meaning.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zipbridge.compiled import leaf
from zipbridge.model.estimate import Estimate, Problem
from zipbridge.model.estimators.estimator import Estimator, Solved, Start, Whitened
from zipbridge.model.estimators.likelihood import highest_maximum
from zipbridge.model.gee.log_linear import MOST_ITERATIONS, TOLERANCE, Informative, shortened
from zipbridge.model.gee.strata import Nesting, Strata
from zipbridge.model.solver.newton import Optimum

_FIRST_COMPONENT = 0.3  # a coefficient of variation of about a half at each level
_SETTLED = 1e-7  # of a step, which is still taken: far below any standard error
_LEAST_DF = 1e-3  # with fewer, a stratum has only rounding error left, as when each subject has its own term


class Components(NamedTuple):
    values: np.ndarray  # α, then τ at each level that joins some rows
    rows: np.ndarray  # the places of the informative rows


@dataclass(frozen=True, eq=False)
class NestedGee(Estimator):
    name = "nested_gee"
    has_likelihood = False

    clusters: np.ndarray  # each row's code; its own if the rows are independent
    subjects: np.ndarray | None = None  # where clusters hold several

    def solve(self, problem: Problem, start: Start | None = None) -> Solved:
        first = highest_maximum(problem)
        informative = Informative.of(problem, first.params)
        if not len(informative.rows):
            return Solved(problem, first._replace(value=np.nan), Components(np.zeros(1), informative.rows))
        equations = _Constants(problem, informative, self._nesting(informative.rows))
        params, components = first.params, np.full(equations.nesting.levels[-1] + 1, _FIRST_COMPONENT)
        if start is not None and len(start.state.values) == len(components):
            components = start.state.values
        pace, last_change = np.ones(len(components)), np.zeros(len(components))
        iterations, converged = 0, False
        while not converged and iterations < MOST_ITERATIONS:
            found = equations.at(params, components)
            step = found.step()
            change = found.matched_components() - components
            pace = np.where(change * last_change < -0.5 * last_change**2, pace / 2, np.minimum(1.2 * pace, 1.0))
            params = params + informative.basis @ shortened(step, informative.columns)
            components, last_change = components + pace * change, change
            converged = max(np.abs(step).max(), np.abs(change / (1 + components)).max()) < _SETTLED
            iterations += 1
        information = informative.information(problem, first, found.information)
        optimum = Optimum(params, np.nan, information, iterations, converged)
        whitened = self._whitened(equations, found) if converged else None  # the last step was next to nothing
        return Solved(problem, optimum, Components(components, informative.rows), whitened)

    def whitened(self, problem: Problem, solved: Start) -> Whitened | None:
        components, rows = solved.state
        if not len(rows):
            return None
        equations = _Constants(problem, Informative.on(problem, rows), self._nesting(rows))
        return self._whitened(equations, equations.at(solved.params, components))

    def _whitened(self, equations: "_Constants", found: "_NestedEquations") -> Whitened:
        rows, clusters = equations.informative.rows, equations.nesting.clusters
        codes = np.zeros(clusters.max() + 1, np.intp)
        codes[clusters[: len(rows)]] = self.clusters[rows]
        levels, is_cluster = equations.nesting.levels, equations.nesting.parents < 0
        return Whitened(
            found.columns,
            found.residuals,
            clusters,
            codes,
            equations.informative.basis,
            found.jacobian,
            1 + found.predictions[is_cluster],
            np.where(is_cluster, 0.0, found.components[levels] * found.strata.growth),
            bool(np.ptp(equations.cluster_weights) < TOLERANCE),
        )

    def on_rows(self, chosen: np.ndarray) -> "NestedGee":
        subjects = None if self.subjects is None else self.subjects[chosen]
        return replace(self, clusters=np.unique(self.clusters[chosen], return_inverse=True)[1], subjects=subjects)

    def summary_lines(self, estimate: Estimate, state: Components) -> list[str]:
        names = [["counts"], ["counts", "clusters"], ["counts", "subjects", "clusters"]][len(state.values) - 1]
        shown = ", ".join(f"{name} {value**0.5:.0%}" for name, value in zip(names, state.values, strict=True))
        return [f"Scatter beyond the Poisson's, as a share of the mean: {shown}"]

    def record(self, estimate: Estimate, state: Components) -> dict[str, Any]:
        return {"subjects": None if self.subjects is None else self.subjects.astype(float), "components": state.values}

    def _nesting(self, rows: np.ndarray) -> Nesting:
        return self._whole_nesting if len(rows) == len(self.clusters) else self._nesting_of(rows)

    @cached_property
    def _whole_nesting(self) -> Nesting:
        return self._nesting_of(np.arange(len(self.clusters)))

    def _nesting_of(self, rows: np.ndarray) -> Nesting:
        return Nesting.of(len(rows), [codes[rows] for codes in (self.subjects, self.clusters) if codes is not None])


class _Constants:
    """What stays the same while the equations are solved."""

    def __init__(self, problem: Problem, informative: Informative, nesting: Nesting) -> None:
        self.problem, self.informative, self.nesting = problem, informative, nesting
        self.y, weights = problem.rows.y[informative.rows], problem.rows.weights[informative.rows]
        means = nesting.cluster_means(weights)
        self.row_weights = weights / means[nesting.clusters[: len(weights)]]
        self.cluster_weights = means / means.mean()
        self.roots = np.sqrt(self.cluster_weights)[nesting.clusters]

    def at(self, params: np.ndarray, components: np.ndarray) -> "_NestedEquations":
        return _NestedEquations(self, self.informative.means(self.problem, params), components)


class _NestedEquations:
    """The equations at one β and one set of components. Arrays have a row for each node of the nesting."""

    def __init__(self, equations: _Constants, means: np.ndarray, components: np.ndarray) -> None:
        design, relative = equations.informative.columns, equations.y / means - 1
        self.nesting, self.components = equations.nesting, components
        self.strata = Strata(self.nesting, 1 / means, components, equations.row_weights)
        self.predictions = self.strata.predictions(relative)
        size = design.shape[1]
        self._stacked = stacked = np.zeros((len(self.predictions), 2 * size + 1))
        _fill_rows(design, self.predictions, relative, stacked)
        self.strata.split(stacked, equations.roots)
        self.columns, self.residuals = stacked[:, :size], stacked[:, -1]
        products = self.columns.T @ stacked
        self.information, self.jacobian, self.score = products[:, :size], products[:, size:-1], products[:, -1]

    def step(self) -> np.ndarray:
        """Newton's, unless it points away from Fisher's scoring step, as it can far from the root."""
        step = np.linalg.solve(self.jacobian, self.score)
        return step if step @ self.score >= 0 else np.linalg.solve(self.information, self.score)

    def matched_components(self) -> np.ndarray:
        """One step of Fisher's scoring in each stratum."""
        sums, strata = np.zeros((3, len(self.components))), self.strata
        weighed = self.columns @ np.linalg.inv(self.information)
        _add_moments(self._stacked, weighed, strata.expected_squares, strata.growth, self.nesting.levels, sums)
        df, score, information = sums
        has_df = df > _LEAST_DF
        return np.where(has_df, np.maximum(self.components + score / np.where(has_df, information, 1.0), 0.0), 0.0)


@leaf
def _fill_rows(design: np.ndarray, predictions: np.ndarray, relative: np.ndarray, stacked: np.ndarray) -> None:
    """The design, the slopes and e. C moves with μ, so the derivative of C⁻¹e in η is −C⁻¹ diag(1 + predictions)."""
    rows, size = design.shape
    for row in range(rows):
        for column in range(size):
            stacked[row, column] = design[row, column]
            stacked[row, size + column] = design[row, column] * (1 + predictions[row])
        stacked[row, 2 * size] = relative[row]


@leaf
def _add_moments(
    stacked: np.ndarray,
    weighed: np.ndarray,
    expected_squares: np.ndarray,
    growth: np.ndarray,
    levels: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Each stratum's residual degrees of freedom, and its component's score and information."""
    for node, level in enumerate(levels):
        expected = expected_squares[node]
        for column in range(weighed.shape[1]):
            expected -= weighed[node, column] * stacked[node, column]
        sums[0, level] += expected
        sums[1, level] += growth[node] * (stacked[node, -1] ** 2 - expected)
        sums[2, level] += growth[node] ** 2 * expected
