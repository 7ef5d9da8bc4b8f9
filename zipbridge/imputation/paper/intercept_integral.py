"""The objective of the mixed steps: a likelihood with a normal intercept for each subject, less the candidates' tail.

With ℓ(u) the log-likelihood of a subject's known rows when σu is added to η, and t(u) = −P(y > K) for its missing cell:

    subject's term = log ∫ exp ℓ(u) φ(u) du + E t        E is over u, given those rows

As in candidates.py, its maximum is where the weights P(k | the subject's other counts) and the weighted fit agree. With
D = ℓ' − E ℓ' and q = 1 + t − E t, its gradient and Hessian in the parameters (Louis 1982, for t = 0) are

    E (q ℓ' + t')        E (q (ℓ'' + D D') + t'' + t' D' + D t'')

where the last two are the product of t' with D and its transpose. The integral is a sum over evenly spaced nodes. A
subject with only zeros often has two likely values of u, and neither Laplace's nor Gauss and Hermite's rule sees both.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import typeof

from zipbridge.compiled import address, caller, inner, kernel, specialise
from zipbridge.model.solver.cells import BLOCK, call_cells
from zipbridge.model.solver.likelihood import Code, Rows, call_table, theta_of
from zipbridge.model.solver.newton import Optimum, climb

# Evenly spaced nodes integrate to about 1e-9 if they are this close: in standard deviations of u given the counts, and
# in η, where a Poisson zero's probability falls from 1 to 0 within a few units.
_STEP_IN_SPREADS, _STEP_IN_ETA = 0.95, 0.45
_NEGLIGIBLE = 20.0  # the nodes go on until the log of the integrand is this far below its peak
_FIRST_REACH = 8  # nodes on each side of the centre, which is enough for a normal curve
_MOST_NODES = 2_008  # beyond this they are spaced more widely. No power of 2, whose rows would share the cache's lines
_ERROR = 1e-8  # of a subject's integral, which the line search must not mistake for a loss
_MOST_CENTRING_STEPS = 100
_VALUE, _ETA, _ZETA, _S, _ETA_ETA, _ETA_ZETA, _ZETA_ZETA, _ETA_S, _ZETA_S, _S_S = range(10)


class Subjects(NamedTuple):
    """Rows in blocks, a time each with the present first, and room for the work. σ is the last parameter."""

    rows: Rows
    logliks: np.ndarray  # of each subject's known rows, at the last evaluation
    means: np.ndarray  # likewise, each subject's E u
    linear: np.ndarray  # η and ζ of every row
    nodes: np.ndarray  # u, the log of the integrand, that without the zeros, the probability of u, and that times q
    terms: np.ndarray  # by time, term and node
    slopes: np.ndarray  # ℓ' and t', by parameter and node
    given: np.ndarray  # y, weight, η and ζ of a block
    block: np.ndarray  # its terms

    @classmethod
    def of(cls, rows: Rows, count: int, parameters: int) -> "Subjects":
        return cls(
            rows,
            logliks=np.empty(count),
            means=np.empty(count),
            linear=np.empty((2, len(rows.y))),
            nodes=np.empty((5, _MOST_NODES)),
            terms=np.empty((len(rows.y) // count, 10, _MOST_NODES)),
            slopes=np.empty((2, parameters, _MOST_NODES)),
            given=np.empty((4, BLOCK)),
            block=np.empty(10 * BLOCK),
        )


@inner
def _fill_block(code: Code, work: Subjects, size: int, theta: float, table: np.ndarray) -> None:
    y, weights, eta, zeta = work.given[0, :size], work.given[1, :size], work.given[2, :size], work.given[3, :size]
    call_cells(code.cells, (y, weights, eta, zeta, theta, table, work.rows.bound, work.block))


@inner
def _centre(
    code: Code, work: Subjects, subject: int, sd: float, theta: float, table: np.ndarray
) -> tuple[float, float]:
    """Roughly the most likely u given the values above 0, and the curvature there. That part has one peak."""
    rows, count, u, curvature = work.rows, len(work.means), 0.0, 1.0
    for _ in range(_MOST_CENTRING_STEPS):
        size = subject - subject  # a literal 0 would compile the callee twice
        for row in range(subject, len(rows.y), count):
            if rows.y[row] > 0:
                work.given[0, size], work.given[1, size] = rows.y[row], rows.weights[row]
                work.given[2, size], work.given[3, size] = work.linear[0, row] + sd * u, work.linear[1, row]
                size += 1
        _fill_block(code, work, size, theta, table)
        slope, curvature = -u, 1.0
        for place in range(size):
            slope += sd * work.block[_ETA * BLOCK + place]
            curvature += sd * sd * max(-work.block[_ETA_ETA * BLOCK + place], 0.0)
        step = slope / curvature
        u += step / max(1.0, abs(sd * step))
        if not step * slope > 0.25:  # within half a standard deviation
            break
    return u, curvature


@inner
def _add_nodes(
    code: Code, work: Subjects, subject: int, sd: float, theta: float, table: np.ndarray, start: int, size: int
) -> None:
    """The rows' terms and the integrand at `size` nodes from `start` on, which fit in a block."""
    rows, count, stop = work.rows, len(work.means), start + size
    u, whole, positive = work.nodes[0, start:stop], work.nodes[1, start:stop], work.nodes[2, start:stop]
    for j in range(np.uint64(size)):
        whole[j] = positive[j] = -0.5 * u[j] * u[j]
    for time in range(len(work.terms)):
        row = time * count + subject
        y, weight, eta, zeta = rows.y[row], rows.weights[row], work.linear[0, row], work.linear[1, row]
        if weight == 0:
            continue
        for j in range(np.uint64(size)):
            work.given[0, j], work.given[1, j], work.given[2, j], work.given[3, j] = y, weight, eta + sd * u[j], zeta
        _fill_block(code, work, size, theta, table)
        for term in range(10):
            kept, found = work.terms[time, term, start:stop], work.block[term * BLOCK :]
            for j in range(np.uint64(size)):
                kept[j] = found[j]
        for j in range(np.uint64(size if y >= 0 else 0)):
            whole[j] += work.block[j]
            positive[j] += work.block[j] if y > 0 else 0.0


@inner
def _place_nodes(
    code: Code, work: Subjects, subject: int, sd: float, theta: float, table: np.ndarray
) -> tuple[int, float, float]:
    """The number of nodes, their spacing and the integrand's peak.

    Zeros only ever favour a lower rate. So above the centre the integrand falls, and below it the integrand without
    the zeros, which falls too, is a bound on it.
    """
    rows, nodes = work.rows, work.nodes
    centre, curvature = _centre(code, work, subject, sd, theta, table)
    if rows.y[subject] < 0 < rows.weights[subject]:  # t is as sharp as the likelihood of a count K
        curvature += sd * sd * rows.bound / (1.0 + rows.bound / theta)
    step = math.copysign(1.0, sd) / math.sqrt(curvature / _STEP_IN_SPREADS**2 + (sd / _STEP_IN_ETA) ** 2)
    size = lowest = highest = low = high = 0
    peak, below, above = -math.inf, _FIRST_REACH, _FIRST_REACH
    while below + above:
        if size + below + above > _MOST_NODES:
            step, peak, size, low, high, below, above = 2.0 * step, -math.inf, 0, 0, 0, _FIRST_REACH, _FIRST_REACH
        for j in range(below + above):
            nodes[0, size + j] = centre + step * (low - below + j if j < below else high + j - below)
        _add_nodes(code, work, subject, sd, theta, table, size, below + above)
        for j in range(size, size + below + above):
            peak = max(peak, nodes[1, j])
        lowest, highest = size if below else lowest, size + below + above - 1 if above else highest
        size, low, high = size + below + above, low - below, high + above
        more = min(max(size // 8, 1) * 4, BLOCK // 2)
        below = more if nodes[2, lowest] > peak - _NEGLIGIBLE else 0
        above = more if nodes[1, highest] > peak - _NEGLIGIBLE else 0
        if not (math.isfinite(peak) and math.isfinite(step)):
            break
    return size, abs(step), peak


@inner
def _add_scaled(total: np.ndarray, factor: float, values: np.ndarray, size: int) -> None:
    if factor != 0:
        for j in range(np.uint64(size)):
            total[j] += factor * values[j]


@inner
def _add_row(work: Subjects, time: int, row: int, size: int, has_theta: bool, information: np.ndarray) -> None:
    """A row's share of ℓ' or t' at each node, and of the expected second derivatives."""
    X, Z, terms, u = work.rows.X, work.rows.Z, work.terms[time], work.nodes[0]
    is_missing, p, s, last = work.rows.y[row] < 0, len(X), len(X) + len(Z), len(information) - 1
    slopes, chances = work.slopes[1 if is_missing else 0], work.nodes[3 if is_missing else 4]
    ee = ez = zz = es = zs = ss = ue = uz = us = uu = 0.0
    for j in range(np.uint64(size)):
        chance, at = chances[j], chances[j] * u[j]
        ee, ez, zz = (
            ee + chance * terms[_ETA_ETA, j],
            ez + chance * terms[_ETA_ZETA, j],
            zz + chance * terms[_ZETA_ZETA, j],
        )
        es, zs, ss = es + chance * terms[_ETA_S, j], zs + chance * terms[_ZETA_S, j], ss + chance * terms[_S_S, j]
        ue, uz, us = ue + at * terms[_ETA_ETA, j], uz + at * terms[_ETA_ZETA, j], us + at * terms[_ETA_S, j]
        uu += at * u[j] * terms[_ETA_ETA, j]
    for j in range(np.uint64(size)):
        slopes[last, j] += u[j] * terms[_ETA, j]
    information[last, last] -= uu
    for a in range(p):
        _add_scaled(slopes[a], X[a, row], terms[_ETA], size)
        information[last, a] -= ue * X[a, row]
        for b in range(a + 1):
            information[a, b] -= ee * X[a, row] * X[b, row]
    for a in range(len(Z)):
        _add_scaled(slopes[p + a], Z[a, row], terms[_ZETA], size)
        information[last, p + a] -= uz * Z[a, row]
        for b in range(p):
            information[p + a, b] -= ez * Z[a, row] * X[b, row]
        for b in range(a + 1):
            information[p + a, p + b] -= zz * Z[a, row] * Z[b, row]
    if has_theta:
        _add_scaled(slopes[s], 1.0, terms[_S], size)
        information[s, s] -= ss
        information[last, s] -= us
        for b in range(s):
            information[s, b] -= es * X[b, row] if b < p else zs * Z[b - p, row]


@inner
def _add_covariances(work: Subjects, size: int, score: np.ndarray, information: np.ndarray) -> None:
    """The gradient, and the Hessian's terms in D. Those are the symmetric part of D times (q D + 2 t')."""
    chances, tilted, deviations, partners = work.nodes[3], work.nodes[4], work.slopes[0], work.slopes[1]
    for a in range(len(score)):
        mean = total = 0.0
        for j in range(np.uint64(size)):
            mean += chances[j] * deviations[a, j]
            total += tilted[j] * deviations[a, j] + chances[j] * partners[a, j]
        score[a] += total
        for j in range(np.uint64(size)):
            deviations[a, j] -= mean
            partners[a, j] = 0.5 * tilted[j] * deviations[a, j] + chances[j] * partners[a, j]
        for b in range(a + 1):
            total = 0.0
            for j in range(np.uint64(size)):
                total += deviations[a, j] * partners[b, j] + partners[a, j] * deviations[b, j]
            information[a, b] -= total


@inner
def _weigh_nodes(work: Subjects, subject: int, size: int, step: float, peak: float) -> float:
    """The subject's term. Writes the probabilities of u."""
    u, chances, tilted, tails = work.nodes[0], work.nodes[3], work.nodes[4], work.terms[0, _VALUE]
    has_tail = work.rows.y[subject] < 0 < work.rows.weights[subject]
    mass = mean = tail = 0.0
    for j in range(size):
        chances[j] = math.exp(work.nodes[1, j] - peak)
        mass += chances[j]
    for j in range(size):
        chances[j] /= mass
        mean += chances[j] * u[j]
        tail += chances[j] * tails[j] if has_tail else 0.0
    for j in range(size):
        tilted[j] = chances[j] * (1.0 + tails[j] - tail) if has_tail else chances[j]
    work.logliks[subject], work.means[subject] = peak + math.log(mass * step / math.sqrt(2.0 * math.pi)), mean
    return work.logliks[subject] + tail


@kernel
def evaluate(code: Code, work: Subjects, params: np.ndarray, score: np.ndarray, information: np.ndarray) -> float:
    """The objective. Writes its gradient, the lower triangle of its information, and the subjects' own results."""
    rows, count, p = work.rows, len(work.means), len(work.rows.X)
    sd, theta = params[-1], theta_of(code.theta, params[-2])
    table = call_table(code.table, (theta, rows.y, rows.bound))
    if len(rows.ceilings):  # all are the same
        table = np.full(BLOCK, rows.ceilings[0])
    for row in range(len(rows.y)):
        work.linear[0, row], work.linear[1, row] = rows.count_offset[row], rows.zero_offset[row]
        for a in range(p):
            work.linear[0, row] += params[a] * rows.X[a, row]
        for a in range(len(rows.Z)):
            work.linear[1, row] += params[p + a] * rows.Z[a, row]
    score.fill(0.0)
    information.fill(0.0)
    total = 0.0
    for subject in range(count):
        size, step, peak = _place_nodes(code, work, subject, sd, theta, table)
        total += _weigh_nodes(work, subject, size, step, peak)
        for a in range(len(params)):
            for j in range(np.uint64(size)):
                work.slopes[0, a, j] = work.slopes[1, a, j] = 0.0
        for time in range(len(work.terms)):
            if rows.weights[time * count + subject] > 0:
                _add_row(work, time, time * count + subject, size, math.isnan(code.theta), information)
        _add_covariances(work, size, score, information)
    return total


def _signature() -> object:
    vector, matrix = np.empty(1), np.empty((1, 1))
    work = Subjects.of(Rows(vector, vector, matrix, matrix, vector, vector), 1, 1)
    return typeof(0.0)(*map(typeof, (Code(0, 0, 0, 0.0), work, vector, vector, matrix)))


_OBJECTIVE = _signature()
_climb = kernel(specialise(climb, call_objective=caller(_OBJECTIVE)))


@cache
def _objective() -> int:
    return address(evaluate, _OBJECTIVE)


def ascend(code: Code, work: Subjects, start: np.ndarray, tolerance: float) -> Optimum:
    """The maximum nearest to `start`."""
    return _climb(_objective(), code, work, start, tolerance, _ERROR * len(work.means))
