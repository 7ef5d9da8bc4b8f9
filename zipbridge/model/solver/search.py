"""Where the solver starts. A small table's likelihood often has several maxima, so a doubtful fit gets more tries."""

import math

import numpy as np

from zipbridge.compiled import kernel
from zipbridge.model.solver.likelihood import NEGBIN, Rows, evaluate
from zipbridge.model.solver.newton import TOLERANCE, Optimum, cholesky, climb, invert, solve

_DOUBTFUL_VARIANCE = 1.0  # of a row's linear predictors, on average
_SCOUTING_TOLERANCE = 2e-3
_CLEARLY_BETTER = 1e-6

# The zero part's starts: its level, its slope on the regression of the zeros, its slope on the last column.
# All three are free of the covariates' scale and coding.
_STARTS = (
    (0.0, 1.0, 0.0),
    (0.0, 10.0, 0.0),
    (-3.0, 0.0, 0.0),
    (-5.0, 0.0, -6.0),
    (-5.0, 0.0, 6.0),
    (-4.0, 10.0, -15.0),
    (-4.0, 10.0, 15.0),
)


@kernel
def ascend(rows: Rows, start: np.ndarray, tolerance: float) -> Optimum:
    return climb(evaluate, rows, start, tolerance, 1e-12)


@kernel
def _least_squares(basis: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    size = len(basis)
    gram, right, coef = np.empty((size, size)), np.empty(size), np.zeros(size)
    for j in range(size):
        total = 0.0
        for i in range(len(target)):
            total += weights[i] * basis[j, i] * target[i]
        right[j] = total
        for k in range(j + 1):
            total = 0.0
            for i in range(len(target)):
                total += weights[i] * basis[j, i] * basis[k, i]
            gram[j, k] = total
    if cholesky(gram, 1e-10, gram):
        solve(gram, right, coef)
    return coef


@kernel
def _start(rows: Rows, level: float, on_zeros: float, on_last: float) -> np.ndarray:
    """Count coefficients from the logs of the positive counts; zero coefficients as `_STARTS` describes."""
    y, p, q = rows.y, len(rows.X), len(rows.Z)
    target, weights = np.empty(len(y)), np.empty(len(y))
    params = np.zeros(p + q + (rows.family == NEGBIN))
    for i in range(len(y)):
        target[i] = (math.log(y[i]) if y[i] > 0 else -1.0) - rows.count_offset[i]
        weights[i] = rows.weights[i] * (math.sqrt(y[i]) if y[i] > 0 else 0.05 * (y[i] == 0))
    for j, value in enumerate(_least_squares(rows.X, target, weights)):
        params[j] = value
    for i in range(len(y)):
        target[i] = level + on_zeros * (1.5 if y[i] == 0 else -2.5) - rows.zero_offset[i]
        weights[i] = rows.weights[i] * (y[i] >= 0)
    for j, value in enumerate(_least_squares(rows.Z, target, weights)):
        params[p + j] = value + (on_last if j == q - 1 else 0.0)
    return params


@kernel
def first_start(rows: Rows) -> np.ndarray:
    return _start(rows, *_STARTS[0])


@kernel
def is_doubtful(information: np.ndarray) -> bool:
    """Whether the data hold the fit so loosely that another maximum may be higher."""
    return not invert(information)[1] <= _DOUBTFUL_VARIANCE


@kernel
def maximise(rows: Rows, start: np.ndarray) -> Optimum:
    """The highest maximum found from `start` and, if that is doubtful, from the other starts."""
    best = ascend(rows, start, TOLERANCE)
    if best.converged and not is_doubtful(best.information):
        return best
    for level, on_zeros, on_last in _STARTS:
        scout = ascend(rows, _start(rows, level, on_zeros, on_last), _SCOUTING_TOLERANCE)
        if not scout.value <= best.value:
            rival = ascend(rows, scout.params, TOLERANCE)
            if not rival.value <= best.value + _CLEARLY_BETTER and math.isfinite(rival.value):
                best = rival
    return best
