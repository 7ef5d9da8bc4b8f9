"""Which coefficients the data determine, and the covariance of those that they do."""

from typing import NamedTuple

import numpy as np

from zipbridge.model.solver.newton import invert

# Curvature of the log-likelihood per row. Where a fit has run off to infinity it is near the solver's tolerance.
_FLAT = 1e-7


class Precision(NamedTuple):
    inverse: np.ndarray  # of the information, over the directions that are not flat
    identified: np.ndarray


def identify(information: np.ndarray, recipe: np.ndarray, total_weight: float) -> Precision:
    """Split the solver's parameters into flat and curved directions.

    A coefficient, a column of `recipe`, is not identified if it moves along a flat direction. The others keep
    their full uncertainty, including what they share with the identified combinations of the rest.
    """
    inverse, trace = invert(information)
    if trace * max(_FLAT * total_weight, 1e-13 * information.trace()) < 1:  # no direction can be flat
        return Precision(inverse, np.abs(recipe).max(axis=0) > 0)
    curvature, directions = np.linalg.eigh(information / total_weight, UPLO="L")
    flat = curvature < max(_FLAT, 1e-13 * curvature[-1])
    curved = directions[:, ~flat]
    inverse = (curved / (curvature[~flat] * total_weight)) @ curved.T
    lengths = np.abs(recipe).max(axis=0)
    identified = lengths > 0
    if flat.any():
        loadings = (directions.T @ (recipe / np.where(identified, lengths, 1.0))) ** 2
        variances = loadings / np.maximum(np.abs(curvature), 1e-10)[:, None]
        identified &= variances[flat].sum(axis=0) < 0.1 * variances[~flat].sum(axis=0)
    return Precision(inverse, identified)
