"""Which quantities the data determine.

A quantity can fail in two ways. It may need a combination of columns that no row has, which the design alone shows.
Or it may move along a direction in which the log-likelihood is flat, as under separation.
"""

from typing import NamedTuple

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.model.solver.basis import orthonormalise
from zipbridge.model.solver.newton import invert

# Curvature of the log-likelihood per row. Where a fit has run off to infinity it is near the solver's tolerance.
_FLAT = 1e-7
_NEGLIGIBLE = 1e-8  # a column's share in a combination that is only rounding error
_FLAT_SHARE = 0.1  # of a quantity's variance, below which the flat directions are taken not to move it


class Precision(NamedTuple):
    """The information, split into curved and flat directions."""

    inverse: np.ndarray  # over the curved directions
    flat: np.ndarray  # a row for each flat direction, as long as the standard error along it

    def determines(self, gradients: np.ndarray) -> np.ndarray:
        """For each column, whether a quantity with that gradient stays put along the flat directions.

        One that does keeps its full uncertainty, including what it shares with the identified combinations of others.
        """
        if not len(self.flat):
            return np.abs(gradients).max(axis=0) > 0
        gradients = gradients / np.maximum(np.abs(gradients).max(axis=0), 1e-300)
        return ((self.flat @ gradients) ** 2).sum(axis=0) < _FLAT_SHARE * (gradients * (self.inverse @ gradients)).sum(
            axis=0
        )


def identify(information: np.ndarray, total_weight: float) -> Precision:
    inverse, trace = invert(information)
    if trace * max(_FLAT * total_weight, 1e-13 * information.trace()) < 1:  # no direction can be flat
        return Precision(inverse, inverse[:0])
    curvature, directions = np.linalg.eigh(information / total_weight, UPLO="L")
    flat = curvature < max(_FLAT, 1e-13 * curvature[-1])
    curved = directions[:, ~flat]
    lengths = (np.maximum(np.abs(curvature[flat]), 1e-10) * total_weight) ** -0.5
    return Precision((curved / (curvature[~flat] * total_weight)) @ curved.T, (directions[:, flat] * lengths).T)


class Aliases(NamedTuple):
    """The combinations of a design's columns that are zero in every fitted row."""

    combinations: np.ndarray  # a row for each, over both parts' columns; at most 1 in size for rows like the fitted
    involved: np.ndarray  # for each, the columns that are in it

    @classmethod
    def none(cls, columns: int) -> "Aliases":
        return cls(np.empty((0, columns)), np.empty((0, columns), bool))

    @classmethod
    def of(cls, design: Design, weights: np.ndarray) -> "Aliases":
        """One for each column that the fit drops, in order. Rows of weight 0 are not fitted."""
        weights, parts = weights / weights.sum(), []
        for columns in (design.count, design.zero):
            vectors, transform, kept = orthonormalise(np.ascontiguousarray(columns), weights)
            parts.append(np.eye(len(columns))[~kept] - columns[~kept] * weights @ vectors.T @ transform)
        combinations = np.block(
            [
                [parts[0], np.zeros((len(parts[0]), len(design.zero)))],
                [np.zeros((len(parts[1]), len(design.count))), parts[1]],
            ]
        )
        scale = np.concatenate([np.abs(columns).max(axis=1) for columns in (design.count, design.zero)])
        sizes = np.abs(combinations) * np.where(scale > 0, scale, 1.0)
        total = sizes.sum(axis=1, keepdims=True)
        return cls(combinations / total, sizes > _NEGLIGIBLE * total)

    def cover(self, design: Design) -> np.ndarray:
        """For each row, whether its linear predictors are the same whichever aliased columns are dropped."""
        count, zero = np.split(self.combinations, [len(design.count)], axis=1)
        return (np.abs(count @ design.count + zero @ design.zero) <= _NEGLIGIBLE).all(axis=0)
