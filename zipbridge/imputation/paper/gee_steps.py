"""`steps="gee"`: this time and the completed earlier ones by estimating equations, with an AR(1) working correlation.

With a zero part they are the expectation–solution equations of Hall and Zhang (2004), and each part has its own ρ. The
prediction adds what ρ carries forward of the subject's last residual, r = (1 − u)(y − λ) / √v in the count part and
r = (u − π) / √(π (1 − π)) in the zero part, where u is the chance that the count was a structural zero:

    λ* = λ + √v ρ^lag r        π* = π + √(π (1 − π)) ρ^lag r

A missing cell's candidates are weighted by their probability under λ* and π*. That allows for the correlation already,
so their weighted scores are added to the equations of the known rows as they are.
"""

import numpy as np

from zipbridge.imputation.paper.candidates import code_with_candidates
from zipbridge.imputation.paper.fitter import Fitter, StepFit, observed, with_response
from zipbridge.imputation.paper.gee_equations import Equations, carry, equations
from zipbridge.model.estimate import Problem
from zipbridge.model.gee.log_linear import LONGEST_STEP
from zipbridge.model.solver.likelihood import Rows, evaluate, predictors, row_terms
from zipbridge.model.solver.newton import Optimum

_PARTS = ("count", "zero")
_FLAT = 1e-7  # the likelihood's curvature for each row, below which a direction lies at infinity
_SETTLED = 1e-11  # for each row: the step times the equations, which is its squared length in standard errors
_MOST_ITERATIONS = 40
_INFINITE_RATE = 18.0  # of log λ, which only a structural zero can have. Its √λ would swamp its subject's equations
_MOST_ROUNDS = 3  # of deciding what lies at infinity, and solving the rest
_ESTIMATED = np.full(2, np.nan)
_HELD = "the working correlation did not settle, so it is held at its estimate from the likelihood's fit"
_INDEPENDENT = "the estimating equations had no solution, so no working correlation"


class GeeFitter(Fitter):
    def __init__(self, problem: Problem, lags: np.ndarray) -> None:
        super().__init__(problem)
        self._lags, self._parts = lags, 2 if len(problem.rows.Z) else 1

    def weighted_em(self, truncated: bool) -> StepFit:
        rows = self.problem.rows
        return self._solve(rows if truncated else observed(rows), super().weighted_em(truncated).optimum)

    def refit(self, y: np.ndarray, previous: StepFit) -> StepFit:
        return self._solve(with_response(self.problem.rows, y), super().refit(y, previous).optimum)

    def _solve(self, rows: Rows, independent: Optimum) -> StepFit:
        """From the likelihood's maximum, which solves the equations where ρ is 0.

        In a small table a few large residuals can raise ρ, which enlarges them further, without end.
        """
        known, missing = observed(rows), np.flatnonzero((rows.y < 0) & (rows.weights > 0))
        with np.errstate(all="ignore"):  # an iteration that overflows has failed
            solved, note = self._root(known, missing, independent, _ESTIMATED), ""
            if solved is None:
                held = self._equations(known, missing, independent.params, _ESTIMATED).correlations
                solved, note = self._root(known, missing, independent, held), _HELD
        if solved is None:
            return StepFit(independent, self.problem.rows, self._named(np.zeros(2)), _INDEPENDENT)
        optimum, found = solved
        predicting, held_from = self._carry(optimum.params, found), independent.params if note else None
        return StepFit(optimum, predicting, self._named(found.correlations), note, held_from)

    def _root(
        self, known: Rows, missing: np.ndarray, start: Optimum, held: np.ndarray
    ) -> tuple[Optimum, Equations] | None:
        """Newton's method. What lies at infinity stays there, which is judged again where it ends."""
        params, iterations = start.params, 0
        for _ in range(_MOST_ROUNDS):
            free, information = self._free_directions(known, params)
            pace, last, first = 1.0, np.zeros(free.shape[1]), iterations
            while True:
                found = self._equations(known, missing, params, held)
                score = found.score @ free
                try:
                    step = np.linalg.solve(free.T @ found.jacobian @ free, score)
                except np.linalg.LinAlgError:
                    return None
                distance = np.abs(step * score).sum()
                if distance < _SETTLED * len(known.y):
                    break
                if iterations == _MOST_ITERATIONS or not np.isfinite(distance):
                    return None
                pace = pace / 2 if step @ last < -0.5 * last @ last else min(1.2 * pace, 1.0)
                params = params + free @ step * (pace / max(1.0, np.sqrt(step @ step) / LONGEST_STEP))
                iterations, last = iterations + 1, step
            if predictors(known, params)[0][known.weights > 0].max() > _INFINITE_RATE:
                return None
            if iterations == first:
                return Optimum(params, np.nan, information, iterations, True), found
        return None

    def _free_directions(self, known: Rows, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the likelihood's information, whose curvatures may have either sign here and are made positive."""
        information = np.empty((len(params), len(params)))
        evaluate(self.problem.law.code, known, params, np.empty(len(params)), information)
        curvatures, directions = np.linalg.eigh(np.nan_to_num(information))
        sizes = np.abs(curvatures)
        return directions[:, sizes >= _FLAT * known.weights.sum()], directions * sizes @ directions.T

    def _equations(self, known: Rows, missing: np.ndarray, params: np.ndarray, held: np.ndarray) -> Equations:
        law, size = self.problem.law, len(params)
        (eta, zeta), theta = predictors(known, params), self._theta(params)
        terms = row_terms(law.code, known.y, known.weights, eta, zeta, theta)
        found = equations(known, self._lags, terms, eta, zeta, theta, size, held)
        if len(missing):
            candidates = carry(self.problem.rows, eta, zeta, theta, found.carried).take(missing)
            score, information = np.empty(size), np.empty((size, size))
            evaluate(code_with_candidates(law), candidates, params, score, information)
            found.score[:] += score
            found.jacobian[:] += information + np.tril(information, -1).T
        return found

    def _theta(self, params: np.ndarray) -> float:
        return self.problem.law.family.theta or self.problem.theta(params)

    def _carry(self, params: np.ndarray, found: Equations) -> Rows:
        rows = self.problem.rows
        return carry(rows, *predictors(rows, params), self._theta(params), found.carried)

    def _named(self, correlations: np.ndarray) -> dict[str, float]:
        return {f"correlation_{_PARTS[part]}": float(correlations[part]) for part in range(self._parts)}
