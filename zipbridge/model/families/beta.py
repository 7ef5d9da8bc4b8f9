"""The beta distribution of a proportion, with mean p and precision θ (Ferrari and Cribari-Neto 2004), as in glmmTMB.

    f(y) = y^(a − 1) (1 − y)^(b − 1) / B(a, b)        a = θp,  b = θ(1 − p),  p = logistic(η)

It has no zeros, so all of those belong to the zero part. Nor does it reach 1. A value above the row's ceiling c is
censored: it only says that the proportion exceeds c. With x = 1 − c (DLMF 8.17.8):

    P(Y > c) = f(c) c x S / b        S = Σ_k Π_{j<k} x (θ + j) / (b + 1 + j)
"""

import math

import numpy as np

from zipbridge.compiled import inner, leaf
from zipbridge.model.families.family import BoundedFamily, CountTerms, CountThird, Tails
from zipbridge.model.families.poisson import no_table
from zipbridge.model.families.special import AllTerms, beta_tails, by_mean_and_precision, log_gamma
from zipbridge.model.solver.elementary import logistic_pair

_NEVER = -1000.0  # log f(0): its exponential is 0, and yet it can be multiplied by 0
_MOST_TERMS = 100_000  # of S, which needs about θx of them


@leaf
def _log_series(b: float, theta: float, x: float) -> tuple[float, ...]:
    """log S, and its derivatives in b, bb, bbb, u, uu, bu and bbu, where b and u stand for log b and log θ."""
    term, log_scale, b1, b2, b3, u1, u2 = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0  # the last five are those of log(term)
    m_b = m_bb = m_bbb = m_u = m_uu = m_bu = m_bbu = 0.0  # those of S, divided by S
    for j in range(_MOST_TERMS):
        r, v = b / (b + 1.0 + j), theta / (theta + j)
        b1, b2, b3 = b1 - r, b2 - r * (1.0 - r), b3 - r * (1.0 - r) * (1.0 - 2.0 * r)
        u1, u2 = u1 + v, u2 + v * (1.0 - v)
        term *= x * (theta + j) / (b + 1.0 + j)
        share = term / (1.0 + term)
        log_scale, term = log_scale + math.log1p(term), share  # each term is kept as a share of the sum so far
        m_b += share * (b1 - m_b)
        m_bb += share * (b2 + b1 * b1 - m_bb)
        m_bbb += share * (b3 + b1 * (3.0 * b2 + b1 * b1) - m_bbb)
        m_u += share * (u1 - m_u)
        m_uu += share * (u2 + u1 * u1 - m_uu)
        m_bu += share * (b1 * u1 - m_bu)
        m_bbu += share * ((b2 + b1 * b1) * u1 - m_bbu)
        if not share > 1e-18:
            break
    g_bb, g_bu = m_bb - m_b * m_b, m_bu - m_b * m_u
    g_bbb, g_bbu = m_bbb - m_b * (3.0 * g_bb + m_b * m_b), m_bbu - m_bb * m_u - 2.0 * m_b * g_bu
    return log_scale, m_b, g_bb, g_bbb, m_u, m_uu - m_u * m_u, g_bu, g_bbu


@leaf
def _shape_terms(shape: float, log_y: float) -> tuple[float, float, float, float]:
    """Of shape · log y − log Γ(shape)."""
    g, g1, g2, g3 = log_gamma(shape)
    return shape * log_y - g, shape * log_y - g1, shape * log_y - g2, shape * log_y - g3


@leaf
def _all_terms(y: float, eta: float, theta: float, ceiling: float) -> AllTerms:
    if y == 0:
        return _NEVER, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    (p, q), log_y, log_rest = logistic_pair(eta), math.log(min(y, ceiling)), math.log1p(-min(y, ceiling))
    A, B, C = _shape_terms(theta * p, log_y), _shape_terms(theta * q, log_rest), _shape_terms(theta, 0.0)
    if y <= ceiling:
        return by_mean_and_precision(eta, (A[0] - log_y - log_rest, A[1], A[2], A[3]), B, C)
    g, g_b, g_bb, g_bbb, g_u, g_uu, g_bu, g_bbu = _log_series(theta * q, theta, 1.0 - ceiling)
    B = B[0] + g - math.log(theta * q), B[1] + g_b - 1.0, B[2] + g_bb, B[3] + g_bbb
    found = by_mean_and_precision(eta, A, B, (C[0], C[1] - g_u, C[2] - g_uu, 0.0))
    f, f_e, f_s, f_ee, f_es, f_ss, f_eee, f_ees = found
    return f, f_e, f_s, f_ee, f_es - p * g_bu, f_ss + 2.0 * g_bu, f_eee, f_ees + p * (p * g_bbu - q * g_bu)


@leaf
def terms(y: float, eta: float, theta: float, ceiling: float) -> CountTerms:
    return _all_terms(y, eta, theta, ceiling)[:6]


@leaf
def third(y: float, eta: float, theta: float, ceiling: float) -> CountThird:
    return _all_terms(y, eta, theta, ceiling)[6:]


@inner
def tails(y: float, p: float, theta: float, ceiling: float) -> Tails:
    return (1.0, 0.0) if y >= 1 else beta_tails(y, 1.0 - y, theta * p, theta * (1.0 - p))


def log_mass(y: np.ndarray, p: np.ndarray, theta: float, ceiling: np.ndarray) -> np.ndarray:
    """No single value has any."""
    return np.full(np.broadcast(y, p).shape, -np.inf)


def log_zero(p: np.ndarray, theta: float | np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    return np.full(p.shape, _NEVER)


def log_zero_slopes(p: np.ndarray, theta: float | np.ndarray, ceiling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros_like(p), np.zeros_like(p)


def variance(p: np.ndarray, theta: float, ceiling: np.ndarray) -> np.ndarray:
    return p * (1 - p) / (1 + theta)


def no_constant(y: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    return np.zeros(len(y))


BETA = BoundedFamily(
    "beta", None, terms, third, no_table, tails, log_mass, log_zero, log_zero_slopes, variance, no_constant
)
