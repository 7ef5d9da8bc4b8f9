"""The fit without each cluster in turn.

With H the information, and s and h a cluster's own score and information, leaving it out moves the parameters by
−H⁻¹ s to first order, by −(H − h)⁻¹ s after one Newton step, and exactly by refitting.
"""

from typing import NamedTuple

import numpy as np

from zipbridge.model.estimate import Problem
from zipbridge.model.identification import Precision, identify
from zipbridge.model.random_intercept import ascend_groups, evaluate_groups
from zipbridge.model.solver.likelihood import Rows, evaluate
from zipbridge.model.solver.search import ascend

_LARGEST_SHARE = 0.8  # of the information that one step takes from H; the whole of it would leave no step


class Refit(NamedTuple):
    params: np.ndarray  # the solver's
    precision: Precision


def refit_without(problem: Problem, params: np.ndarray, left_out: np.ndarray) -> Refit:
    rows = problem.rows
    weights = rows.weights * ~left_out
    total, rest = float(weights.sum()), Rows(rows.y, weights, *rows[2:])
    if problem.groups is not None:
        found = ascend_groups(problem.law, problem.take(np.flatnonzero(~left_out)).grouped(), params)
        return Refit(found.params, identify(found.information, total))
    found = ascend(problem.law.code, rest, params)
    precision = identify(found.information, total)
    if len(precision.flat):
        # What lay at infinity, as θ may, can be finite without this cluster, and out there no slope leads back.
        flat = precision.flat / np.linalg.norm(precision.flat, axis=1, keepdims=True)
        rival = ascend(problem.law.code, rest, found.params - 0.8 * flat.T @ (flat @ found.params))
        if rival.value > found.value + 1e-8:
            return Refit(rival.params, identify(rival.information, total))
    return Refit(found.params, precision)


def step_without(problem: Problem, params: np.ndarray, root: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """One Newton step. ``root @ root.T`` is H⁻¹."""
    own = problem.take(np.flatnonzero(left_out))
    score, lower = np.empty(len(params)), np.empty((len(params), len(params)))
    if own.groups is None:
        evaluate(own.law.code, own.rows, params, score, lower)
    else:
        evaluate_groups(own.law, own.grouped(), params, score, lower)
    shares, vectors = np.linalg.eigh(root.T @ (np.tril(lower) + np.tril(lower, -1).T) @ root)
    directions = root @ vectors
    return -directions @ (score @ directions / (1 - np.minimum(shares, _LARGEST_SHARE)))
