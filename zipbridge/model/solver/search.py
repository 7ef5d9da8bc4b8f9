"""Where the solver starts. A small table's likelihood often has several maxima, so a doubtful fit gets more tries."""

import math

import numpy as np

from zipbridge.compiled import kernel
from zipbridge.model.solver.likelihood import Code, Rows
from zipbridge.model.solver.newton import TOLERANCE, Optimum, cholesky, compiled_climb, invert, solve

_DOUBTFUL_VARIANCE = 1.0  # of a row's linear predictors, on average
_SCOUTING_TOLERANCE = 2e-3
_CLEARLY_BETTER = 1e-6
_NOISE = 1e-12

# The zero part's starts: its level, its slope on the regression of the zeros, its slope on the last column.
# All three are free of the covariates' scale and coding.
_STARTS = np.array(
    [
        (0.0, 1.0, 0.0),
        (0.0, 10.0, 0.0),
        (-3.0, 0.0, 0.0),
        (-5.0, 0.0, -6.0),
        (-5.0, 0.0, 6.0),
        (-4.0, 10.0, -15.0),
        (-4.0, 10.0, 15.0),
    ]
)


def ascend(code: Code, rows: Rows, start: np.ndarray, tolerance: float = TOLERANCE) -> Optimum:
    """The maximum nearest to `start`."""
    return compiled_climb(code.objective, code, rows, start, tolerance, _NOISE)


@kernel
def maximise(code: Code, rows: Rows, start: np.ndarray) -> Optimum:
    """The highest maximum found from `start` and, if that is doubtful, from the other starts."""
    best = compiled_climb(code.objective, code, rows, start, TOLERANCE, _NOISE)
    if best.converged and not is_doubtful(best.information):
        return best
    others = _starts(code, rows, len(_STARTS), 1.0)
    for place in range(len(others)):
        scout = compiled_climb(code.objective, code, rows, others[place], _SCOUTING_TOLERANCE, _NOISE)
        if not scout.value <= best.value:
            rival = compiled_climb(code.objective, code, rows, scout.params, TOLERANCE, _NOISE)
            if not rival.value <= best.value + _CLEARLY_BETTER and math.isfinite(rival.value):
                best = rival
    return best


def first_start(code: Code, rows: Rows, side: float = 1.0) -> np.ndarray:
    """`side` is −1 where the zero part is the log-odds of a positive count."""
    return _starts(code, rows, 1, side)[0]


@kernel
def is_doubtful(information: np.ndarray) -> bool:
    """Whether the data hold the fit so loosely that another maximum may be higher."""
    return not invert(information)[1] <= _DOUBTFUL_VARIANCE


@kernel
def _least_squares(basis: np.ndarray, target: np.ndarray, weights: np.ndarray, coef: np.ndarray) -> None:
    size = len(basis)
    gram, right = np.empty((size, size)), np.empty(size)
    for j in range(size):
        total = 0.0
        for i in range(len(target)):
            total += weights[i] * basis[j, i] * target[i]
        right[j], coef[j] = total, 0.0
        for k in range(j + 1):
            total = 0.0
            for i in range(len(target)):
                total += weights[i] * basis[j, i] * basis[k, i]
            gram[j, k] = total
    if cholesky(gram, 1e-10, gram):
        solve(gram, right, coef)


@kernel
def _starts(code: Code, rows: Rows, count: int, side: float) -> np.ndarray:
    """Count coefficients from the logs of the positive counts; zero coefficients as `_STARTS` describes."""
    y, p, q = rows.y, len(rows.X), len(rows.Z)
    target, weights = np.empty(len(y)), np.empty(len(y))
    starts = np.empty((count, p + q + math.isnan(code.theta)))
    for i in range(len(y)):
        target[i] = (math.log(y[i]) if y[i] > 0 else -1.0) - rows.count_offset[i]
        weights[i] = rows.weights[i] * (math.sqrt(y[i]) if y[i] > 0 else 0.05 * (y[i] == 0))
    _least_squares(rows.X, target, weights, starts[0])
    for k in range(count):
        for j in range(starts.shape[1]):
            starts[k, j] = starts[0, j] if j < p else 0.0
        for i in range(len(y)):
            target[i] = side * (_STARTS[k, 0] + _STARTS[k, 1] * (1.5 if y[i] == 0 else -2.5)) - rows.zero_offset[i]
            weights[i] = rows.weights[i] * (y[i] >= 0)
        _least_squares(rows.Z, target, weights, starts[k, p:])
        if q:
            starts[k, p + q - 1] += _STARTS[k, 2]
    return starts
