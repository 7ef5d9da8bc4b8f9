"""The negative binomial distribution, as in R's dnbinom(y, size = θ, mu = λ).

    log f(y) = Σ_{j<y} log(1 + j/θ) + y η − (y + θ) log(1 + λ/θ) − log y!        λ = exp(η)

Unlike the usual form with log-gamma functions, this stays accurate as θ runs to infinity, where it is the Poisson.
"""

import math

import numpy as np
from scipy.special import betaln, xlogy

from zipbridge.compiled import inner, kernel, scalar
from zipbridge.model.families import poisson
from zipbridge.model.families.family import CountTerms, CountThird, Family, Tails
from zipbridge.model.families.special import beta_tails
from zipbridge.model.solver.elementary import exp, log1p

_AS_POISSON = 1e9
_MOST_SUMMED = 64  # up to this count, adding probabilities is faster than the incomplete beta function
_LEAST_REST = 1e-7  # of 1 − a sum, below which it has lost too many digits


@scalar
def terms(y: float, eta: float, theta: float, sums: np.ndarray) -> CountTerms:
    lam, row = exp(eta), np.uint64(3.0 * y)
    spread, inverse = log1p(lam / theta), 1.0 / (theta + lam)
    keep, share = theta * inverse, lam * inverse
    return (
        sums[row] + y * eta - (y + theta) * spread,
        (y - lam) * keep,
        sums[row + np.uint64(1)] - theta * spread + (y + theta) * share,
        -(y + theta) * share * keep,
        (y - lam) * share * keep,
        sums[row + np.uint64(2)] - theta * spread + 2.0 * theta * share - (y + theta) * share * keep,
    )


@scalar
def third(y: float, eta: float, theta: float, table: np.ndarray) -> CountThird:
    lam = exp(eta)
    keep, share = theta / (theta + lam), lam / (theta + lam)
    f_eee = (y + theta) * share * keep * (share - keep)
    return f_eee, -theta * share * keep - f_eee


@kernel
def rising_sums(theta: float, y: np.ndarray, bound: int) -> np.ndarray:
    """For each count in turn, the sum over j and its two derivatives in log θ."""
    largest = bound
    for value in y:
        largest = max(largest, int(value))
    sums = np.zeros(3 * (largest + 1))
    for j in range(largest):
        share = j / (theta + j)
        sums[3 * j + 3] = sums[3 * j] + math.log1p(j / theta)
        sums[3 * j + 4] = sums[3 * j + 1] - share
        sums[3 * j + 5] = sums[3 * j + 2] + share * (1.0 - share)
    return sums


@inner
def tails(y: float, lam: float, theta: float, ceiling: float) -> Tails:
    theta = min(theta, _AS_POISSON)
    count, share = np.floor(y), lam / (theta + lam)
    if count < _MOST_SUMMED:
        below = mass = math.exp(-theta * math.log1p(lam / theta))
        for k in range(int(count)):
            mass *= share * (theta + k) / (k + 1.0)
            below += mass
        if 1.0 - below > _LEAST_REST:
            return below, 1.0 - below
    return beta_tails(theta / (theta + lam), share, theta, count + 1.0)


def log_mass(y: np.ndarray | float, lam: np.ndarray, theta: float) -> np.ndarray:
    if theta > _AS_POISSON:
        return poisson.log_mass(y, lam, theta)
    log_choose = -betaln(theta, y + 1) - np.log(theta + y)
    return log_choose + xlogy(y, lam / (theta + lam)) + log_zero(lam, theta)


def log_zero(lam: np.ndarray, theta: float | np.ndarray) -> np.ndarray:
    return -theta * np.log1p(lam / theta)


NEGBIN = Family("negbin", None, terms, third, rising_sums, tails, log_mass, log_zero, limit="poisson")
