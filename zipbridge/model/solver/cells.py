"""The loop that gives a block of rows their log-likelihood terms. It is compiled once for each law that is used."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from zipbridge.compiled import caller, inner, scalar, specialise

BLOCK = 240  # rows handled at once, so that they stay in the processor's cache
LARGEST_ETA = 150.0
# Where each of a row's terms stands. A constant distance between them lets the loop vectorise.
VALUE, ETA, ZETA, S, ETA_ETA, ETA_ZETA, ZETA_ZETA, ETA_S, ZETA_S, S_S = range(0, 10 * BLOCK, BLOCK)

VECTOR = types.float64[::1]
CELLS = types.none(VECTOR, VECTOR, VECTOR, VECTOR, types.float64, VECTOR, types.int64, VECTOR)
call_cells = caller(CELLS)

count_terms: Any = None  # the family's and the zero part's, put in by `cells_of`
zero_terms: Any = None
of_row: Any = None  # one of the next two


@scalar
def whole_table(table: np.ndarray, i: int) -> np.ndarray:
    return table


@scalar
def own_ceiling(ceilings: np.ndarray, i: int) -> float:
    """A bounded family has no table. In its place come the rows' ceilings."""
    return ceilings[i]


@inner
def store(terms: np.ndarray, i: int, weight: float, cell: tuple[float, ...]) -> None:
    for term in range(10):
        terms[np.uint64(term * BLOCK) + i] = weight * cell[term]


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
    for i in range(np.uint64(len(y))):  # an unsigned index needs no wrap-around check
        count, log_rate, given = max(y[i], 0.0), min(eta[i], LARGEST_ETA), of_row(table, i)
        at_y, at_zero = count_terms(count, log_rate, theta, given), count_terms(0.0, log_rate, theta, given)
        store(terms, i, weights[i], zero_terms(count, zeta[i], at_y, at_zero))


@cache
def cells_of(family: Callable[..., Any], zero_part: Callable[..., Any], bounded: bool = False) -> Callable[..., None]:
    given = own_ceiling if bounded else whole_table
    return inner(specialise(_cells, count_terms=family, zero_terms=zero_part, of_row=given))
