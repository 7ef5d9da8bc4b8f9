"""Gibbs sweeps over the latent values. Arrays have a row for each subject and a column for each time."""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import inner, leaf
from zipbridge.imputation.joint.loops.normal import normal_cdf, normal_quantile, truncated_normal

BLOCK = 32  # the most gaps of one subject that are drawn together
_ABREAST = 64  # subjects that are drawn in step: a draw waits for its subject's last one, but not for another's


class Process(NamedTuple):
    """Normal values, mean + residual. Subject i's residuals have the precision alpha[i]·P − gamma[i]·pp'."""

    mean: np.ndarray
    residual: np.ndarray
    within: np.ndarray  # every calendar's P, flattened, one after another
    sums: np.ndarray  # a row for each calendar: p, the row sums of P
    places: np.ndarray  # a row for each subject: its calendar, where its P starts, and its number of times
    alpha: np.ndarray
    gamma: np.ndarray


@inner
def _slope(process: Process, i: int, t: int) -> tuple[float, float]:
    """The gradient and the curvature of minus the log density, in one residual."""
    _, residual, within, sums, places, alpha, gamma = process
    calendar, size = places[i, 0], places[i, 2]
    row, own, summed = within[places[i, 1] + t * size :], 0.0, 0.0
    for other in range(size):
        own += row[other] * residual[i, other]
        summed += sums[calendar, other] * residual[i, other]
    share = gamma[i] * sums[calendar, t]
    return alpha[i] * own - share * summed, alpha[i] * row[t] - share * sums[calendar, t]


@leaf
def draw_observed(
    limits: np.ndarray, level: Process, gate: Process, gated: bool, uniforms: np.ndarray, chances: np.ndarray
) -> None:
    """Redraw the values behind each observed count, and put its probability given all the others in `chances`."""
    subjects, times = chances.shape
    for first in range(0, subjects, _ABREAST):
        i, t, stop = first - 1, 0, min(first + _ABREAST, subjects)
        for _ in range((stop - first) * times):
            i, t = (i + 1, t) if i + 1 < stop else (first, t + 1)
            low, high = limits[0, i, t], limits[1, i, t]
            if high == math.inf:
                continue
            gradient, curvature = _slope(level, i, t)
            centre, root = level.residual[i, t] - gradient / curvature, math.sqrt(curvature)
            expected = level.mean[i, t] + centre
            draw, chance = truncated_normal((low - expected) * root, (high - expected) * root, uniforms[0, i, t])
            if gated:
                gradient, curvature = _slope(gate, i, t)
                gate_centre, gate_root = gate.residual[i, t] - gradient / curvature, math.sqrt(curvature)
                p_open = normal_cdf(-(gate.mean[i, t] + gate_centre) * gate_root)
                if_open, if_shut = p_open * chance, 1.0 - p_open if low == -math.inf else 0.0
                chance = if_open + if_shut
                pick = uniforms[1, i, t] * chance
                if pick > if_open:  # a shut gate hides the level
                    place, draw = p_open + pick - if_open, normal_quantile(uniforms[0, i, t])
                else:
                    place = p_open * (pick / if_open if if_open > 0 else 0.5)
                gate.residual[i, t] = gate_centre + normal_quantile(place) / gate_root
            level.residual[i, t] = centre + draw / root
            chances[i, t] = chance


@leaf
def draw_gaps(
    process: Process, blocks: np.ndarray, times: np.ndarray, normals: np.ndarray, work: np.ndarray, moments: np.ndarray
) -> None:
    """Redraw the values at gaps, a block at a time, and put their conditional means and deviations in `moments`.

    A row of `blocks` is a subject, and where its gaps start and stop in `times`, `normals` and `moments`.
    """
    mean, residual, within, sums, places, alpha, gamma = process
    for block in range(len(blocks)):
        i, first, size = blocks[block, 0], blocks[block, 1], blocks[block, 2] - blocks[block, 1]
        calendar, root, inverse, steps = places[i, 0], work[0], work[1], work[2]
        for a in range(size):  # the block's precision as LL', then the inverse of L, row by row
            t = times[first + a]
            row = places[i, 1] + t * places[i, 2]
            for b in range(a + 1):
                s = times[first + b]
                value = alpha[i] * within[row + s] - gamma[i] * sums[calendar, t] * sums[calendar, s]
                for c in range(b):
                    value -= root[a, c] * root[b, c]
                root[a, b] = value * inverse[b, b] if b < a else math.sqrt(value if value > 1e-12 else 1e-12)
            inverse[a, a] = 1.0 / root[a, a]
            steps[0, a], white = _slope(process, i, t)[0], 0.0
            for b in range(a + 1):
                if b < a:
                    value = 0.0
                    for c in range(b, a):
                        value -= root[a, c] * inverse[b, c]
                    inverse[b, a] = value * inverse[a, a]  # stored transposed
                white += inverse[b, a] * steps[0, b]
            steps[1, a] = white
        for a in range(size):
            t = times[first + a]
            centre, noise, variance = residual[i, t], 0.0, 0.0
            for b in range(a, size):
                centre -= inverse[a, b] * steps[1, b]
                noise += inverse[a, b] * normals[first + b]
                variance += inverse[a, b] * inverse[a, b]
            residual[i, t] = centre + noise
            moments[0, first + a], moments[1, first + a] = mean[i, t] + centre, math.sqrt(variance)
