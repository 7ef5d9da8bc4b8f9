"""The zero-inflated log-likelihood with its analytic score and information.

A cell has two linear predictors, eta = log(lambda) and zeta = logit(pi). The parameter vector holds the count
coefficients, the zero coefficients and, for the negative binomial, s = log(theta). The constant log(y!) is left out.
"""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import kernel, leaf, template
from zipbridge.model.solver.elementary import exp, log, log1p

POISSON, NEGBIN, GEOMETRIC = 0, 1, 2
FAMILIES = {"poisson": POISSON, "negbin": NEGBIN, "geometric": GEOMETRIC}
UNKNOWN = -1.0  # the response of a row that stands for the candidates 0..bound

# A cell's value, its three first derivatives and its six second derivatives, in this order.
VALUE, ETA, ZETA, S, ETA_ETA, ETA_ZETA, ZETA_ZETA, ETA_S, ZETA_S, S_S = range(10)
# Until they are filled, five of those places hold lambda, log(1 + lambda/theta), pi, 1 - pi and P(a sampled zero).
_LAM, _SPREAD, _PI, _REST, _SAMPLED = range(5, 10)
Terms = tuple[float, float, float, float, float, float, float, float, float, float]
CountTerms = tuple[float, float, float, float, float, float]

_BLOCK = 240  # rows handled at once, so that they stay in the processor's cache


class Rows(NamedTuple):
    """A weighted regression problem. X and Z have a row for each coefficient."""

    y: np.ndarray
    weights: np.ndarray
    X: np.ndarray
    Z: np.ndarray
    count_offset: np.ndarray
    zero_offset: np.ndarray
    family: int
    bound: int


@template
def with_values(rows: Rows, y: np.ndarray, weights: np.ndarray) -> Rows:
    return Rows(y, weights, rows.X, rows.Z, rows.count_offset, rows.zero_offset, rows.family, rows.bound)


@leaf
def size_of(family: int, log_theta: float) -> float:
    """The negative binomial's theta; infinite for the Poisson."""
    if family == POISSON:
        return math.inf
    return 1.0 if family == GEOMETRIC else math.exp(min(max(log_theta, -30.0), 60.0))


@kernel
def rising_sums(theta: float, y: np.ndarray, bound: int) -> np.ndarray:
    """Row k holds the sum over j < k of log(1 + j/theta), and its two derivatives in log(theta).

    Unlike differences of log-gamma functions, these stay accurate as theta runs to infinity.
    """
    largest = 0
    if theta < math.inf:
        largest = bound
        for value in y:
            largest = max(largest, int(value))
    sums = np.zeros((largest + 1, 3))
    for j in range(largest):
        share = j / (theta + j)
        sums[j + 1, 0] = sums[j, 0] + math.log1p(j / theta)
        sums[j + 1, 1] = sums[j, 1] - share
        sums[j + 1, 2] = sums[j, 2] + share * (1.0 - share)
    return sums


@template
def count_terms(y: float, eta: float, lam: float, spread: float, theta: float, sums: np.ndarray) -> CountTerms:
    """log P(y) of the count part, and its derivatives in eta, s, eta-eta, eta-s and s-s.

    `spread` is log(1 + lambda/theta).
    """
    if theta == math.inf:
        return y * eta - lam, y - lam, 0.0, -lam, 0.0, 0.0
    k, inverse = np.uint64(y), 1.0 / (theta + lam)
    keep, share = theta * inverse, lam * inverse
    return (
        sums[k, 0] + y * eta - (y + theta) * spread,
        (y - lam) * keep,
        sums[k, 1] - theta * spread + (y + theta) * share,
        -(y + theta) * share * keep,
        (y - lam) * share * keep,
        sums[k, 2] - theta * spread + 2.0 * theta * share - (y + theta) * share * keep,
    )


@template
def logistic_pair(zeta: float) -> tuple[float, float]:
    """pi and 1 - pi, each to full precision."""
    small = exp(-min(abs(zeta), 600.0))
    large = 1.0 / (1.0 + small)
    return large if zeta > 0 else small * large, small * large if zeta > 0 else large


@leaf
def _candidate_terms(
    bound: int, eta: float, lam: float, spread: float, pi: float, rest: float, theta: float, sums: np.ndarray
) -> Terms:
    """A missing cell's part in step 1: the total weight of its candidates 0..bound, less one.

    Its gradient is the candidates' scores times their weights, which is the score of the weighted fit.
    Its curvature also allows for the weights moving with the parameters (Louis's identity).
    """
    k = max(0.0, np.floor(lam - 8.0 * math.sqrt(lam + lam * lam / theta)))  # lower candidates weigh nothing
    mass = m_e = m_s = m_ee = m_es = m_ss = weight = 0.0
    if k <= bound:
        weight = math.exp(count_terms(k, eta, lam, spread, theta, sums)[0] - (math.lgamma(k + 1.0) if k else 0.0))
    while k <= bound and (k <= lam or weight > 1e-18):
        _, c_e, c_s, c_ee, c_es, c_ss = count_terms(k, eta, lam, spread, theta, sums)
        mass += weight
        m_e += weight * c_e
        m_s += weight * c_s
        m_ee += weight * (c_ee + c_e * c_e)
        m_es += weight * (c_es + c_e * c_s)
        m_ss += weight * (c_ss + c_s * c_s)
        weight *= lam / (k + 1.0) * (1.0 if theta == math.inf else (theta + k) / (theta + lam))
        k += 1.0
    beyond, slope = 1.0 - mass, pi * rest
    return (
        -rest * beyond,
        rest * m_e,
        slope * beyond,
        rest * m_s,
        rest * m_ee,
        -slope * m_e,
        slope * (rest - pi) * beyond,
        rest * m_es,
        -slope * m_s,
        rest * m_ss,
    )


@leaf
def linear_predictor(basis: np.ndarray, coef: np.ndarray, offset: np.ndarray, start: int, out: np.ndarray) -> None:
    """Fill `out` with the linear predictor of the rows from `start` on."""
    first = np.uint64(start)  # an unsigned index needs no wrap-around check, so the loops vectorise
    for i in range(np.uint64(len(out))):
        out[i] = offset[first + i]
    for j in range(len(basis)):
        slope = coef[j]
        for i in range(np.uint64(len(out))):
            out[i] += slope * basis[j, first + i]


@kernel
def predictors(rows: Rows, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """eta and zeta of every row."""
    eta, zeta = np.empty(len(rows.y)), np.empty(len(rows.y))
    linear_predictor(rows.X, params, rows.count_offset, 0, eta)
    linear_predictor(rows.Z, params[len(rows.X) :], rows.zero_offset, 0, zeta)
    return eta, zeta


@kernel
def rates(eta: np.ndarray, zeta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """lambda and pi. A logit beyond 18 is on its way to infinity: the mean is 0, however large lambda is."""
    lam, pi = np.empty(len(eta)), np.empty(len(eta))
    for i in range(len(eta)):
        lam[i], pi[i] = exp(min(eta[i], 150.0)), 1.0 if zeta[i] > 18.0 else logistic_pair(zeta[i])[0]
    return lam, pi


@leaf
def cell_terms(rows: Rows, params: np.ndarray, sums: np.ndarray, start: int, size: int, terms: np.ndarray) -> None:
    """Fill terms[:, :size] with the weighted terms of the rows from `start` on."""
    linear_predictor(rows.X, params, rows.count_offset, start, terms[ETA, :size])
    linear_predictor(rows.Z, params[len(rows.X) :], rows.zero_offset, start, terms[ZETA, :size])
    finish_terms(rows, size_of(rows.family, params[-1]), sums, start, size, terms)


@template
def _costly_parts(y: np.ndarray, theta: float, first: np.uint64, size: np.uint64, terms: np.ndarray) -> None:
    """Every exp and log, each in a loop plain enough to vectorise."""
    for i in range(size):
        terms[_LAM, i] = exp(min(terms[ETA, i], 150.0))
    for i in range(size):
        terms[_PI, i], terms[_REST, i] = logistic_pair(terms[ZETA, i])
    if theta == math.inf:
        for i in range(size):
            terms[_SAMPLED, i] = terms[_REST, i] * exp(-terms[_LAM, i])
    else:
        for i in range(size):
            terms[_SPREAD, i] = log1p(terms[_LAM, i] / theta)
        for i in range(size):
            terms[_SAMPLED, i] = terms[_REST, i] * exp(-theta * terms[_SPREAD, i])
    for i in range(size):
        positive, zero = terms[_REST, i], terms[_PI, i] + terms[_SAMPLED, i]
        terms[VALUE, i] = log(positive if y[first + i] > 0 else zero)


@leaf
def finish_terms(rows: Rows, theta: float, sums: np.ndarray, start: int, size: int, terms: np.ndarray) -> None:
    """As `cell_terms`, for `terms` whose rows ETA and ZETA hold the linear predictors."""
    ys, weights, first = rows.y, rows.weights, np.uint64(start)
    _costly_parts(ys, theta, first, np.uint64(size), terms)
    for i in range(np.uint64(size)):
        y, weight, eta = ys[first + i], weights[first + i], min(terms[ETA, i], 150.0)
        lam, spread, pi, rest = terms[_LAM, i], terms[_SPREAD, i], terms[_PI, i], terms[_REST, i]
        if weight == 0:
            cell = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        elif y < 0:
            cell = _candidate_terms(rows.bound, eta, lam, spread, pi, rest, theta, sums)
        else:
            c, c_e, c_s, c_ee, c_es, c_ss = count_terms(y, eta, lam, spread, theta, sums)
            # The chances that the response came from the count part and from the zero part. They are
            # multiplied out, because the processor cannot predict a branch on y.
            positive, sampled = np.float64(y > 0), terms[_SAMPLED, i]
            share = (1.0 - positive) / (pi + sampled)
            counted, structural = positive + sampled * share, pi * share
            doubt = counted * structural
            cell = (
                terms[VALUE, i] + positive * c,
                counted * c_e,
                structural * rest - counted * pi,
                counted * c_s,
                counted * c_ee + doubt * c_e * c_e,
                -doubt * c_e,
                doubt - pi * rest,
                counted * c_es + doubt * c_e * c_s,
                -doubt * c_s,
                counted * c_ss + doubt * c_s * c_s,
            )
        for term in range(10):
            terms[term, i] = weight * cell[term]


@template
def _sum2(terms: np.ndarray, term: int, A: np.ndarray, j: int, start: int, size: int) -> float:
    total, first = 0.0, np.uint64(start)
    for i in range(np.uint64(size)):
        total += terms[term, i] * A[j, first + i]
    return total


@leaf
def _subtract_products(
    terms: np.ndarray,
    term: int,
    A: np.ndarray,
    B: np.ndarray,
    start: int,
    size: int,
    out: np.ndarray,
    row: int,
    col: int,
) -> None:
    """Subtract A diag(term) B' from the lower triangle of `out`, in the block that begins at (row, col)."""
    first = np.uint64(start)
    for j in range(len(A)):
        for k in range(j + 1 if row == col else len(B)):
            total = 0.0
            for i in range(np.uint64(size)):
                total += terms[term, i] * A[j, first + i] * B[k, first + i]
            out[row + j, col + k] -= total


@leaf
def add_terms(rows: Rows, terms: np.ndarray, start: int, size: int, score: np.ndarray, information: np.ndarray) -> None:
    """Carry cells' derivatives over to the coefficients. Only the information's lower triangle is kept."""
    X, Z = rows.X, rows.Z
    top, p, s = np.int64(0).item(), len(X), len(X) + len(Z)
    for j in range(p):
        score[j] += _sum2(terms, ETA, X, j, start, size)
    for j in range(len(Z)):
        score[p + j] += _sum2(terms, ZETA, Z, j, start, size)
    _subtract_products(terms, ETA_ETA, X, X, start, size, information, top, top)
    _subtract_products(terms, ZETA_ZETA, Z, Z, start, size, information, p, p)
    if p:
        _subtract_products(terms, ETA_ZETA, Z, X, start, size, information, p, top)
    if rows.family == NEGBIN:
        for j in range(p):
            information[s, j] -= _sum2(terms, ETA_S, X, j, start, size)
        for j in range(len(Z)):
            information[s, p + j] -= _sum2(terms, ZETA_S, Z, j, start, size)
        for i in range(size):
            score[s] += terms[S, i]
            information[s, s] -= terms[S_S, i]


@kernel
def evaluate_range(
    rows: Rows, params: np.ndarray, sums: np.ndarray, first: int, stop: int, score: np.ndarray, information: np.ndarray
) -> float:
    """The log-likelihood of rows first..stop. Writes their score and information."""
    score.fill(0.0)
    information.fill(0.0)
    terms = np.empty((10, min(_BLOCK, stop - first)))
    total = 0.0
    for start in range(first, stop, _BLOCK):
        size = min(_BLOCK, stop - start)
        cell_terms(rows, params, sums, start, size, terms)
        add_terms(rows, terms, start, size, score, information)
        for i in range(size):
            total += terms[VALUE, i]
    return total


@kernel
def evaluate(rows: Rows, params: np.ndarray, score: np.ndarray, information: np.ndarray) -> float:
    """The log-likelihood. Writes the score and the lower triangle of the information."""
    sums = rising_sums(size_of(rows.family, params[-1]), rows.y, rows.bound)
    return evaluate_range(rows, params, sums, np.int64(0).item(), len(rows.y), score, information)


@kernel
def log_factorials(y: np.ndarray, weights: np.ndarray) -> float:
    """The constant that `evaluate` leaves out, with its sign reversed."""
    small, total = np.zeros(64), 0.0
    for k in range(2, len(small)):
        small[k] = small[k - 1] + math.log(k)
    for i in range(len(y)):
        total += weights[i] * (small[max(int(y[i]), 0)] if y[i] < len(small) else math.lgamma(y[i] + 1.0))
    return total


@kernel
def cluster_scores(rows: Rows, params: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Each cluster's score for the coefficients. Like sandwich::estfun, it has no entry for theta."""
    X, Z, count = rows.X, rows.Z, 0
    for code in clusters:
        count = max(count, code + 1)
    totals, terms = np.zeros((len(X) + len(Z), count)), np.empty((10, _BLOCK))
    sums = rising_sums(size_of(rows.family, params[-1]), rows.y, rows.bound)
    for start in range(0, len(rows.y), _BLOCK):
        size = min(_BLOCK, len(rows.y) - start)
        cell_terms(rows, params, sums, start, size, terms)
        for i in range(size):
            for j in range(len(X)):
                totals[j, clusters[start + i]] += terms[ETA, i] * X[j, start + i]
            for j in range(len(Z)):
                totals[len(X) + j, clusters[start + i]] += terms[ZETA, i] * Z[j, start + i]
    return totals
