"""An orthonormal basis for a design. It finds aliased columns and frees the solver from scale and coding."""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import kernel

ALIASED = 1e-9  # a column with less than this share of its length left is a combination of earlier ones


class Basis(NamedTuple):
    vectors: np.ndarray  # a row for each kept column, with weighted mean square 1
    transform: np.ndarray  # vectors = transform @ columns, so coefficients = transform.T @ params
    kept: np.ndarray


@kernel
def orthonormalise(columns: np.ndarray, weights: np.ndarray) -> Basis:
    """Gram-Schmidt in the columns' order, so that of two aliased columns the later goes, as in R."""
    width, size = columns.shape
    vectors, transform, kept = np.empty((width, size)), np.zeros((width, width)), np.zeros(width, np.bool_)
    total, rank = 0.0, 0
    for i in range(size):
        total += weights[i]
    for j in range(width):
        vector, largest = vectors[rank], 1e-300
        for i in range(size):
            largest = max(largest, abs(columns[j, i]))
        before, shrink = 0.0, 1.0 / largest
        for i in range(size):
            vector[i] = columns[j, i] * shrink
            before += weights[i] * vector[i] * vector[i]
        transform[rank].fill(0.0)
        transform[rank, j] = shrink
        after = before
        for _ in range(2):
            for k in range(rank):
                overlap = 0.0
                for i in range(size):
                    overlap += weights[i] * vector[i] * vectors[k, i]
                overlap /= total
                for i in range(size):
                    vector[i] -= overlap * vectors[k, i]
                for i in range(j):
                    transform[rank, i] -= overlap * transform[k, i]
            after = 0.0
            for i in range(size):
                after += weights[i] * vector[i] * vector[i]
            if after > 0.01 * before:  # little cancelled, so one pass was accurate
                break
        if after > ALIASED * ALIASED * before:
            scale = math.sqrt(total / after)
            for i in range(size):
                vector[i] *= scale
            for i in range(j + 1):
                transform[rank, i] *= scale
            kept[j] = True
            rank += 1
    return Basis(vectors[:rank], transform[:rank], kept)
