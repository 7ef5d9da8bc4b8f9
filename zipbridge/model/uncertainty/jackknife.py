"""The fit without each cluster in turn.

With H the information, and s and h a cluster's own score and information, leaving it out moves the parameters by
−H⁻¹ s to first order, by −(H − h)⁻¹ s after one Newton step, and exactly by refitting.
"""

from typing import NamedTuple

import numpy as np

from zipbridge.model.estimators.estimator import Estimator, Solved
from zipbridge.model.identification import Precision, identify

_LARGEST_SHARE = 0.8  # of the information that one step takes from H; the whole of it would leave no step


class Refit(NamedTuple):
    params: np.ndarray  # the solver's
    precision: Precision


def refit_without(estimator: Estimator, solved: Solved, left_out: np.ndarray) -> Refit:
    found = estimator.refit_without(solved, left_out)
    return Refit(found.params, identify(found.information, float(solved.problem.rows.weights @ ~left_out)))


def step_without(estimator: Estimator, solved: Solved, root: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """One Newton step. ``root @ root.T`` is H⁻¹."""
    score, lower = estimator.cluster_terms(solved, left_out)
    shares, vectors = np.linalg.eigh(root.T @ (np.tril(lower) + np.tril(lower, -1).T) @ root)
    directions = root @ vectors
    return -directions @ (score @ directions / (1 - np.minimum(shares, _LARGEST_SHARE)))
