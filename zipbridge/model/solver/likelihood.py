"""Sums the rows' terms into the log-likelihood, its score and its information. The constant Σ log y! is left out.

The models are stated in families/ and zeros/. These loops serve them all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types
from scipy.special import gammaln

from zipbridge.compiled import address, caller, inner, kernel, leaf
from zipbridge.model.solver.cells import (
    BLOCK,
    CELLS,
    ETA,
    ETA_ETA,
    ETA_S,
    ETA_ZETA,
    S_S,
    VALUE,
    VECTOR,
    ZETA,
    ZETA_S,
    ZETA_ZETA,
    S,
    call_cells,
)

UNKNOWN = -1.0  # the response of a row that stands for the candidates 0..bound
NO_CEILINGS = np.empty(0)
_LOG_FACTORIALS = gammaln(np.arange(1.0, 1025.0))


class Rows(NamedTuple):
    """A weighted regression problem. X and Z have a row for each coefficient."""

    y: np.ndarray
    weights: np.ndarray
    X: np.ndarray
    Z: np.ndarray
    count_offset: np.ndarray
    zero_offset: np.ndarray
    bound: int = 0
    ceilings: np.ndarray = NO_CEILINGS  # of each row, in a bounded family

    def take(self, chosen: np.ndarray) -> "Rows":
        ceilings = self.ceilings.take(chosen) if len(self.ceilings) else NO_CEILINGS
        return Rows._make([*(array.take(chosen, axis=-1) for array in self[:6]), self.bound, ceilings])


class RowTerms(NamedTuple):
    """Each row's weighted log-likelihood and its derivatives, where s = log θ."""

    value: np.ndarray
    eta: np.ndarray
    zeta: np.ndarray
    s: np.ndarray
    eta_eta: np.ndarray
    eta_zeta: np.ndarray
    zeta_zeta: np.ndarray
    eta_s: np.ndarray
    zeta_s: np.ndarray
    s_s: np.ndarray


class Code(NamedTuple):
    """A law as the kernels take it: the addresses of its compiled parts."""

    objective: int
    cells: int
    table: int
    theta: float  # NaN where it is estimated


_MATRIX = types.float64[:, ::1]
_ROWS = types.NamedTuple((VECTOR, VECTOR, _MATRIX, _MATRIX, VECTOR, VECTOR, types.int64, VECTOR), Rows)
_TABLE = VECTOR(types.float64, VECTOR, types.int64)
_OBJECTIVE = types.float64(typeof(Code(0, 0, 0, 0.0)), _ROWS, VECTOR, VECTOR, _MATRIX)
call_table, call_objective = caller(_TABLE), caller(_OBJECTIVE)


def assemble(cells: Callable[..., None], table: Callable[..., Any], theta: float | None) -> Code:
    return Code(address(evaluate, _OBJECTIVE), address(cells, CELLS), address(table, _TABLE), theta or math.nan)


@inner
def theta_of(fixed: float, log_theta: float) -> float:
    return math.exp(min(max(log_theta, -30.0), 60.0)) if math.isnan(fixed) else fixed


@inner
def _predict(basis: np.ndarray, coef: np.ndarray, offset: np.ndarray, start: int, out: np.ndarray) -> None:
    """Fill `out` with the linear predictor of the rows from `start` on."""
    first = np.uint64(start)
    for i in range(np.uint64(len(out))):
        out[i] = offset[first + i]
    for j in range(len(basis)):
        slope = coef[j]
        for i in range(np.uint64(len(out))):
            out[i] += slope * basis[j, first + i]


@inner
def _add_sums(terms: np.ndarray, A: np.ndarray, start: int, sign: float, out: np.ndarray) -> None:
    first = np.uint64(start)
    for j in range(len(A)):
        total = 0.0
        for i in range(np.uint64(len(terms))):
            total += terms[i] * A[j, first + i]
        out[j] += sign * total


@inner
def _subtract_products(
    terms: np.ndarray, A: np.ndarray, B: np.ndarray, start: int, out: np.ndarray, row: int, col: int
) -> None:
    """Subtract A diag(terms) B' from the lower triangle of `out`, in the block that begins at (row, col)."""
    first = np.uint64(start)
    for j in range(len(A)):
        for k in range(j + 1 if row == col else len(B)):
            total = 0.0
            for i in range(np.uint64(len(terms))):
                total += terms[i] * A[j, first + i] * B[k, first + i]
            out[row + j, col + k] -= total


@inner
def _add_block(
    code: Code,
    rows: Rows,
    params: np.ndarray,
    table: np.ndarray,
    start: int,
    work: np.ndarray,
    score: np.ndarray,
    information: np.ndarray,
) -> float:
    X, Z, stop = rows.X, rows.Z, min(start + BLOCK, len(rows.y))
    size, p, s = stop - start, len(X), len(X) + len(Z)
    top = p - p  # a literal 0 would make numba compile the callee again
    eta, zeta, terms = work[:size], work[BLOCK : BLOCK + size], work[2 * BLOCK :]
    _predict(X, params, rows.count_offset, start, eta)
    _predict(Z, params[p:], rows.zero_offset, start, zeta)
    theta = theta_of(code.theta, params[-1])
    given = rows.ceilings[start:stop] if len(rows.ceilings) else table
    call_cells(code.cells, (rows.y[start:stop], rows.weights[start:stop], eta, zeta, theta, given, rows.bound, terms))
    _add_sums(terms[ETA : ETA + size], X, start, 1.0, score)
    _add_sums(terms[ZETA : ZETA + size], Z, start, 1.0, score[p:])
    _subtract_products(terms[ETA_ETA : ETA_ETA + size], X, X, start, information, top, top)
    _subtract_products(terms[ZETA_ZETA : ZETA_ZETA + size], Z, Z, start, information, p, p)
    if p:
        _subtract_products(terms[ETA_ZETA : ETA_ZETA + size], Z, X, start, information, p, top)
    if math.isnan(code.theta):
        _add_sums(terms[ETA_S : ETA_S + size], X, start, -1.0, information[s])
        _add_sums(terms[ZETA_S : ZETA_S + size], Z, start, -1.0, information[s, p:])
        for i in range(size):
            score[s] += terms[S + i]
            information[s, s] -= terms[S_S + i]
    total = 0.0
    for i in range(np.uint64(size)):
        total += terms[np.uint64(VALUE) + i]
    return total


@kernel
def evaluate(code: Code, rows: Rows, params: np.ndarray, score: np.ndarray, information: np.ndarray) -> float:
    """The log-likelihood. Writes the score and the lower triangle of the information."""
    table = call_table(code.table, (theta_of(code.theta, params[-1]), rows.y, rows.bound))
    for j in range(len(score)):
        score[j] = 0.0
        for k in range(len(score)):
            information[j, k] = 0.0
    total, work = 0.0, np.empty(12 * BLOCK)
    for start in range(0, len(rows.y), BLOCK):
        total += _add_block(code, rows, params, table, start, work, score, information)
    return total


def row_terms(
    code: Code,
    y: np.ndarray,
    weights: np.ndarray,
    eta: np.ndarray,
    zeta: np.ndarray,
    theta: float,
    ceilings: np.ndarray = NO_CEILINGS,
) -> Any:
    """The `RowTerms` at these linear predictors, as one array."""
    return _row_terms(code, y, weights, eta, zeta, theta, ceilings)


@kernel
def _row_terms(
    code: Code,
    y: np.ndarray,
    weights: np.ndarray,
    eta: np.ndarray,
    zeta: np.ndarray,
    theta: float,
    ceilings: np.ndarray,
) -> Any:
    table = call_table(code.table, (theta, y, 0))
    out, terms = np.empty((10, len(y))), np.empty(10 * BLOCK)
    for start in range(0, len(y), BLOCK):
        rows = slice(start, min(start + BLOCK, len(y)))
        given = ceilings[rows] if len(ceilings) else table
        call_cells(code.cells, (y[rows], weights[rows], eta[rows], zeta[rows], theta, given, 0, terms))
        for term in range(10):
            for i in range(np.uint64(rows.stop - start)):
                out[term, np.uint64(start) + i] = terms[np.uint64(term * BLOCK) + i]
    return out


@leaf
def add_by_cluster(terms: np.ndarray, A: np.ndarray, clusters: np.ndarray, totals: np.ndarray) -> None:
    for j in range(len(A)):
        for i in range(len(terms)):
            totals[j, clusters[i]] += terms[i] * A[j, i]


def value_at(code: Code, rows: Rows, params: np.ndarray) -> float:
    return evaluate(code, rows, params, np.empty(len(params)), np.empty((len(params), len(params))))


def predictors(rows: Rows, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """η and ζ of every row."""
    p, q = len(rows.X), len(rows.Z)
    return params[:p].dot(rows.X) + rows.count_offset, params[p : p + q].dot(rows.Z) + rows.zero_offset


def log_factorials(y: np.ndarray, weights: np.ndarray) -> float:
    """The constant that `evaluate` leaves out, with its sign reversed."""
    if y.max() < len(_LOG_FACTORIALS):
        return float(weights.dot(_LOG_FACTORIALS.take(y.astype(np.intp), mode="clip")))
    return float(weights.dot(gammaln(np.maximum(y, 0) + 1)))
