"""Where the solver starts. A small table's likelihood often has several maxima, so a doubtful fit gets more tries."""

import math
from functools import partial

import numpy as np

from zipbridge.compiled import inner, kernel
from zipbridge.model.solver.likelihood import Code, Rows
from zipbridge.model.solver.newton import TOLERANCE, Optimum, cholesky, compiled_climb, invert, solve

_DOUBTFUL_VARIANCE = 1.0  # of a row's linear predictors, on average
_SCOUTING_TOLERANCE = 2e-5  # any coarser, and a maximum that is 1e-4 higher would look lower
_CLEARLY_BETTER = 1e-6
_NOISE = 1e-12

# The zero part's starts: its level, its slope on the regression of the zeros, its slope on the last column, and the
# side of that column on which it separates the zeros. All are free of the covariates' scale and coding.
_STARTS = np.array(
    [
        (0.0, 1.0, 0.0, 0.0),  # the first start; the rest are the further tries
        (0.0, 4.0, 0.0, 0.0),
        (0.0, 12.0, 0.0, 0.0),
        (-5.0, 0.0, -6.0, 0.0),
        (-5.0, 0.0, 6.0, 0.0),
        (2.0, 0.0, 0.0, -1.0),
        (2.0, 0.0, 0.0, 1.0),
    ]
)
_GENTLE = int(np.count_nonzero(_STARTS[:, 3] == 0))  # the starts that do not separate, which come first
_STEEPNESS = 12.0  # the change in the logit from the separating plane to the nearest row that is off it
_STEEPER = 3.0  # the last try is the best so far, with its zero part times this
_LEAST_SHARE = 0.02  # of its ceiling, for the logit of a bounded response to start from
_ON_PLANE = 2e-5
_SLIGHT = 1e-4  # the weight of a row that cannot hold that plane back


def ascend(code: Code, rows: Rows, start: np.ndarray, tolerance: float = TOLERANCE) -> Optimum:
    """The maximum nearest to `start`."""
    return compiled_climb(code.objective, code, rows, start, tolerance, _NOISE)


def maximise(code: Code, rows: Rows, start: np.ndarray, separating: bool = True) -> Optimum:
    """The highest maximum found from `start` and, if that is doubtful, from the other starts."""
    return _best_of(code, rows, start, len(_STARTS) if separating else _GENTLE)


@kernel
def _best_of(code: Code, rows: Rows, start: np.ndarray, tries: int) -> Optimum:
    best = compiled_climb(code.objective, code, rows, start, TOLERANCE, _NOISE)
    if best.converged and not is_doubtful(best.information):
        return best
    others, p = _starts(code, rows, tries, 1.0), len(rows.X)
    for place in range(1, tries + (tries > _GENTLE)):
        if place < tries:
            other = others[place]
        else:
            other = np.empty(len(start))
            for j in range(len(other)):
                other[j] = best.params[j] * (_STEEPER if p <= j < p + len(rows.Z) else 1.0)
        scout = compiled_climb(code.objective, code, rows, other, _SCOUTING_TOLERANCE, _NOISE)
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


@partial(kernel, no_cpython_wrapper=True)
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
    """Count coefficients from the logs or logits of the positive counts; zero coefficients as `_STARTS` describes."""
    y, p, q = rows.y, len(rows.X), len(rows.Z)
    target, weights, plane = np.empty(len(y)), np.empty(len(y)), np.empty(q)
    starts = np.empty((count, p + q + math.isnan(code.theta)))
    for i in range(len(y)):
        guess = math.log(y[i]) if y[i] > 0 else -1.0
        if len(rows.ceilings):
            share = min(max(y[i] / rows.ceilings[i], _LEAST_SHARE), 1.0 - _LEAST_SHARE)
            guess = math.log(share / (1.0 - share))
        target[i] = guess - rows.count_offset[i]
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
        if q > 1 and _STARTS[k, 3] != 0:
            plane[q - 1], gap, attempt = _STARTS[k, 3], 0.0, q - q  # a literal 0 would compile _move_plane twice
            while gap == 0:
                gap, attempt = _move_plane(rows.Z, y, rows.weights, plane, attempt, target, weights), attempt + 1
                _least_squares(rows.Z[: q - 1], target, weights, plane)
            for j in range(q):
                starts[k, p + j] += plane[j] * _STEEPNESS / gap
    return starts


@inner
def _move_plane(
    Z: np.ndarray,
    y: np.ndarray,
    cases: np.ndarray,
    plane: np.ndarray,
    attempt: int,
    target: np.ndarray,
    weights: np.ndarray,
) -> float:
    """One round of finding a separating plane: the one through the positive counts furthest out in the last column.

    The highest maximum often lies at infinity, where every zero beyond that plane is structural. If such a zero is
    close to a positive count, no gentle start leads there. This writes a regression through the positive counts that
    are still beyond the plane, which moves it outwards and leaves a group of only zeros beyond it. It returns 0 until
    those counts are the same twice, and then the distance to the nearest row that is off the plane.
    """
    last, gap, changes = len(Z) - 1, 1.0, 0
    for i in range(np.uint64(len(y))):
        height = 0.0
        for j in range(np.uint64(len(Z) * (attempt > 0))):
            height += plane[j] * Z[j, i]
        holds = (y[i] > 0) & (cases[i] > _SLIGHT)
        weight = (1.0 if height > -_ON_PLANE else 1e-7) if holds else 1e-9
        changes += weight != weights[i]
        target[i], weights[i] = 1.0 - holds - plane[last] * Z[last, i], weight
        if _ON_PLANE < abs(height) < gap:
            gap = abs(height)
    return gap * (attempt > 0) * ((changes == 0) | (attempt > 12))
