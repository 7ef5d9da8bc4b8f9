"""A normal intercept for each group in the count part, by adaptive Gauss–Hermite quadrature.

    L = Π_groups ∫ Π_rows P(y | η + σ u, ζ) φ(u) du

The nodes are centred on each group's most likely u and scaled by its spread there. With ℓ(u) a group's
log-likelihood at u, the score is E ℓ' and the information is −E ℓ'' − Var ℓ', both over u given the group's counts
(Louis's identity). σ is the variance block and enters like a coefficient of u, so that σ = 0 is an ordinary point
for the solver and not a boundary.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zipbridge.model.blocks import Blocks
from zipbridge.model.law import Law
from zipbridge.model.solver.likelihood import Rows, RowTerms, predictors, row_terms
from zipbridge.model.solver.newton import TOLERANCE, Optimum, climb

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(31)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2 - math.log(2 * math.pi) / 2
_NUMBERS_AT_ONCE = 500_000


class GroupedRows(NamedTuple):
    rows: Rows  # sorted by group
    sizes: np.ndarray

    @property
    def firsts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    def batches(self, parameters: int) -> Iterator["GroupedRows"]:
        """Runs of groups, each small enough for its terms at every node to be held at once."""
        firsts = np.append(self.firsts, len(self.rows.y))
        batch = firsts[:-1] * len(_NODES) * (10 + parameters) // _NUMBERS_AT_ONCE
        for first, stop in pairwise([0, *np.flatnonzero(np.diff(batch)) + 1, len(batch)]):
            yield GroupedRows(self.rows.take(np.arange(firsts[first], firsts[stop])), self.sizes[first:stop])


class Integral(NamedTuple):
    value: float
    scores: np.ndarray  # a column for each group
    information: np.ndarray
    modes: np.ndarray  # each group's most likely u


def integrate(law: Law, groups: GroupedRows, params: np.ndarray) -> Integral:
    batches = (_integrate(law, batch, params) for batch in groups.batches(len(params)))
    values, scores, informations, modes = zip(*batches, strict=True)
    return Integral(sum(values), np.hstack(scores), np.sum(informations, axis=0), np.concatenate(modes))


def evaluate_groups(
    law: Law, groups: GroupedRows, params: np.ndarray, score: np.ndarray, information: np.ndarray
) -> float:
    found = integrate(law, groups, params)
    score[:], information[:] = found.scores.sum(axis=1), found.information
    return found.value


def ascend_groups(law: Law, groups: GroupedRows, start: np.ndarray) -> Optimum:
    # The nodes move with the parameters, so the value and its score agree only to the quadrature's error.
    with np.errstate(all="ignore"):  # the line search refuses a step that overflows
        return climb(evaluate_groups, law, groups, start, TOLERANCE, 1e-5 * len(groups.sizes))


def _terms_at(law: Law, groups: GroupedRows, params: np.ndarray, u: np.ndarray) -> RowTerms:
    """Every row's terms at each row of `u`, which has a column for each group."""
    rows, blocks = groups.rows, Blocks.of(law, groups.rows, 1)
    eta, zeta = predictors(rows, params)
    eta = eta + params[blocks.variance] * u.repeat(groups.sizes, axis=1)
    y, weights, zeta = (np.tile(values, len(u)) for values in (rows.y, rows.weights, zeta))
    terms = row_terms(law.code, y, weights, eta.ravel(), zeta, law.theta(params[blocks.dispersion]))
    return RowTerms(*terms.reshape(10, *eta.shape))


def _modes(law: Law, groups: GroupedRows, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each group's u is most likely, and its spread there: Newton's method, halving a step that loses."""
    sigma, firsts = params[Blocks.of(law, groups.rows, 1).variance], groups.firsts
    u, step, precision, best = (np.full(len(firsts), value) for value in (0.0, 0.0, 1.0, -np.inf))
    for _ in range(100):
        terms = _terms_at(law, groups, params, (u + step)[None])
        value, slope, curve = (np.add.reduceat(term[0], firsts) for term in (terms.value, terms.eta, terms.eta_eta))
        value -= 0.5 * (u + step) ** 2
        gained = value >= best - 1e-12 * np.abs(value)
        u, best = np.where(gained, u + step, u), np.where(gained, value, best)
        precision = np.where(gained, np.maximum(1.0 - sigma**2 * curve, 1.0), precision)
        step = np.where(gained, np.clip((sigma * slope - u) / precision, -2.0, 2.0), step / 2)
        if np.abs(step).max() < 1e-8:
            break
    return u, precision**-0.5


def _integrate(law: Law, groups: GroupedRows, params: np.ndarray) -> Integral:
    X, Z, firsts = groups.rows.X, groups.rows.Z, groups.firsts
    modes, spreads = _modes(law, groups, params)
    u = modes + spreads * _NODES[:, None]
    terms = _terms_at(law, groups, params, u)
    log_posterior = np.add.reduceat(terms.value, firsts, axis=1) - u**2 / 2 + _LOG_WEIGHTS[:, None]
    peak = log_posterior.max(axis=0)
    posterior = np.exp(log_posterior - peak)
    mass = posterior.sum(axis=0)
    posterior /= mass

    row_u, row_posterior = (values.repeat(groups.sizes, axis=1) for values in (u, posterior))
    by_row = [X[:, None] * terms.eta, Z[:, None] * terms.zeta, terms.s[None], (row_u * terms.eta)[None]]
    node_scores = np.concatenate([np.add.reduceat(part, firsts, axis=2) for part in by_row])
    scores = (node_scores * posterior).sum(axis=1)
    deviations = ((node_scores - scores[:, None]) * np.sqrt(posterior)).reshape(len(scores), -1)

    # The lower blocks of E ℓ'', for β, γ, s and σ.
    ones = np.ones((1, X.shape[1]))
    columns, edges = (X, Z, ones, ones), np.cumsum([0, len(X), len(Z), 1, 1])
    blocks = [
        [terms.eta_eta],
        [terms.eta_zeta, terms.zeta_zeta],
        [terms.eta_s, terms.zeta_s, terms.s_s],
        [row_u * terms.eta_eta, row_u * terms.eta_zeta, row_u * terms.eta_s, row_u**2 * terms.eta_eta],
    ]
    information = -deviations @ deviations.T
    for j, row in enumerate(blocks):
        for k, term in enumerate(row):
            expected = (term * row_posterior).sum(axis=0)
            information[edges[j] : edges[j + 1], edges[k] : edges[k + 1]] -= columns[j] * expected @ columns[k].T
    kept = np.delete(np.arange(len(scores)), [] if law.dispersions else edges[2])
    return Integral(float((peak + np.log(mass * spreads)).sum()), scores[kept], information[np.ix_(kept, kept)], modes)
