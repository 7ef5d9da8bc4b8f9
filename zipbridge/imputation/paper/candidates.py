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
from scipy.special import expit

from zipbridge.compiled import inner, specialise
from zipbridge.model.families.poisson import POISSON
from zipbridge.model.law import Law
from zipbridge.model.solver.cells import LARGEST_ETA, cells_of, store
from zipbridge.model.solver.elementary import logistic_pair
from zipbridge.model.solver.likelihood import Code, Rows, assemble, predictors, value_at
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import ascend, is_doubtful, maximise

_MAX_RESTARTS = 5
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
        table = candidate_table(law, rows, found.params)
        rival = maximise(law.code, table, found.params)
        if rival.value < value_at(law.code, table, found.params) + 1e-6:
            break
        found = ascend(code, rows, rival.params)
    return found


def candidate_table(law: Law, rows: Rows, params: np.ndarray) -> Rows:
    """The observed rows, and the candidates of the others with their weights at `params`."""
    unknown, counts = rows.y < 0, np.arange(rows.bound + 1.0)
    eta, zeta = (predictor[unknown, None] for predictor in predictors(rows, params))
    lam = np.exp(np.minimum(eta, LARGEST_ETA))
    weights = expit(-zeta) * np.exp(law.family.log_mass(counts, lam, law.theta(params[-1])))
    weights[:, :1] += expit(zeta)
    if law.family is POISSON:  # its log-likelihood is linear in a positive count, so those merge at their mean
        merged = np.zeros((2, len(lam), 2))
        merged[0, :, 0], merged[0, :, 1] = weights[:, 0], weights[:, 1:].sum(axis=1)
        merged[1, :, 1] = weights.dot(counts) / np.maximum(merged[0, :, 1], 1e-300)
        weights, counts = merged
    table = rows.take(np.arange(len(unknown)).repeat(np.where(unknown, weights.shape[1], 1)))
    candidates = table.y < 0
    table.y[candidates] = np.broadcast_to(counts, weights.shape).ravel()
    table.weights[candidates] *= weights.ravel()
    return table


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
            weight *= lam / (k + 1.0) * (1.0 if theta == math.inf else (theta + k) / (theta + lam))
            k += 1.0
        pi, rest = logistic_pair(zeta[i])
        beyond, slope = 1.0 - mass, pi * rest
        first = -rest * beyond, rest * m_e, slope * beyond, rest * m_s
        second = rest * m_ee, -slope * m_e, slope * (rest - pi) * beyond, rest * m_es, -slope * m_s, rest * m_ss
        store(terms, i, weights[i], first + second)


@cache
def code_with_candidates(law: Law) -> Code:
    family = law.family
    cells = specialise(_cells, count_terms=family.terms, observed_cells=cells_of(family.terms, law.zeros.terms))
    return assemble(inner(cells), family.table, family.theta)
