"""The binomial distribution: y successes out of n.

log f(y) = y η − n log(1 + exp(η)) + log C(n, y)        p = logistic(η)
"""

import math

import numpy as np
from scipy.special import betaln, xlog1py, xlogy

from zipbridge.compiled import inner, scalar
from zipbridge.model.families.family import BoundedFamily, CountTerms, CountThird, Tails
from zipbridge.model.families.poisson import no_table
from zipbridge.model.families.special import beta_tails
from zipbridge.model.solver.elementary import exp, log1p, logistic_pair


@scalar
def terms(y: float, eta: float, theta: float, n: float) -> CountTerms:
    p, q = logistic_pair(eta)
    value = y * min(eta, 0.0) - (n - y) * max(eta, 0.0) - n * log1p(exp(-abs(eta)))
    return value, y * q - (n - y) * p, 0.0, -n * p * q, 0.0, 0.0


@scalar
def third(y: float, eta: float, theta: float, n: float) -> CountThird:
    p, q = logistic_pair(eta)
    return n * p * q * (p - q), 0.0


@inner
def tails(y: float, p: float, theta: float, n: float) -> Tails:
    return (1.0, 0.0) if y >= n else beta_tails(1.0 - p, p, n - np.floor(y), np.floor(y) + 1.0)


def log_choose(y: np.ndarray | float, n: np.ndarray) -> np.ndarray:
    return -np.log1p(n) - betaln(y + 1, n - y + 1)


def log_mass(y: np.ndarray, p: np.ndarray, theta: float, n: np.ndarray) -> np.ndarray:
    within = np.minimum(y, n)
    return np.where(y > n, -np.inf, log_choose(within, n) + xlogy(within, p) + xlog1py(n - within, -p))


def log_zero(p: np.ndarray, theta: float | np.ndarray, n: np.ndarray) -> np.ndarray:
    return xlog1py(n, -p)


def log_zero_slopes(p: np.ndarray, theta: float | np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return -n * p, np.zeros_like(p)


def variance(p: np.ndarray, theta: float, n: np.ndarray) -> np.ndarray:
    """The beta-binomial's, of which the binomial has θ = ∞."""
    return p * (1 - p) * (1 + (n - 1) / (theta + 1)) / n


BINOMIAL = BoundedFamily(
    "binomial", math.inf, terms, third, no_table, tails, log_mass, log_zero, log_zero_slopes, variance, log_choose
)
