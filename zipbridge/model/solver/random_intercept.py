"""The likelihood with a normal intercept for each group in the count part, by adaptive Gauss-Hermite quadrature.

The intercept is sigma * u with u standard normal. sigma is the last parameter and enters like a coefficient
of u, so that sigma = 0 is an ordinary point for the solver and not a boundary.
"""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import kernel
from zipbridge.model.solver.likelihood import (
    ETA,
    ETA_ETA,
    ETA_S,
    ETA_ZETA,
    NEGBIN,
    VALUE,
    ZETA,
    Rows,
    S,
    add_terms,
    finish_terms,
    predictors,
    rising_sums,
    size_of,
)
from zipbridge.model.solver.newton import TOLERANCE, Optimum, climb

_NODES = 31


class Groups(NamedTuple):
    rows: Rows  # sorted by group
    edges: np.ndarray  # group g has the rows edges[g]..edges[g + 1]
    nodes: np.ndarray
    log_weights: np.ndarray
    modes: np.ndarray  # written by each evaluation: every group's most likely u
    scores: np.ndarray  # written by each evaluation: every group's score


def group(rows: Rows, sizes: np.ndarray, parameters: int) -> Groups:
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    log_weights = np.log(weights) + nodes**2 / 2 - math.log(2 * math.pi) / 2
    edges = np.append(0, np.cumsum(sizes))
    return Groups(rows, edges, nodes, log_weights, np.zeros(len(sizes)), np.zeros((len(sizes), parameters)))


@kernel
def _terms_at(
    rows: Rows,
    eta: np.ndarray,
    zeta: np.ndarray,
    theta: float,
    sums: np.ndarray,
    start: int,
    shift: float,
    terms: np.ndarray,
) -> tuple[float, float, float]:
    """Fill in a group's terms when its intercept is `shift`. Returns their sum and its two derivatives."""
    value = slope = curve = 0.0
    for i in range(terms.shape[1]):
        terms[ETA, i], terms[ZETA, i] = eta[start + i] + shift, zeta[start + i]
    finish_terms(rows, theta, sums, start, terms.shape[1], terms)
    for i in range(terms.shape[1]):
        value, slope, curve = value + terms[VALUE, i], slope + terms[ETA, i], curve + terms[ETA_ETA, i]
    return value, slope, curve


@kernel
def _mode(
    rows: Rows,
    eta: np.ndarray,
    zeta: np.ndarray,
    theta: float,
    sums: np.ndarray,
    start: int,
    sigma: float,
    terms: np.ndarray,
) -> tuple[float, float]:
    """Where a group's u is most likely, and its spread there."""
    u, step, best, precision = 0.0, 0.0, -math.inf, 1.0
    for _ in range(100):
        value, slope, curve = _terms_at(rows, eta, zeta, theta, sums, start, sigma * (u + step), terms)
        value -= 0.5 * (u + step) ** 2
        if value >= best - 1e-12 * abs(value):
            u, best, precision = u + step, value, max(1.0 - sigma * sigma * curve, 1.0)
            step = min(max((sigma * slope - u) / precision, -2.0), 2.0)
        else:
            step *= 0.5
        if abs(step) < 1e-8:
            break
    return u, 1.0 / math.sqrt(precision)


@kernel
def evaluate_groups(groups: Groups, params: np.ndarray, score: np.ndarray, information: np.ndarray) -> float:
    """The marginal log-likelihood; score and information are posterior moments over the nodes (Louis's identity)."""
    rows, last, count = groups.rows, len(params) - 1, len(groups.nodes)
    p, q, sigma = len(rows.X), len(rows.Z), params[last]
    theta = size_of(rows.family, params[last - 1])
    sums = rising_sums(theta, rows.y, rows.bound)
    eta, zeta = predictors(rows, params)
    score.fill(0.0)
    information.fill(0.0)
    u, posterior, node_score = np.empty(count), np.empty(count), np.empty(last + 1)
    total = 0.0
    for g in range(len(groups.modes)):
        start, size = groups.edges[g], groups.edges[g + 1] - groups.edges[g]
        terms, expected = np.empty((count, 10, size)), np.zeros((10, size))
        groups.modes[g], spread = _mode(rows, eta, zeta, theta, sums, start, sigma, terms[0])
        peak = -math.inf
        for k in range(count):
            u[k] = groups.modes[g] + spread * groups.nodes[k]
            value = _terms_at(rows, eta, zeta, theta, sums, start, sigma * u[k], terms[k])[0]
            posterior[k] = value - 0.5 * u[k] ** 2 + groups.log_weights[k]
            peak = max(peak, posterior[k])
        mass = 0.0
        for k in range(count):
            posterior[k] = math.exp(posterior[k] - peak)
            mass += posterior[k]
        total += peak + math.log(mass * spread)
        mean_score = groups.scores[g]
        mean_score.fill(0.0)
        for k in range(count):
            weight = posterior[k] / mass
            if weight < 1e-16:
                continue
            node_score.fill(0.0)
            for i in range(size):
                for term in range(10):
                    expected[term, i] += weight * terms[k, term, i]
                for j in range(p):
                    node_score[j] += terms[k, ETA, i] * rows.X[j, start + i]
                    information[last, j] -= weight * u[k] * terms[k, ETA_ETA, i] * rows.X[j, start + i]
                for j in range(q):
                    node_score[p + j] += terms[k, ZETA, i] * rows.Z[j, start + i]
                    information[last, p + j] -= weight * u[k] * terms[k, ETA_ZETA, i] * rows.Z[j, start + i]
                if rows.family == NEGBIN:
                    node_score[p + q] += terms[k, S, i]
                    information[last, p + q] -= weight * u[k] * terms[k, ETA_S, i]
                node_score[last] += u[k] * terms[k, ETA, i]
                information[last, last] -= weight * u[k] ** 2 * terms[k, ETA_ETA, i]
            for j in range(last + 1):
                mean_score[j] += weight * node_score[j]
                for m in range(j + 1):
                    information[j, m] -= weight * node_score[j] * node_score[m]
        add_terms(rows, expected, start, size, score, information)
        score[last] += mean_score[last]
        for j in range(last + 1):
            for m in range(j + 1):
                information[j, m] += mean_score[j] * mean_score[m]
    return total


@kernel
def ascend_groups(groups: Groups, start: np.ndarray) -> Optimum:
    # The nodes move with the parameters, so the value and its score agree only to the quadrature's error.
    return climb(evaluate_groups, groups, start, TOLERANCE, 1e-5 * len(groups.modes))
