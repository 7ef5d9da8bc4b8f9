"""The beta-binomial distribution: a binomial whose chance is itself beta, with mean p and precision θ, as in glmmTMB.

    f(y) = C(n, y) a⁽ʸ⁾ b⁽ⁿ⁻ʸ⁾ / θ⁽ⁿ⁾        a = θp,  b = θ(1 − p),  p = logistic(η)

where x⁽ᵏ⁾ = x (x + 1) ... (x + k − 1). As θ runs to infinity it is the binomial.
"""

import math

import numpy as np
from scipy.special import betaln, digamma

from zipbridge.compiled import inner, leaf
from zipbridge.model.families import binomial
from zipbridge.model.families.binomial import tails as binomial_tails
from zipbridge.model.families.binomial import terms as binomial_terms
from zipbridge.model.families.family import BoundedFamily, CountTerms, CountThird, Tails
from zipbridge.model.families.poisson import no_table
from zipbridge.model.families.special import AllTerms, by_mean_and_precision, log_rising
from zipbridge.model.solver.elementary import logistic_pair

_AS_BINOMIAL = 1e7  # beyond this θ, differences of log-gamma functions are less exact than the binomial is
_RARE = 1e-8  # below this p they lose log f(0), which a hurdle divides by; its first order in p is then as exact
_RESCALED_ABOVE = 1e100  # with many trials f(0) underflows, so a sum is kept as a multiple of a scale
_LEAST_REST = 1e-7  # of 1 − a sum, below which it has lost too many digits


@leaf
def _all_terms(y: float, eta: float, theta: float, n: float) -> AllTerms:
    (p, q), whole = logistic_pair(eta), log_rising(theta, n)
    found = by_mean_and_precision(eta, log_rising(theta * p, y), log_rising(theta * q, n - y), whole)
    f, f_e, f_s, f_ee, f_es, f_ss, f_eee, f_ees = found
    if y == 0 and p < _RARE:
        return -p * whole[1], f_e, -p * whole[2], f_ee, f_es, -p * whole[3], f_eee, f_ees
    return f + binomial_terms(y, eta, theta, n)[0], f_e, f_s, f_ee, f_es, f_ss, f_eee, f_ees


@leaf
def terms(y: float, eta: float, theta: float, n: float) -> CountTerms:
    return _all_terms(y, eta, theta, n)[:6]


@leaf
def third(y: float, eta: float, theta: float, n: float) -> CountThird:
    return _all_terms(y, eta, theta, n)[6:]


@inner
def _summed(last: float, n: float, a: float, b: float) -> float:
    """f(0) + ... + f(last), by f(k + 1) / f(k) = (n − k)(a + k) / ((k + 1)(b + n − k − 1))."""
    log_scale = math.lgamma(b + n) - math.lgamma(b) + math.lgamma(a + b) - math.lgamma(a + b + n)
    mass = total = 1.0
    for k in range(int(last)):
        mass *= (n - k) * (a + k) / ((k + 1.0) * (b + n - k - 1.0))
        total += mass
        if mass > _RESCALED_ABOVE:
            log_scale, total, mass = log_scale + math.log(mass), total / mass, 1.0
    return math.exp(log_scale + math.log(total))


@inner
def tails(y: float, p: float, theta: float, n: float) -> Tails:
    if theta > _AS_BINOMIAL or not y < n:
        return binomial_tails(y, p, theta, n)
    below = _summed(y, n, theta * p, theta * (1.0 - p))
    if 1.0 - below > _LEAST_REST:
        return below, 1.0 - below
    above = _summed(n - np.floor(y) - 1.0, n, theta * (1.0 - p), theta * p)  # counting the failures
    return 1.0 - above, above


def log_mass(y: np.ndarray, p: np.ndarray, theta: float, n: np.ndarray) -> np.ndarray:
    if theta > _AS_BINOMIAL:
        return binomial.log_mass(y, p, theta, n)
    a, b, within = theta * p, theta * (1 - p), np.minimum(y, n)
    return np.where(y > n, -np.inf, binomial.log_choose(within, n) + betaln(a + within, b + n - within) - betaln(a, b))


def log_zero(p: np.ndarray, theta: float | np.ndarray, n: np.ndarray) -> np.ndarray:
    a, b = theta * p, theta * (1 - p)
    exact = np.where(p < _RARE, -a * (digamma(theta + n) - digamma(theta)), betaln(a, b + n) - betaln(a, b))
    return np.where(theta > _AS_BINOMIAL, binomial.log_zero(p, theta, n), exact)


def log_zero_slopes(p: np.ndarray, theta: float | np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    by_b, by_theta = (shape * (digamma(shape + n) - digamma(shape)) for shape in (theta * (1 - p), theta))
    as_binomial = theta > _AS_BINOMIAL
    return -p * np.where(as_binomial, n, by_b), np.where(as_binomial, 0.0, by_b - by_theta)


BETABINOMIAL = BoundedFamily(
    "betabinomial",
    None,
    terms,
    third,
    no_table,
    tails,
    log_mass,
    log_zero,
    log_zero_slopes,
    binomial.variance,
    binomial.log_choose,
    limit="binomial",
)
