"""The Laplace approximation to the log-likelihood, and its exact gradient (Skaug and Fournier 2006).

With ℓ the rows' log-likelihood, whose predictors gain A u, and u standard normal:

    L = ℓ(û) − ½ û'û − ½ log det H        û maximises ℓ(u) − ½ u'u        H = I − A' ℓ''(û) A

A parameter moves L directly, and through û, on which only the determinant depends to first order. Both effects come
down to sums over the rows. With M a row's block of A H⁻¹ A', t = ½ Σ M ℓ''' and v = H⁻¹ A' t:

    in a row's predictors     r = ℓ' + t + ℓ'' A v
    in its entries of A       r û' + ℓ' v' + ℓ'' A H⁻¹
"""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.model.estimate import Problem
from zipbridge.model.mixed import loops
from zipbridge.model.mixed.cholesky import Factor
from zipbridge.model.mixed.structure import Structure
from zipbridge.model.solver.likelihood import predictors, row_terms

# The rows of `row_terms`: ℓ' in η, ζ and s; ℓ'' in ηη, ηζ and ζζ; and the rows of ℓ'' that multiply A v in η and in ζ.
_FIRST, _SECOND, _WITH_ETA, _WITH_ZETA = slice(1, 4), slice(4, 7), [4, 5, 7], [5, 6, 8]
_SETTLED = 1e-9  # in u. The Hessian's differences need the gradient to about this precision
_ROUNDING = 1e-6  # a step below this that has stopped shrinking is rounding error
_LONGEST_STEP = 3.0  # in a row's predictor: from below, Newton's method overshoots a large count by far
_MAX_ITERATIONS = 200
_COSTLY_BLOCK = 100  # a dense block of this order is worth factoring less often


class Mode(NamedTuple):
    """The conditional mode û at some parameters."""

    u: np.ndarray
    factor: Factor  # of H
    joint: float  # ℓ(û) − ½ û'û

    @property
    def loglik(self) -> float:
        return self.joint - 0.5 * self.factor.log_determinant


class RowScores(NamedTuple):
    """Each row's share of the gradient."""

    predictors: np.ndarray  # in η, ζ and s
    loadings: np.ndarray  # in its entries of A


class _Point(NamedTuple):
    u: np.ndarray
    predictors: np.ndarray
    terms: np.ndarray
    joint: float


class Approximation:
    """L at one vector of the solver's parameters."""

    def __init__(self, problem: Problem, structure: Structure, params: np.ndarray) -> None:
        self._problem, self._structure = problem, structure
        self._theta, self._fixed = problem.theta(params), np.array(predictors(problem.rows, params))
        self._loadings = structure.factor(params[problem.blocks.variance]).T @ structure.covariates
        self._A = structure.index, structure.parts, self._loadings

    def find_mode(self, u: np.ndarray, factor: Factor | None = None) -> Mode | None:
        """Newton's method from `u`, whose first step may use the `factor` of a nearby H. None if it finds no mode."""
        point, last = self._at(u, self._fixed + self._effects(u)), math.inf
        for iteration in range(_MAX_ITERATIONS):
            if not math.isfinite(point.joint):
                return None
            score, size = self._score(point), math.nan
            if factor is not None and (iteration == 0 or factor.pattern.dense > _COSTLY_BLOCK):
                size = np.abs(step := factor.solve(score)).max()
            if factor is None or not _SETTLED < size < last / 4:
                factor = self._factor(point)
                size = np.abs(step := factor.solve(score)).max()
                if size <= _SETTLED or last / 2 < size < _ROUNDING:
                    self._point = point
                    return Mode(point.u, factor, point.joint) if factor.least_pivot > 0 else None
            point, last = self._ascend(point, step), size
        return None

    def row_scores(self, mode: Mode) -> RowScores:
        """At the mode that `find_mode` has just returned."""
        structure, rows, law, point = self._structure, self._problem.rows, self._problem.law, self._point
        terms, parts, index = point.terms, structure.parts, structure.index
        slopes, by_loading = np.zeros((3, len(rows.y))), np.zeros(index.shape)
        inverse = mode.factor.selected_inverse()
        loops.add_covariances(structure.positions, parts, self._loadings, terms[_SECOND], inverse, slopes, by_loading)
        table = rows.ceilings if law.family.bounded else law.family.table(self._theta, rows.y, 0)
        loops.curvature_slopes(law)(rows.y, rows.weights, point.predictors, self._theta, table, slopes)
        slopes += terms[_FIRST]
        # With ℓ' − û, which is all but 0, v also takes the last Newton step. A large count magnifies that remainder.
        right_side = -mode.u
        loops.add_by_effect(*self._A, slopes, right_side)
        v = mode.factor.solve(right_side)
        for part, moved in zip((_WITH_ETA, _WITH_ZETA)[: parts.max() + 1], self._effects(v), strict=False):
            for slope, term in zip(slopes, part, strict=True):
                slope += terms[term] * moved
        for slot, part in enumerate(parts):
            by_loading[slot] += slopes[part] * mode.u.take(index[slot]) + terms[_FIRST][part] * v.take(index[slot])
        return RowScores(slopes, by_loading)

    def gradient(self, mode: Mode) -> np.ndarray:
        """At the mode that `find_mode` has just returned."""
        (by_eta, by_zeta, by_s), by_loading = self.row_scores(mode)
        rows, blocks, structure = self._problem.rows, self._problem.blocks, self._structure
        gradient = np.empty(blocks.size)
        gradient[blocks.count], gradient[blocks.zero] = rows.X @ by_eta, rows.Z @ by_zeta
        gradient[blocks.dispersion] = by_s.sum()
        gradient[blocks.variance] = (structure.covariates @ by_loading.T)[structure.free]
        return gradient

    def _effects(self, u: np.ndarray) -> np.ndarray:
        moved = np.zeros(self._fixed.shape)
        loops.add_effects(*self._A, u, moved)
        return moved

    def _at(self, u: np.ndarray, linear: np.ndarray) -> _Point:
        rows = self._problem.rows
        terms = row_terms(
            self._problem.law.code, rows.y, rows.weights, linear[0], linear[1], self._theta, rows.ceilings
        )
        return _Point(u, linear, terms, float(terms[0].sum() - 0.5 * (u @ u)))

    def _score(self, point: _Point) -> np.ndarray:
        score = -point.u
        loops.add_by_effect(*self._A, point.terms[_FIRST], score)
        return score

    def _factor(self, point: _Point) -> Factor:
        structure = self._structure
        matrix = np.zeros(structure.pattern.entries)
        matrix[structure.identity] = 1.0
        loops.subtract_curvature(structure.positions, structure.parts, self._loadings, point.terms[_SECOND], matrix)
        return Factor.of(structure.pattern, matrix)

    def _ascend(self, point: _Point, step: np.ndarray) -> _Point:
        moved = self._effects(step)
        reach = max(moved.max(), -moved.min())
        length = 1.0 if reach <= _LONGEST_STEP else _LONGEST_STEP / reach
        while True:
            trial = self._at(point.u + length * step, point.predictors + length * moved)
            # The gain of a very short step is lost in the sum's rounding.
            if trial.joint >= point.joint - 1e-13 * abs(point.joint) or not length * reach > 1e-4:
                return trial
            length /= 2
