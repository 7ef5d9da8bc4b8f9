"""Step 1's iteration: candidates' weights and the weighted fit, until each reproduces the other."""

import math

import numpy as np

from zipbridge.compiled import kernel, template
from zipbridge.model.solver.likelihood import (
    POISSON,
    Rows,
    count_terms,
    evaluate,
    logistic_pair,
    predictors,
    rising_sums,
    size_of,
)
from zipbridge.model.solver.newton import TOLERANCE, Optimum
from zipbridge.model.solver.search import ascend, is_doubtful, maximise

_MAX_RESTARTS = 5
_MAX_TABLE_CELLS = 20_000_000


@template
def count_unknown(y: np.ndarray) -> int:
    count = 0
    for value in y:
        count += value < 0
    return count


@kernel
def candidate_table(rows: Rows, params: np.ndarray) -> Rows:
    """The observed rows, and the candidates of the others with their weights at `params`.

    A Poisson log-likelihood is linear in a positive count, so those candidates merge into one row at their mean.
    """
    eta, zeta = predictors(rows, params)
    theta = size_of(rows.family, params[-1])
    sums = rising_sums(theta, rows.y, rows.bound)
    each = 2 if rows.family == POISSON else rows.bound + 1
    size = len(rows.y) + (each - 1) * count_unknown(rows.y)
    source, y, weights, place = np.empty(size, np.intp), np.zeros(size), np.zeros(size), 0
    for i in range(len(rows.y)):
        if rows.y[i] >= 0:
            source[place], y[place], weights[place] = i, rows.y[i], rows.weights[i]
            place += 1
            continue
        log_rate = min(eta[i], 150.0)
        lam = math.exp(log_rate)
        spread = math.log1p(lam / theta)
        weights[place], rest = logistic_pair(zeta[i])
        for k in range(rows.bound + 1):
            log_mass = count_terms(float(k), log_rate, lam, spread, theta, sums)[0]
            weight, row = rest * math.exp(log_mass - math.lgamma(k + 1.0)), place + min(k, each - 1)
            weights[row] += weight
            y[row] = k if row == place + k else y[row] + (k - y[row]) * weight / max(weights[row], 1e-300)
        for _ in range(each):
            source[place] = i
            place += 1
    X, Z, offsets = np.empty((len(rows.X), size)), np.empty((len(rows.Z), size)), np.empty((2, size))
    for row in range(size):
        i = source[row]
        for j in range(len(X)):
            X[j, row] = rows.X[j, i]
        for j in range(len(Z)):
            Z[j, row] = rows.Z[j, i]
        offsets[0, row], offsets[1, row] = rows.count_offset[i], rows.zero_offset[i]
    return Rows(y, weights, X, Z, offsets[0], offsets[1], rows.family, rows.bound)


@template
def settle(rows: Rows, start: np.ndarray) -> Optimum:
    """Each iteration renews the weights and takes a Newton step on the weighted fit.

    That settles where plain alternation does, in far fewer rounds. It is a local ascent, so where the weighted
    fit may have a higher maximum, that is looked for and the iteration goes on from there.
    """
    found, size = ascend(rows, start, TOLERANCE), len(start)
    cells = len(rows.y) * size * (rows.bound if rows.family != POISSON else 0)
    for _ in range(_MAX_RESTARTS):
        if cells > _MAX_TABLE_CELLS or not is_doubtful(found.information):
            break
        table = candidate_table(rows, found.params)
        rival = maximise(table, found.params)
        if rival.value < evaluate(table, found.params, np.empty(size), np.empty((size, size))) + 1e-6:
            break
        found = ascend(rows, rival.params, TOLERANCE)
    return found
