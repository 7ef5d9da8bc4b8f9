"""The Poisson distribution.

log f(y) = y η − λ − log y!        λ = exp(η)
"""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from zipbridge.compiled import inner, kernel, scalar
from zipbridge.model.families.family import CountTerms, CountThird, Family, Tails
from zipbridge.model.solver.elementary import exp
from zipbridge.model.solver.from_scipy import from_scipy

_upper_gamma, _lower_gamma = from_scipy("gammaincc", 2), from_scipy("gammainc", 2)


@scalar
def terms(y: float, eta: float, theta: float, table: np.ndarray) -> CountTerms:
    lam = exp(eta)
    return y * eta - lam, y - lam, 0.0, -lam, 0.0, 0.0


@scalar
def third(y: float, eta: float, theta: float, table: np.ndarray) -> CountThird:
    return -exp(eta), 0.0


@kernel
def no_table(theta: float, y: np.ndarray, bound: int) -> np.ndarray:
    return np.empty(0)


@inner
def tails(y: float, lam: float, theta: float, ceiling: float) -> Tails:
    return _upper_gamma(np.floor(y) + 1.0, lam, 0), _lower_gamma(np.floor(y) + 1.0, lam, 0)


def log_mass(y: np.ndarray | float, lam: np.ndarray, theta: float) -> np.ndarray:
    return xlogy(y, lam) - lam - gammaln(y + 1)


def log_zero(lam: np.ndarray, theta: float | np.ndarray) -> np.ndarray:
    return -lam


POISSON = Family("poisson", math.inf, terms, third, no_table, tails, log_mass, log_zero)
