"""The margins: the formula's regression with coefficients that drift over time, shrunk towards common values."""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import kernel
from zipbridge.imputation.grid import Grid
from zipbridge.model.law import law_of
from zipbridge.model.solver.basis import orthonormalise
from zipbridge.model.solver.likelihood import Code, Rows, call_objective
from zipbridge.model.solver.newton import climb

_PRIOR_SD = 2.0  # of a coefficient, for a covariate with variance 1
_LOG_THETA = (2.0, 2.0)  # prior mean and standard deviation
_DRIFT_SDS = np.geomspace(0.02, 4.0, 12)
_DRIFT_LOG_PRIOR = (np.log(_DRIFT_SDS) - _DRIFT_SDS) / 2  # a gamma(1/2, 1/2) on that logarithmic grid
_DRAW_TOLERANCE = 0.3  # in log-likelihood: a fraction of what the draws vary by anyway
_MAX_PERIODS = 30  # longer series share a coefficient between adjacent times
_MAX_DRIFTING = 200  # beyond this many parameters only the intercepts drift


class Penalised(NamedTuple):
    """The parameters are the drifting columns' paths, one after another, then the steady columns' values."""

    rows: Rows  # time by time
    places: np.ndarray  # for each time, where its coefficients stand among the parameters
    path_precisions: np.ndarray
    precisions: np.ndarray  # of the steady columns; 0 for a path
    centre: np.ndarray


@kernel
def evaluate_penalised(
    code: Code, problem: Penalised, params: np.ndarray, score: np.ndarray, information: np.ndarray
) -> float:
    rows, places, paths = problem.rows, problem.places, problem.path_precisions
    times, width = places.shape
    subjects = len(rows.y) // times
    local, local_score, local_information = np.empty(width), np.empty(width), np.empty((width, width))
    information.fill(0.0)
    total = 0.0
    for j in range(len(params)):
        information[j, j] = problem.precisions[j]
        score[j] = -problem.precisions[j] * (params[j] - problem.centre[j])
    for path in range(len(paths)):
        first = path * paths.shape[1]
        for j in range(paths.shape[1]):
            for k in range(paths.shape[1]):
                information[first + j, first + k] = paths[path, j, k]
                score[first + j] -= paths[path, j, k] * (params[first + k] - problem.centre[first + k])
    for j in range(len(params)):
        total += 0.5 * score[j] * (params[j] - problem.centre[j])
    for time in range(times):
        for j in range(width):
            local[j] = params[places[time, j]]
        now = slice(time * subjects, (time + 1) * subjects)
        X, Z = rows.X[:, now].copy(), rows.Z[:, now].copy()
        these = Rows(rows.y[now], rows.weights[now], X, Z, rows.count_offset[now], rows.zero_offset[now], rows.bound)
        total += call_objective(code.objective, (code, these, local, local_score, local_information))
        for j in range(width):
            score[places[time, j]] += local_score[j]
            for k in range(j + 1):
                one, other = places[time, j], places[time, k]
                information[max(one, other), min(one, other)] += local_information[j, k]
    return total


def _refit(problem: Penalised, start: np.ndarray, tolerance: float, eta: np.ndarray, zeta: np.ndarray) -> np.ndarray:
    params = climb(evaluate_penalised, law_of("negbin").code, problem, start, tolerance, 1e-9).params
    rows, local = problem.rows, params[problem.places]
    for out, basis, offset, first in (
        (eta, rows.X, rows.count_offset, 0),
        (zeta, rows.Z, rows.zero_offset, len(rows.X)),
    ):
        slopes = local[:, first : first + len(basis)]
        out[:] = np.einsum("tj,jts->ts", slopes, basis.reshape(-1, *out.shape)) + offset.reshape(out.shape)
    return params


def _basis(columns: np.ndarray) -> tuple[np.ndarray, int]:
    """An intercept and the columns that differ between subjects, then those of time alone; and how many lead."""
    differs = np.ptp(columns, axis=2).any(axis=1)
    cells = columns[0].size
    ordered = np.concatenate([np.ones((1, cells)), *(columns[kind].reshape(-1, cells) for kind in (differs, ~differs))])
    vectors, _, kept = orthonormalise(ordered, np.ones(cells))
    leading = int(kept[: 1 + differs.sum()].sum())
    # Turned to face fixed directions, the basis and so the draws are the same however the factors are coded.
    for block in (vectors[1:leading], vectors[leading:]):
        if len(block):
            turn, triangle = np.linalg.qr(block @ np.random.default_rng(0).normal(size=(cells, len(block))))
            block[:] = (turn * np.copysign(1, np.diag(triangle))).T @ block
    return vectors, leading


class Margins:
    """The margins' current parameters, and each cell's log(λ) and logit(π) under them."""

    def __init__(self, grid: Grid) -> None:
        times = len(grid.y)
        periods = min(times, _MAX_PERIODS)
        (X, count_leading), (Z, zero_leading) = _basis(grid.design.count), _basis(grid.design.zero)
        if (count_leading + zero_leading) * periods > _MAX_DRIFTING:
            count_leading = zero_leading = 1
        drifting = np.concatenate([np.arange(count_leading), len(X) + np.arange(zero_leading)])
        steady = np.setdiff1d(np.arange(len(X) + len(Z) + 1), drifting)
        places = np.empty((times, len(drifting) + len(steady)), np.intp)
        places[:, drifting] = np.arange(len(drifting)) * periods + (np.arange(times) * periods // times)[:, None]
        places[:, steady] = len(drifting) * periods + np.arange(len(steady))

        known = ~np.isnan(grid.y)
        design = grid.flat_design()
        y = np.nan_to_num(grid.y).ravel()
        rows = Rows(y, known.ravel().astype(float), X, Z, design.count_offset, design.zero_offset)
        centre, precisions = np.zeros((2, places.max() + 1))
        exposure = np.exp(grid.design.count_offset[known]).sum()
        centre[places[:, 0]] = math.log((y.sum() + 0.5) / exposure)
        centre[places[:, len(X)]] = -1.0 - design.zero_offset.mean()
        precisions[places[0, steady]] = _PRIOR_SD**-2
        centre[-1], precisions[-1] = _LOG_THETA[0], _LOG_THETA[1] ** -2

        # A path is a common value plus a drift that is partly smooth. Each part's intercept has a drift size
        # of its own, and its slopes share one.
        lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
        drift = 0.8 * np.exp(-lags / max(periods / 3, 1)) + 0.2 * np.eye(periods)
        covariances = _PRIOR_SD**2 + _DRIFT_SDS[:, None, None] ** 2 * drift
        self._roots, self._precisions = np.linalg.cholesky(covariances), np.linalg.inv(covariances)
        self._log_scales = -0.5 * np.linalg.slogdet(covariances)[1]
        self._kinds = 2 * (drifting >= len(X)) + ((drifting != 0) & (drifting != len(X)))
        self._same_kind = (self._kinds == np.arange(4)[:, None]).astype(float)
        self._paths = (len(drifting), periods)
        self._steady_sds = np.where(precisions > 0, precisions, np.inf) ** -0.5
        sizes = np.full(len(drifting), np.searchsorted(_DRIFT_SDS, 0.5))
        self._problem = Penalised(rows, places, self._precisions[sizes], precisions, centre)
        self.eta, self.zeta = np.empty((2, *grid.y.shape))
        self._params = _refit(self._problem, centre, 1e-3, self.eta, self.zeta)

    @property
    def theta(self) -> float:
        return math.exp(min(self._params[-1], 12.0))

    def draw(self, completed: np.ndarray, subject_weights: np.ndarray, rng: np.random.Generator) -> None:
        """Draw new parameters: refit with random subject weights and a prior whose centre is drawn from it.

        Weighting whole subjects makes the draws as variable as the dependence within a subject demands.
        """
        problem, drifting = self._problem, math.prod(self._paths)
        paths = (self._params - problem.centre)[:drifting].reshape(self._paths)
        fit = self._log_scales[:, None] - 0.5 * ((paths @ self._precisions) * paths).sum(axis=2)
        odds = self._same_kind @ fit.T + _DRIFT_LOG_PRIOR
        sizes = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)[self._kinds]
        noise = rng.standard_normal(len(problem.centre))
        centre = problem.centre + self._steady_sds * noise
        centre[:drifting] += (self._roots[sizes] @ noise[:drifting].reshape(*self._paths, 1)).ravel()
        rows = problem.rows._replace(y=completed.ravel(), weights=np.tile(subject_weights, len(completed)))
        drawn = Penalised(rows, problem.places, self._precisions[sizes], problem.precisions, centre)
        self._params = _refit(drawn, self._params, _DRAW_TOLERANCE, self.eta, self.zeta)
