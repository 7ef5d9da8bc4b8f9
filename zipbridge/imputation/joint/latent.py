"""The latent normal values behind the counts, and their Gibbs sweep.

A cell has two. Its `level` is mapped through the margin's quantile function to a count. Its `gate` turns that
count into 0 with probability separate * π. With separate = 0 the structural zeros are simply the lowest levels;
with separate = 1 they follow a process of their own. The margin is the same either way.
"""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import kernel, scalar
from zipbridge.imputation.joint.special import count_cdf, count_quantile, normal_cdf, normal_quantile, truncated_normal
from zipbridge.model.solver.elementary import logistic_pair


class Cells(NamedTuple):
    """The margins, by time and subject."""

    eta: np.ndarray
    zeta: np.ndarray
    theta: float
    separate: float
    ceiling: float  # on an imputed count


class Latent(NamedTuple):
    values: np.ndarray  # a row for each subject
    precision: np.ndarray


@scalar
def _given_others(values: np.ndarray, precision: np.ndarray, subject: int, time: int) -> tuple[float, float]:
    """The mean and standard deviation of one latent value, given the subject's others."""
    pull = 0.0
    for other in range(len(precision)):
        pull += precision[time, other] * values[subject, other]
    return values[subject, time] - pull / precision[time, time], 1.0 / math.sqrt(precision[time, time])


@scalar
def _margin(eta: float, zeta: float, separate: float) -> tuple[float, float, float]:
    """λ, the chance that the gate is shut, and the chance of a structural zero among the levels."""
    pi, rest = logistic_pair(zeta)
    return math.exp(min(eta, 30.0)), separate * pi, (1.0 - separate) * pi / (rest + (1.0 - separate) * pi)


@kernel
def _count_at(level: float, lam: float, floor: float, theta: float, ceiling: float) -> float:
    place = normal_cdf(level)
    return 0.0 if place <= floor else count_quantile((place - floor) / (1.0 - floor), lam, theta, ceiling)


@kernel
def sweep(
    y: np.ndarray,
    cells: Cells,
    level: Latent,
    gate: Latent,
    uniforms: np.ndarray,
    completed: np.ndarray,
    surprise: np.ndarray,
) -> None:
    """Redraw every latent value, and the missing counts in `completed`.

    Adds to `surprise` the reciprocal of each observed count's probability given the other latent values.
    """
    levels, gates, gated = level.values, gate.values, cells.separate > 0
    for subject in range(y.shape[1]):
        for turn in range(2 * len(y)):  # observed cells first, so that the missing ones follow the new margins
            time = turn % len(y)
            count = y[time, subject]
            if math.isnan(count) != (turn >= len(y)):
                continue
            lam, shut, floor = _margin(cells.eta[time, subject], cells.zeta[time, subject], cells.separate)
            mean, sd = _given_others(levels, level.precision, subject, time)
            low, high = -math.inf, math.inf
            if count >= 0:
                below, through = count_cdf(count, lam, cells.theta)
                high = (normal_quantile(floor + (1.0 - floor) * through) - mean) / sd
                if count > 0:
                    low = (normal_quantile(floor + (1.0 - floor) * below) - mean) / sd
            draw, chance = truncated_normal(low, high, uniforms[0, subject, time])
            is_shut = False
            if gated:
                gate_mean, gate_sd = _given_others(gates, gate.precision, subject, time)
                shut = normal_cdf((normal_quantile(shut) - gate_mean) / gate_sd)
                shut_weight, open_weight = (0.0 if count > 0 else shut), (1.0 - shut) * chance
                chance = shut_weight + open_weight
                pick = uniforms[1, subject, time] * chance
                is_shut = pick < shut_weight
                place = pick if is_shut else shut + (1.0 - shut) * (pick - shut_weight) / max(open_weight, 1e-300)
                gates[subject, time] = gate_mean + gate_sd * normal_quantile(place)
                if is_shut:  # then the count says nothing about the level
                    draw = normal_quantile(uniforms[0, subject, time])
            levels[subject, time] = mean + sd * draw
            if count >= 0:
                surprise[time, subject] += 1.0 / max(chance, 1e-6)
            else:
                completed[time, subject] = (
                    0.0 if is_shut else _count_at(mean + sd * draw, lam, floor, cells.theta, cells.ceiling)
                )


@kernel
def spread_draws(
    missing: np.ndarray, cells: Cells, level: Latent, gate: Latent, jitter: np.ndarray, out: np.ndarray
) -> None:
    """Fill a row of `out` for each missing cell with evenly spaced quantiles, given the other latent values."""
    for cell in range(len(missing)):
        time, subject = missing[cell, 0], missing[cell, 1]
        lam, shut, floor = _margin(cells.eta[time, subject], cells.zeta[time, subject], cells.separate)
        mean, sd = _given_others(level.values, level.precision, subject, time)
        if cells.separate > 0:
            gate_mean, gate_sd = _given_others(gate.values, gate.precision, subject, time)
            shut = normal_cdf((normal_quantile(shut) - gate_mean) / gate_sd)
        for j in range(out.shape[1]):
            place = (j + jitter[cell]) / out.shape[1]
            out[cell, j] = 0
            if place > shut:
                value = mean + sd * normal_quantile((place - shut) / (1.0 - shut))
                out[cell, j] = _count_at(value, lam, floor, cells.theta, cells.ceiling)


@kernel
def shifted_counts(missing: np.ndarray, cells: Cells, level: Latent, gate: Latent, delta: float) -> np.ndarray:
    """The missing counts that the current latent values give when log(λ) is moved by `delta`."""
    counts = np.zeros(len(missing))
    for cell in range(len(missing)):
        time, subject = missing[cell, 0], missing[cell, 1]
        lam, shut, floor = _margin(cells.eta[time, subject] + delta, cells.zeta[time, subject], cells.separate)
        if cells.separate == 0 or normal_cdf(gate.values[subject, time]) >= shut:
            counts[cell] = _count_at(level.values[subject, time], lam, floor, cells.theta, cells.ceiling)
    return counts
