"""The passes over the rows that the Laplace approximation makes.

A is the matrix that takes u to the rows' η and ζ. It is held as `index`, `parts` and `loadings`, slot by slot.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from zipbridge.compiled import leaf, specialise
from zipbridge.model.law import Law
from zipbridge.model.solver.cells import LARGEST_ETA, own_ceiling, whole_table

count_terms: Any = None  # the family's and the zero part's, put in by `curvature_slopes`
count_third: Any = None
zero_third: Any = None
of_row: Any = None


@leaf
def add_effects(index: np.ndarray, parts: np.ndarray, loadings: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
    """Add A u to `out`, whose rows are η and ζ."""
    for slot in range(len(index)):
        part = parts[slot]
        for i in range(np.uint64(index.shape[1])):
            out[part, i] += loadings[slot, i] * u[index[slot, i]]


@leaf
def add_by_effect(index: np.ndarray, parts: np.ndarray, loadings: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Add A' x to `out`."""
    for slot in range(len(index)):
        part = parts[slot]
        for i in range(np.uint64(index.shape[1])):
            out[index[slot, i]] += loadings[slot, i] * x[part, i]


@leaf
def subtract_curvature(
    positions: np.ndarray, parts: np.ndarray, loadings: np.ndarray, second: np.ndarray, matrix: np.ndarray
) -> None:
    """Subtract A' ℓ'' A. The rows of `second` are ℓ'' in ηη, ηζ and ζζ."""
    pair = 0
    for k in range(len(parts)):
        for j in range(k + 1):
            kind = parts[k] + parts[j]
            for i in range(np.uint64(positions.shape[1])):
                matrix[positions[pair, i]] -= second[kind, i] * loadings[k, i] * loadings[j, i]
            pair += 1


@leaf
def add_covariances(
    positions: np.ndarray,
    parts: np.ndarray,
    loadings: np.ndarray,
    second: np.ndarray,
    inverse: np.ndarray,
    covariances: np.ndarray,
    by_loading: np.ndarray,
) -> None:
    """Add each row's block of A H⁻¹ A' to `covariances` (ηη, twice ηζ, ζζ), and ℓ'' A H⁻¹ to `by_loading`."""
    pair = 0
    for k in range(len(parts)):
        for j in range(k + 1):
            kind, share = parts[k] + parts[j], 0.5 if j == k else 1.0
            for i in range(np.uint64(positions.shape[1])):
                entry = share * inverse[positions[pair, i]]
                covariances[kind, i] += 2.0 * entry * loadings[k, i] * loadings[j, i]
                by_loading[k, i] += entry * second[kind, i] * loadings[j, i]
                by_loading[j, i] += entry * second[kind, i] * loadings[k, i]
            pair += 1


def _curvature_slopes(
    y: np.ndarray, weights: np.ndarray, predictors: np.ndarray, theta: float, table: np.ndarray, held: np.ndarray
) -> None:
    for i in range(np.uint64(len(y))):
        count, eta, given = y[i], min(predictors[0, i], LARGEST_ETA), of_row(table, i)
        at_y, at_zero = count_terms(count, eta, theta, given), count_terms(0.0, eta, theta, given)
        third_y, third_zero = count_third(count, eta, theta, given), count_third(0.0, eta, theta, given)
        eee, eez, ezz, zzz, ees, ezs, zzs = zero_third(count, predictors[1, i], at_y, at_zero, third_y, third_zero)
        ee, ez, zz = 0.5 * weights[i] * held[0, i], 0.5 * weights[i] * held[1, i], 0.5 * weights[i] * held[2, i]
        held[0, i] = ee * eee + ez * eez + zz * ezz
        held[1, i] = ee * eez + ez * ezz + zz * zzz
        held[2, i] = ee * ees + ez * ezs + zz * zzs


@cache
def curvature_slopes(law: Law) -> Callable[..., None]:
    """The loop that replaces the rows' `covariances` by the derivatives of −½ log det H in their η, ζ and s."""
    family, given = law.family, own_ceiling if law.family.bounded else whole_table
    parts = {"count_terms": family.terms, "count_third": family.third, "zero_third": law.zeros.third, "of_row": given}
    return leaf(specialise(_curvature_slopes, **parts))
