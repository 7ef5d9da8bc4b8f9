"""GEE with a working correlation R: Liang and Zeger's (1986), and with a zero part Hall and Zhang's (2004).

With u the chance that a count is a structural zero given its value, v = λ + λ²/θ, and Λ, V and A the diagonal
matrices of λ, v and π(1 − π), a cluster adds

    to β's equations        X' Λ (V^½ R V^½)⁻¹ (1 − u)(y − λ)
    to γ's                  Z' A (A^½ R_zero A^½)⁻¹ (u − π)

Each is X' a R⁻¹ (s / a), where s has the rows' likelihood scores in that part's linear predictor, and a² their
information had u been known. A hurdle knows it, so that form serves hurdles too. θ solves its own likelihood equation.
The count part's scale and correlation weigh each row by 1 − u. The bread of the sandwich differentiates s, and so
allows for u being estimated. Without a zero part, and with Poisson variance, all of this is geepack's.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from zipbridge.model.estimate import Estimate, Problem
from zipbridge.model.estimators.estimator import Estimator, Solved, Start, Whitened
from zipbridge.model.estimators.likelihood import LIKELIHOOD, highest_maximum
from zipbridge.model.gee.correlation import Correlation, Working
from zipbridge.model.gee.log_linear import LONGEST_STEP, MOST_ITERATIONS, TOLERANCE, Informative
from zipbridge.model.gee.strata import GroupSums
from zipbridge.model.identification import identify
from zipbridge.model.solver.likelihood import predictors
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.zeros.hurdle import HURDLE
from zipbridge.model.zeros.inflated import INFLATED

_TINY = 1e-150  # a floor whose square is still above 0
_PARTS = ("count", "zero")


class State(NamedTuple):
    working: list[Working]  # of the count part, then of any zero part
    symmetriser: np.ndarray  # the equations times this have the optimum's information for their derivative


@dataclass(frozen=True, eq=False)
class CorrelatedGee(Estimator):
    name = "gee"
    has_likelihood = False
    corrects_sandwich = False  # as geepack does not
    row_work = 20_000

    clusters: np.ndarray
    correlation: Correlation

    def solve(self, problem: Problem, start: Start | None = None) -> Solved:
        return self._solve_from(problem, highest_maximum(problem))

    def cluster_scores(self, solved: Solved, clusters: np.ndarray) -> np.ndarray:
        found = _CorrelatedEquations(self.correlation, solved.problem, solved.optimum.params, solved.state.working)
        return solved.state.symmetriser @ GroupSums(clusters).sums(found.row_scores()).T

    def cluster_terms(self, solved: Solved, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        working, symmetriser = solved.state
        found = _CorrelatedEquations(
            self.correlation.on_rows(rows), _on(solved.problem, rows), solved.optimum.params, working
        )
        information = symmetriser @ found.jacobian()
        return symmetriser @ found.row_scores().sum(axis=0), (information + information.T) / 2

    def refit_without(self, solved: Solved, rows: np.ndarray) -> Optimum:
        first = LIKELIHOOD.refit_without(solved, rows)
        return self.on_rows(~rows)._solve_from(_on(solved.problem, ~rows), first).optimum  # noqa: SLF001

    def whitened(self, problem: Problem, solved: Start) -> Whitened | None:
        informative = Informative.of(problem, solved.params)
        if not len(informative.rows):
            return None
        (part,) = _CorrelatedEquations(self.correlation, problem, solved.params, solved.state.working).parts
        codes = np.unique(self.clusters[informative.rows])
        rows = np.isin(self.clusters, codes)
        columns = part.columns[rows] @ informative.basis[problem.blocks.count]
        # These weights make no claim that clusters scatter alike, so nothing is put in the rows of their means.
        return Whitened(
            np.pad(columns, ((0, len(codes)), (0, 0))),
            np.pad(part.residuals[rows], (0, len(codes))),
            np.append(np.searchsorted(codes, self.clusters[rows]), np.arange(len(codes))),
            codes,
            informative.basis,
            columns.T @ columns,
            np.ones(len(codes)),
            np.zeros(len(columns) + len(codes)),
            False,
        )

    def on_rows(self, chosen: np.ndarray) -> "CorrelatedGee":
        return CorrelatedGee(np.unique(self.clusters[chosen], return_inverse=True)[1], self.correlation.on_rows(chosen))

    def summary_lines(self, estimate: Estimate, state: State) -> list[str]:
        count, *zero = state.working
        line = f"GEE with {self.correlation.name} working correlation {count.correlation:.4f}; scale {count.scale:.4g}"
        return [line, *(f"Working correlation of the zero part: {part.correlation:.4f}" for part in zero)]

    def notes(self, estimate: Estimate, state: State) -> list[str]:
        return [
            f"The {name} part's working correlation came out beyond what is possible, and is held at "
            f"{part.correlation:.3f}. That can make the estimates erratic: leave out correlation= (--correlation)."
            for name, part in zip(_PARTS, state.working, strict=False)
            if part.at_limit
        ]

    def record(self, estimate: Estimate, state: State) -> dict[str, Any]:
        waves = self.correlation.waves
        return {
            "correlation": self.correlation.name,
            "series": self.correlation.groups.codes.astype(float),
            "waves": None if waves is None else waves.astype(float),
            "scales": np.array([part.scale for part in state.working]),
            "correlations": np.array([part.correlation for part in state.working]),
            "at_limit": any(part.at_limit for part in state.working),
        }

    def _solve_from(self, problem: Problem, first: Optimum) -> Solved:
        """What lies at infinity in the likelihood's maximum, `first`, stays there."""
        free = _free_directions(first.information, float(problem.rows.weights.sum()))
        params, pace, last = first.params, 1.0, np.zeros(free.shape[1])
        iterations, converged = 0, False
        while not converged and iterations < MOST_ITERATIONS:
            found = _CorrelatedEquations(self.correlation, problem, params)
            jacobian, score = free.T @ found.jacobian() @ free, free.T @ found.row_scores().sum(axis=0)
            inverse = np.linalg.pinv(jacobian, rcond=1e-14)
            step = inverse @ score
            pace = pace / 2 if step @ last < -0.5 * last @ last else min(1.2 * pace, 1.0)
            params = params + pace * free @ step / max(1.0, float(np.linalg.norm(step)) / LONGEST_STEP)
            converged, last = bool(np.abs(step * score).sum() < 100 * TOLERANCE**2 * len(problem.rows.y)), step
            iterations += 1
        sizes, directions = np.linalg.eigh((jacobian + jacobian.T) / 2)
        symmetric = directions * np.abs(sizes) @ directions.T
        optimum = Optimum(params, np.nan, free @ symmetric @ free.T, iterations, converged)
        return Solved(problem, optimum, State(found.working, free @ symmetric @ inverse @ free.T))


def _on(problem: Problem, rows: np.ndarray) -> Problem:
    return problem._replace(rows=problem.rows.take(np.flatnonzero(rows)))


def _free_directions(information: np.ndarray, total_weight: float) -> np.ndarray:
    flat = identify(information, total_weight).flat
    if not len(flat):
        return np.eye(len(information))
    return np.linalg.svd(flat / np.linalg.norm(flat, axis=1, keepdims=True))[2][len(flat) :].T


class _Part(NamedTuple):
    """One part's equations as whitened columns and residuals, and those residuals' derivatives, negated."""

    columns: np.ndarray
    residuals: np.ndarray
    slopes: np.ndarray


class _CorrelatedEquations:
    """The equations at some parameters. Without `working`, the scales and correlations are estimated there."""

    def __init__(
        self, correlation: Correlation, problem: Problem, params: np.ndarray, working: list[Working] | None = None
    ) -> None:
        rows, law, terms = problem.rows, problem.law, problem.terms(params)
        self._problem, self._terms = problem, terms
        information, shares = _known_zeros(problem, params)
        pieces = [(rows.X, terms.eta, (terms.eta_eta, terms.eta_zeta, terms.eta_s))]
        if law.zeros.name != "none":
            pieces.append((rows.Z, terms.zeta, (terms.eta_zeta, terms.zeta_zeta, terms.zeta_s)))
        self.working, self.parts = list(working or ()), []
        for place, (design, scores, second) in enumerate(pieces):
            roots = np.sqrt(np.maximum(rows.weights * information[place], _TINY))
            if working is None:
                pearson = scores / roots / np.sqrt(rows.weights) / np.maximum(shares[place], _TINY)
                self.working.append(correlation.estimate(pearson, rows.weights * shares[place]))
            stacked = np.column_stack([(design * roots).T, scores / roots, self._slopes(*second) / roots[:, None]])
            whitened = correlation.whiten(stacked, self.working[place].correlation)
            size = len(design)
            self.parts.append(_Part(whitened[:, :size], whitened[:, size], whitened[:, size + 1 :]))

    def row_scores(self) -> np.ndarray:
        """Only their sums over clusters have a meaning."""
        of_theta = np.tile(self._terms.s[:, None], self._problem.law.dispersions)
        return np.column_stack([*(part.columns * part.residuals[:, None] for part in self.parts), of_theta])

    def jacobian(self) -> np.ndarray:
        terms = self._terms
        of_theta = self._slopes(terms.eta_s, terms.zeta_s, terms.s_s).sum(axis=0)
        of_parts = [part.columns.T @ part.slopes for part in self.parts]
        return np.vstack([*of_parts, np.tile(of_theta, (self._problem.law.dispersions, 1))])

    def _slopes(self, by_eta: np.ndarray, by_zeta: np.ndarray, by_s: np.ndarray) -> np.ndarray:
        rows = self._problem.rows
        return -np.vstack([rows.X * by_eta, rows.Z * by_zeta, np.tile(by_s, (self._problem.law.dispersions, 1))]).T


def _known_zeros(problem: Problem, params: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each part, a row's information had u been known, and its share in that part: 1 − u, and 1."""
    rows, law = problem.rows, problem.law
    eta, zeta = predictors(rows, params)
    found = law.at(eta, zeta, problem.theta(params))
    count = found.lam / (1 + found.lam / found.theta)
    log_f0 = law.family.log_zero(found.lam, found.theta)
    of_zeros: np.ndarray | float = 1.0
    if law.zeros is INFLATED:
        of_zeros = found.mixture.scale * np.exp(log_f0) / np.maximum(found.mixture.p_zero, _TINY)
    elif law.zeros is HURDLE:
        positive = np.maximum(-np.expm1(log_f0), _TINY)
        count, of_zeros = count / positive * (1 - count * np.exp(log_f0) / positive), 0.0
    odds = np.exp(-np.abs(zeta))
    return [count, odds / (1 + odds) ** 2], [np.where(rows.y > 0, 1.0, of_zeros), np.ones(len(eta))]
