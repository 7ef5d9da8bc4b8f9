"""The one solver: Newton's method with a shifted Hessian, a step limit and a line search.

Designs arrive as orthonormal bases, so the shift and the limit mean the same in every direction, and the path
depends on neither the scale of a covariate nor the coding of a factor.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zipbridge.compiled import kernel, leaf
from zipbridge.model.solver.likelihood import call_objective

TOLERANCE = 1e-10  # the gain in log-likelihood below which a fit has converged
_MAX_ITERATIONS = 400
_MAX_STEP = 3.0


class Optimum(NamedTuple):
    params: np.ndarray
    value: float
    information: np.ndarray  # its lower triangle
    iterations: int
    converged: bool


@leaf
def cholesky(matrix: np.ndarray, shift: float, root: np.ndarray) -> bool:
    """Factor matrix + shift * I, read from its lower triangle. False if that is not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(np.uint64(j)):
                rest -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = rest / root[j, j]
            elif rest + shift > 0.0:
                root[i, i] = math.sqrt(rest + shift)
            else:
                return False
    return True


@leaf
def solve(root: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Solve (root root') out = right."""
    for i in range(len(right)):
        rest = right[i]
        for k in range(np.uint64(i)):
            rest -= root[i, k] * out[k]
        out[i] = rest / root[i, i]
    for i in range(len(right) - 1, -1, -1):
        out[i] /= root[i, i]
        for k in range(np.uint64(i)):
            out[k] -= root[i, k] * out[i]


@kernel
def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and its trace, which is infinite if the matrix is not positive definite."""
    size = len(matrix)
    root, inverse, trace = np.empty((size, size)), np.empty((size, size)), 0.0
    if not cholesky(matrix, 0.0, root):
        return inverse, math.inf
    for j in range(size):
        for k in range(size):
            inverse[j, k] = j == k
        solve(root, inverse[j], inverse[j])
        trace += inverse[j, j]
    return inverse, trace


@leaf
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@leaf
def _direction(score: np.ndarray, information: np.ndarray, limit: float, root: np.ndarray, step: np.ndarray) -> bool:
    """Write an uphill step no longer than `limit`. True if it is the plain Newton step."""
    size = 1e-200
    for j in range(len(score)):
        size += abs(information[j, j])
    # Along a flat direction only this least shift keeps rounding error from becoming a long step.
    shift, needed, plain = 1e-14 * size, math.sqrt(dot(score, score)) / limit, True
    for _ in range(200):
        if cholesky(information, shift, root):
            solve(root, score, step)
            if dot(step, step) <= limit * limit:
                return plain
        shift, plain = max(4.0 * shift, needed / 256.0), False
    for j in range(len(step)):
        step[j] = math.nan
    return False


def climb(objective: Any, code: Any, problem: Any, start: np.ndarray, tolerance: float, noise: float) -> Optimum:
    """Maximise ``objective(code, problem, params, score, information)``, whose values may be off by `noise`.

    It runs in Python on any function, and as `compiled_climb` on the address of the likelihood.
    """
    size = len(start)
    params, score, information = np.empty(size), np.empty(size), np.empty((size, size))
    trial, trial_score, trial_information = np.empty(size), np.empty(size), np.empty((size, size))
    root, step = np.empty((size, size)), np.empty(size)
    for j in range(size):
        params[j] = start[j]
    value = call_objective(objective, (code, problem, params, score, information))
    converged, stretch, iterations = False, 1.0, 0
    while iterations < _MAX_ITERATIONS and math.isfinite(value):
        iterations += 1
        limit = max(_MAX_STEP, 0.5 * math.sqrt(dot(params, params)))
        plain = _direction(score, information, limit, root, step)
        gain = 0.5 * dot(score, step)
        if plain and dot(step, step) < tolerance:  # too short to go wrong, so it needs no evaluation
            for j in range(size):
                params[j] += step[j]
            value, converged = value + gain, True
            break
        if not gain > tolerance:
            converged = gain <= tolerance
            break
        length, reached, floor = stretch, -math.inf, value - noise - 1e-13 * abs(value)
        while length > 1e-9:
            for j in range(size):
                trial[j] = params[j] + length * step[j]
            reached = call_objective(objective, (code, problem, trial, trial_score, trial_information))
            if reached >= floor:
                break
            length *= 0.25
        if not reached >= floor:
            converged = gain < 1e4 * tolerance
            break
        # On an exponential tail Newton gains a quarter more than it predicts, and crawls: stride out.
        on_tail = length == 1.0 and gain < 0.05 and reached - value > 1.2 * gain + noise
        stretch = 4.0 if on_tail else 1.0
        value = reached
        params, trial = trial, params
        score, trial_score = trial_score, score
        information, trial_information = trial_information, information
    return Optimum(params, value, information, iterations, converged)


compiled_climb = kernel(climb)
