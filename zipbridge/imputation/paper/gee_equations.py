"""The estimating equations of the GEE steps: those of model/gee/correlated.py with AR(1), compiled for rows in blocks.

In each part a row has the likelihood's score s, the information a² that it would have if the structural zeros were
known, and the residual r = s / a. A subject adds X' a R⁻¹ r, where R holds ρ^lag. The scale and ρ are geepack's.
"""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import inner, kernel
from zipbridge.model.gee.correlation import MARGIN
from zipbridge.model.solver.cells import LARGEST_ETA
from zipbridge.model.solver.elementary import logistic_pair
from zipbridge.model.solver.likelihood import Rows

_TINY = 1e-150
_NO_SCATTER = 1e-6  # a scale below this belongs to a part at infinity, whose residuals show no correlation
_GRID = 100  # steps from 0 to 1, of the search for ρ
_BISECTIONS = 45  # narrow two of those steps to rounding error
_FIRST = 1, 2  # of a row's terms, for each part
_SECOND = (4, 5, 7), (5, 6, 8)  # its derivatives in η, ζ and s


class Equations(NamedTuple):
    score: np.ndarray
    jacobian: np.ndarray  # negated, with a and ρ held
    correlations: np.ndarray  # of each part
    carried: np.ndarray  # by part and subject: the residual r that the earlier times predict for the present


@inner
def _misfit(products: np.ndarray, pairs: np.ndarray, correlation: float) -> tuple[float, float]:
    """Σ pairs ρ^(2 lag) − 2 products ρ^lag, and half its slope."""
    value, slope, lower = 0.0, 0.0, 1.0
    for lag in range(1, len(pairs)):
        power = lower * correlation
        value += (pairs[lag] * power - 2.0 * products[lag]) * power
        slope += (pairs[lag] * power - products[lag]) * lag * lower
        lower = power
    return value, slope


@inner
def _best_power(products: np.ndarray, pairs: np.ndarray) -> float:
    """The best ρ of a grid, and then the slope's root beside it."""
    best, least = 0.0, 0.0
    for place in range(_GRID, -_GRID - 1, -1):
        value = _misfit(products, pairs, place / _GRID)[0]
        if value < least:
            best, least = place / _GRID, value
    low, high = max(best - 1 / _GRID, -1.0), min(best + 1 / _GRID, 1.0)
    if _misfit(products, pairs, low)[1] < 0 < _misfit(products, pairs, high)[1]:
        for _ in range(_BISECTIONS):
            best = 0.5 * (low + high)
            low, high = (best, high) if _misfit(products, pairs, best)[1] < 0 else (low, best)
    return min(max(best, MARGIN - 1), 1 - MARGIN)


@kernel
def _correlation(residuals: np.ndarray, shares: np.ndarray, lags: np.ndarray) -> float:
    """A row counts by its share in the part, which is 0 for a row that is not known."""
    squares = total = 0.0
    for row in range(len(shares)):
        squares += residuals[row] ** 2 / max(shares[row], _TINY)
        total += shares[row]
    if not squares > _NO_SCATTER * total:
        return 0.0
    count, products, pairs = len(shares) // len(lags), np.zeros(lags[-1] + 1), np.zeros(lags[-1] + 1)
    for one in range(len(lags)):
        for other in range(one):
            for i in range(count):
                row, partner, lag = one * count + i, other * count + i, lags[one] - lags[other]
                products[lag] += residuals[row] * residuals[partner] * total / squares
                pairs[lag] += shares[row] * shares[partner]
    return _best_power(products, pairs)


@inner
def _standardise(rows: Rows, part: int, eta: np.ndarray, zeta: np.ndarray, theta: float, out: np.ndarray) -> None:
    """Write each row's a, and its share in the part: the chance that it is no structural zero, or 1."""
    for row in range(len(eta)):
        lam, (pi, rest) = math.exp(min(eta[row], LARGEST_ETA)), logistic_pair(zeta[row])
        out[0, row] = math.sqrt(max(pi * rest if part else lam / (1.0 + lam / theta), _TINY))
        out[1, row] = rows.weights[row]
        if part == 0 and rows.y[row] == 0 and len(rows.Z):
            sampled = rest * math.exp(-lam if theta == math.inf else -theta * math.log1p(lam / theta))
            out[1, row] *= sampled / max(pi + sampled, _TINY)


@inner
def _slope(rows: Rows, terms: np.ndarray, part: int, parameter: int, row: int) -> float:
    """The derivative of a row's score in that part. Part 2 is log θ."""
    p, q = len(rows.X), len(rows.Z)
    by_eta, by_zeta, by_s = _SECOND[part] if part < 2 else (7, 8, 9)
    if parameter < p:
        return terms[by_eta, row] * rows.X[parameter, row]
    return terms[by_zeta, row] * rows.Z[parameter - p, row] if parameter < p + q else terms[by_s, row]


@kernel
def equations(
    rows: Rows,
    lags: np.ndarray,
    terms: np.ndarray,
    eta: np.ndarray,
    zeta: np.ndarray,
    theta: float,
    size: int,
    held: np.ndarray,
) -> Equations:
    """The blocks of `rows` lie `lags` before the present, which is the first. A ρ that is not `held` is NaN there."""
    count, p, q = len(eta) // len(lags), len(rows.X), len(rows.Z)
    found = Equations(np.zeros(size), np.zeros((size, size)), np.zeros(2), np.zeros((2, count)))
    standard, residuals, slopes = np.empty((2, len(eta))), np.empty(len(eta)), np.empty(size)
    for part in range(2 if q else 1):
        design, first = (rows.Z, p) if part else (rows.X, 0)
        _standardise(rows, part, eta, zeta, theta, standard)
        a = standard[0]
        for row in range(len(eta)):
            residuals[row] = terms[_FIRST[part], row] / a[row]
        correlation = _correlation(residuals, standard[1], lags) if math.isnan(held[part]) else held[part]
        found.correlations[part] = correlation
        for i in range(count):
            before, lag = -1, 0
            for block in range(len(lags) - 1, -1, -1):
                row = block * count + i
                kept = correlation ** (lag - lags[block]) if before >= 0 else 0.0
                earlier = before if before >= 0 else row
                found.carried[part, i] = kept * residuals[earlier]
                if rows.weights[row] == 0:
                    continue
                news = residuals[row] - kept * residuals[earlier]
                for k in range(size):
                    slopes[k] = _slope(rows, terms, part, k, row) / a[row]
                    slopes[k] -= kept * _slope(rows, terms, part, k, earlier) / a[earlier]
                for j in range(len(design)):
                    column = (design[j, row] * a[row] - kept * design[j, earlier] * a[earlier]) / (1.0 - kept * kept)
                    found.score[first + j] += column * news
                    for k in range(size):
                        found.jacobian[first + j, k] -= column * slopes[k]
                before, lag = row, lags[block]
    of_theta = len(found.correlations)  # 2; a literal would compile _slope twice
    for row in range(len(eta) if size > p + q else 0):
        found.score[p + q] += terms[3, row]
        for k in range(size):
            found.jacobian[p + q, k] -= _slope(rows, terms, of_theta, k, row)
    return found


@kernel
def carry(rows: Rows, eta: np.ndarray, zeta: np.ndarray, theta: float, carried: np.ndarray) -> Rows:
    """The rows with offsets that add the carried residuals to the present's λ and π, within their ranges."""
    count_offset, zero_offset = rows.count_offset.copy(), rows.zero_offset.copy()
    for i in range(carried.shape[1]):
        lam, (pi, rest) = math.exp(min(eta[i], LARGEST_ETA)), logistic_pair(zeta[i])
        if carried[0, i] != 0 and rows.weights[i] > 0:
            moved = lam + math.sqrt(lam * (1.0 + lam / theta)) * carried[0, i]
            count_offset[i] += math.log(max(moved, _TINY)) - eta[i]
        if carried[1, i] != 0 and rows.weights[i] > 0:
            change = math.sqrt(pi * rest) * carried[1, i]
            zero_offset[i] += math.log(max(pi + change, _TINY) / max(rest - change, _TINY)) - zeta[i]
    return Rows(rows.y, rows.weights, rows.X, rows.Z, count_offset, zero_offset, rows.bound, rows.ceilings)
