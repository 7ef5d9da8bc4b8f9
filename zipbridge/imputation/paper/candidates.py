"""Step 1's iteration: the candidates' weights and the weighted fit, until each reproduces the other.

A missing cell stands for the candidates k = 0..K with weights w_k = P(k). The weighted fit's score for that cell is

    Σ w_k ∂ log P(k) = ∂ Σ P(k) = −∂ P(y > K),

so the weights and the fit agree where the observed cells' log-likelihood, less Σ P(y > K) over the missing cells,
is at a maximum. Newton's method on that sum settles where plain alternation does, in far fewer rounds.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from zipbridge.compiled import inner, kernel, specialise
from zipbridge.model.blocks import Blocks
from zipbridge.model.families.poisson import POISSON
from zipbridge.model.law import Law
from zipbridge.model.solver.cells import LARGEST_ETA, cells_of, store
from zipbridge.model.solver.elementary import logistic_pair
from zipbridge.model.solver.likelihood import Code, Rows, assemble, predictors, value_at
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import ascend, is_doubtful, maximise

_MAX_RESTARTS = 5
# The gains in log-likelihood that are worth a restart. A separating zero part can always gain a little at a missing
# cell that lies beyond the observed ones, and the iteration would then make that cell a certain zero on no evidence.
_LEAST_GAIN, _LEAST_SEPARATING_GAIN = 5e-5, 1e-3
_MAX_TABLE_CELLS = 20_000_000

count_terms: Any = None  # the family's, and the law's loop over observed rows, put in by `code_with_candidates`
observed_cells: Any = None


def settle(law: Law, rows: Rows, start: np.ndarray) -> Optimum:
    """The ascent is local, so where the weighted fit may have a higher maximum, it goes on from that one."""
    code = code_with_candidates(law)
    found = ascend(code, rows, start)
    cells = len(rows.y) * len(start) * (0 if law.family is POISSON else rows.bound)
    for _ in range(_MAX_RESTARTS):
        if cells > _MAX_TABLE_CELLS or not is_doubtful(found.information):
            break
        theta = law.theta(found.params[Blocks.of(law, rows).dispersion])
        table = candidate_table(rows, *predictors(rows, found.params), theta)
        reached, rival = value_at(law.code, table, found.params), maximise(law.code, table, found.params)
        if _LEAST_GAIN <= rival.value - reached < _LEAST_SEPARATING_GAIN:
            rival = maximise(law.code, table, found.params, separating=False)
        if rival.value - reached < _LEAST_GAIN:
            break
        found = ascend(code, rows, rival.params)
    return found


@kernel
def candidate_table(rows: Rows, eta: np.ndarray, zeta: np.ndarray, theta: float) -> Rows:
    """The observed rows, and the candidates of the others with their weights.

    A Poisson log-likelihood is linear in a positive count, so those candidates merge into one row at their mean.
    """
    each, size = 2 if theta == math.inf else rows.bound + 1, 0
    for count in rows.y:
        size += 1 if count >= 0 else each
    X, Z, columns, place = np.empty((len(rows.X), size)), np.empty((len(rows.Z), size)), np.empty((4, size)), 0
    y, weights = columns[0], columns[1]
    for i in range(len(rows.y)):
        stop = place + (1 if rows.y[i] >= 0 else each)
        for row in range(place, stop):
            y[row], weights[row] = max(rows.y[i], 0.0), rows.weights[i] * (rows.y[i] >= 0)
            columns[2, row], columns[3, row] = rows.count_offset[i], rows.zero_offset[i]
            for j in range(len(X)):
                X[j, row] = rows.X[j, i]
            for j in range(len(Z)):
                Z[j, row] = rows.Z[j, i]
        if rows.y[i] < 0:
            lam, (pi, rest) = math.exp(min(eta[i], LARGEST_ETA)), logistic_pair(zeta[i])
            log_mass, weights[place] = -lam if theta == math.inf else -theta * math.log1p(lam / theta), pi
            for k in range(rows.bound + 1):
                weight, row = rest * math.exp(log_mass), place + min(k, each - 1)
                weights[row] += weight
                y[row] = k if row == place + k else y[row] + (k - y[row]) * weight / max(weights[row], 1e-300)
                log_mass += math.log(_next_over_this(float(k), lam, theta))
            for row in range(place, stop):
                weights[row] *= rows.weights[i]
        place = stop
    return Rows(y, weights, X, Z, columns[2], columns[3], rows.bound, rows.ceilings)


@inner
def _next_over_this(k: float, lam: float, theta: float) -> float:
    """f(k + 1) / f(k)."""
    return lam / (k + 1.0) * (1.0 if theta == math.inf else (theta + k) / (theta + lam))


def _cells(
    y: np.ndarray,
    weights: np.ndarray,
    eta: np.ndarray,
    zeta: np.ndarray,
    theta: float,
    table: np.ndarray,
    bound: int,
    terms: np.ndarray,
) -> None:
    """The law's terms, but for a missing cell −P(y > K) and its derivatives."""
    observed_cells(y, weights, eta, zeta, theta, table, bound, terms)
    for i in range(np.uint64(len(y))):
        if y[i] >= 0:
            continue
        log_rate = min(eta[i], LARGEST_ETA)
        lam = math.exp(log_rate)
        k = max(0.0, np.floor(lam - 8.0 * math.sqrt(lam + lam * lam / theta)))  # lower candidates weigh nothing
        mass = m_e = m_s = m_ee = m_es = m_ss = 0.0
        weight = math.nan
        while k <= bound and (k <= lam or not weight <= 1e-18):
            f, f_e, f_s, f_ee, f_es, f_ss = count_terms(k, log_rate, theta, table)
            if math.isnan(weight):
                weight = math.exp(f - (math.lgamma(k + 1.0) if k else 0.0))
            mass += weight
            m_e += weight * f_e
            m_s += weight * f_s
            m_ee += weight * (f_ee + f_e * f_e)
            m_es += weight * (f_es + f_e * f_s)
            m_ss += weight * (f_ss + f_s * f_s)
            weight *= _next_over_this(k, lam, theta)
            k += 1.0
        pi, rest = logistic_pair(zeta[i])
        beyond, slope = 1.0 - mass, pi * rest
        first = -rest * beyond, rest * m_e, slope * beyond, rest * m_s
        second = rest * m_ee, -slope * m_e, slope * (rest - pi) * beyond, rest * m_es, -slope * m_s, rest * m_ss
        store(terms, i, weights[i], first + second)


@cache
def code_with_candidates(law: Law) -> Code:
    family = law.family
    observed = cells_of(family.terms, law.zeros.terms)
    # The zero part is named only so that each law's copy is cached under a name of its own.
    cells = specialise(_cells, count_terms=family.terms, observed_cells=observed, zero_terms=law.zeros.terms)
    return assemble(inner(cells), family.table, family.theta)
