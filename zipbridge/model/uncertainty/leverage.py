"""How much of a fit rests on single clusters.

With the columns made orthonormal, a cluster's block Q has the eigenvalues of Q Q' between 0 and 1. Each is the share
that the cluster holds of the information on some combination of the coefficients: 1/k in an arm of k like subjects,
and 1 for the subject's own dummy. Their sum, the cluster's leverage, is cheap and bounds the largest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zipbridge.model.estimate import Estimate, Problem
from zipbridge.model.solver.basis import orthonormalise

HEAVY = 0.02  # the sandwich understates a variance by about the largest share
_WHOLE = 1 - 1e-9  # a share of 1, up to rounding


class FullLeverage(NamedTuple):
    """The directions that the rows of one cluster alone determine. No clustered error exists along them."""

    directions: np.ndarray  # a row for each, in the solver's parameters
    clusters: np.ndarray  # the one that determines each


def full_leverage_directions(problem: Problem, clusters: np.ndarray) -> FullLeverage:
    rows, blocks, directions, sole = problem.rows, problem.blocks, [], []
    parameters = blocks.size
    for first, basis in ((blocks.count.start, rows.X), (blocks.zero.start, rows.Z)):
        for cluster, shares, vectors in _shares(basis, rows.weights, clusters, _WHOLE):
            for vector in vectors[shares > _WHOLE]:
                directions.append(np.pad(vector, (first, parameters - first - len(vector))))
                sole.append(cluster)
    return FullLeverage(np.reshape(directions, (-1, parameters)), np.array(sole, dtype=int))


def full_leverage_among(problem: Problem, clusters: np.ndarray, places: np.ndarray) -> FullLeverage:
    """The same among some of the rows, in a model with no zero part."""
    rows = problem.rows.take(places)
    basis = orthonormalise(rows.X, rows.weights)
    found = full_leverage_directions(problem._replace(rows=rows._replace(X=basis.vectors)), clusters[places])
    directions = np.zeros((len(found.clusters), problem.blocks.size))
    directions[:, problem.blocks.count] = found.directions[:, : len(basis.vectors)] @ basis.transform
    return found._replace(directions=directions)


def heavy_clusters(problem: Problem, found: Estimate, clusters: np.ndarray) -> Iterator[int]:
    """Those that hold more than HEAVY of the information in either part. A large count holds more."""
    rows, fitted = problem.rows, problem.law.at(found.eta, found.zeta, found.theta, problem.rows.ceilings)
    weights = rows.weights * fitted.working_weights + 1e-300
    for basis, held in ((orthonormalise(rows.X, weights).vectors, weights), (rows.Z, rows.weights)):
        yield from (cluster for cluster, shares, _ in _shares(basis, held, clusters, HEAVY) if shares[0] > HEAVY)


def _shares(
    basis: np.ndarray, weights: np.ndarray, clusters: np.ndarray, least: float
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each cluster whose leverage exceeds `least`, its shares from the largest down, and their directions."""
    weights = weights / weights.sum()
    leverages = np.bincount(clusters, weights * np.einsum("ji,ji->i", basis, basis))
    for cluster in np.flatnonzero(leverages > least):
        own = np.flatnonzero(clusters == cluster)
        vectors, roots, _ = np.linalg.svd(basis[:, own] * np.sqrt(weights[own]), full_matrices=False)
        yield int(cluster), roots**2, vectors.T
