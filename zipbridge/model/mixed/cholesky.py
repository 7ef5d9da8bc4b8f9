"""H = L D L' on a `Pattern`: its determinant, solutions, and the entries of H⁻¹ that lie in the pattern.

Those entries need no others (Takahashi, Fagan and Chin 1973). From the last column back, over its entries i and k:

    H⁻¹[i, j] = −Σ H⁻¹[i, k] L[k, j]        H⁻¹[j, j] = 1 / D[j] − Σ H⁻¹[k, j] L[k, j]
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from zipbridge.compiled import leaf
from zipbridge.model.mixed.pattern import Pattern

_LEAST_PIVOT = 1e-8  # the prior alone gives 1


class Factor(NamedTuple):
    pattern: Pattern
    values: np.ndarray  # D on the diagonal and L below it; in the dense block, a Cholesky factor
    log_determinant: float
    least_pivot: float  # 0 if the matrix is not positive definite; this is then the factor of a nearby one that is

    @classmethod
    def of(cls, pattern: Pattern, matrix: np.ndarray) -> "Factor":
        """`matrix` is finite, and is overwritten."""
        log_determinant, least = _eliminate(*pattern, matrix)
        if pattern.dense:
            block, shift = pattern.dense_block(matrix), 1.0
            root, failed = lapack.dpotrf(block, lower=True)
            while failed and math.isfinite(shift):
                root, failed = lapack.dpotrf(block + shift * np.eye(pattern.dense), lower=True)
                least, shift = 0.0, 4 * shift
            block[:] = root
            log_determinant += 2 * np.log(root.diagonal()).sum()
            least = min(least, root.diagonal().min() ** 2)
        return cls(pattern, matrix, log_determinant, least)

    def solve(self, right: np.ndarray) -> np.ndarray:
        pattern, solution = self.pattern, right.copy()
        _forward(pattern.starts, pattern.rows, self.values, solution)
        if pattern.dense:
            last = solution[pattern.sparse :]
            last[:] = lapack.dpotrs(pattern.dense_block(self.values), last, lower=True)[0]
        _backward(pattern.starts, pattern.rows, self.values, solution)
        return solution

    def selected_inverse(self) -> np.ndarray:
        pattern, inverse = self.pattern, np.zeros(len(self.values))
        if pattern.dense:
            pattern.dense_block(inverse)[:] = lapack.dpotri(pattern.dense_block(self.values), lower=True)[0]
        _invert(*pattern, self.values, inverse)
        return inverse


@leaf
def _eliminate(starts: np.ndarray, rows: np.ndarray, dense: int, matrix: np.ndarray) -> tuple[float, float]:
    """Factor the sparse columns, and leave in the dense block what remains to be factored."""
    sparse, log_determinant, least = len(starts) - 1, 0.0, math.inf
    for j in range(sparse):
        first, stop = starts[j], starts[j + 1]
        if not matrix[first] > _LEAST_PIVOT:
            matrix[first], least = max(-matrix[first], 1.0), 0.0
        log_determinant, least = log_determinant + math.log(matrix[first]), min(least, matrix[first])
        for a in range(first + 1, stop):
            column, ratio = rows[a], matrix[a] / matrix[first]
            if column < sparse:
                place = starts[column]
                for b in range(a, stop):
                    while rows[place] != rows[b]:
                        place += 1
                    matrix[place] -= ratio * matrix[b]
            else:
                top = starts[sparse] + (column - sparse) * dense - sparse
                for b in range(a, stop):
                    matrix[np.uint64(top + rows[b])] -= ratio * matrix[b]
            matrix[a] = ratio
    return log_determinant, least


@leaf
def _forward(starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, x: np.ndarray) -> None:
    for j in range(len(starts) - 1):
        for a in range(starts[j] + 1, starts[j + 1]):
            x[rows[a]] -= factor[a] * x[j]
        x[j] /= factor[starts[j]]


@leaf
def _backward(starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, x: np.ndarray) -> None:
    for j in range(len(starts) - 2, -1, -1):
        for a in range(starts[j] + 1, starts[j + 1]):
            x[j] -= factor[a] * x[rows[a]]


@leaf
def _invert(starts: np.ndarray, rows: np.ndarray, dense: int, factor: np.ndarray, inverse: np.ndarray) -> None:
    """`inverse` comes with its dense block done, and 0 elsewhere."""
    sparse = len(starts) - 1
    for j in range(sparse - 1, -1, -1):
        first, stop = starts[j], starts[j + 1]
        inverse[first] = 1.0 / factor[first]
        for a in range(first + 1, stop):
            column = rows[a]
            top = starts[sparse] + (column - sparse) * dense - sparse
            place = starts[column] if column < sparse else top + column
            total = inverse[place] * factor[a]
            for b in range(a + 1, stop):
                if column < sparse:
                    while rows[place] != rows[b]:
                        place += 1
                else:
                    place = top + rows[b]
                total += inverse[place] * factor[b]
                inverse[b] -= inverse[place] * factor[a]
            inverse[a] -= total
            inverse[first] -= inverse[a] * factor[a]
