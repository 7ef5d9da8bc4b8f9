"""Chooses a fit's errors, and gives the covariance of any quantities that are computed from its parameters.

With d the change in those quantities when a cluster is left out, and G clusters:

    sandwich     G / (G − 1) Σ d d'                      d to first order; normal quantiles
    jackknife    (G − 1) / G Σ (d − d̄)(d − d̄)'           d from a refit; t quantiles on G − 1 degrees of freedom
    design       Σ d d' + a pooled term                  as in `moderated`; each contrast has its own
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from zipbridge.model.estimate import Estimate, Problem
from zipbridge.model.estimators.estimator import Estimator, Solved
from zipbridge.model.gee.log_linear import informative_rows
from zipbridge.model.uncertainty.containment import Grouping
from zipbridge.model.uncertainty.jackknife import Refit, refit_without, step_without
from zipbridge.model.uncertainty.leverage import (
    FullLeverage,
    full_leverage_among,
    full_leverage_directions,
    heavy_clusters,
)
from zipbridge.model.uncertainty.moderated import Moderated

ERRORS = ("sandwich", "jackknife", "auto", "design")
# Multiplications for one pass over the rows without each cluster, beyond which a refit gives way to one Newton step.
_MOST_WORK = {"auto": 1e8, "jackknife": 2e10}


@dataclass(frozen=True)
class Uncertainty:
    method: str  # "model", "sandwich", "jackknife", "linearised" for a jackknife without refits, or "design"
    inverse: np.ndarray  # the model's covariance of the solver's parameters
    steps: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # their change without each cluster
    full_leverage: FullLeverage = field(default_factory=lambda: FullLeverage(np.empty((0, 0)), np.empty(0, int)))
    refits: tuple[Refit, ...] = ()
    pooled: np.ndarray | None = None  # the design's second term
    groupings: tuple[Grouping, ...] = ()  # that give the model's own errors degrees of freedom
    corrected: bool = True  # whether a sandwich has its factor

    @property
    def by_design(self) -> bool:
        """Whether each contrast has its own degrees of freedom."""
        return self.method == "design" or bool(self.groupings)

    @property
    def df(self) -> float:
        return math.inf if self.method in ("model", "sandwich") else len(self.steps) - 1

    def covariance(
        self, gradients: np.ndarray, exact: np.ndarray | None = None, shifts: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """`gradients` has a column for each quantity. The other two have a row for each cluster.

        `exact` holds the changes under the refits; where it is NaN, the step stands in. `shifts` are further changes.
        """
        if self.method == "model":
            return gradients.T @ self.inverse @ gradients
        changes, clusters = self.steps @ gradients + shifts, len(self.steps)
        if self.pooled is not None:
            return changes.T @ changes + gradients.T @ self.pooled @ gradients
        if self.method == "sandwich":
            return changes.T @ changes * (clusters / (clusters - 1) if self.corrected else 1.0)
        if exact is not None:
            changes = np.where(np.isnan(exact), changes, exact)
        changes = changes - changes.mean(axis=0)
        return changes.T @ changes * (clusters - 1) / clusters

    def rests_on_one_cluster(self, gradients: np.ndarray) -> np.ndarray:
        if not len(self.full_leverage.clusters):
            return np.zeros(gradients.shape[1], bool)
        return np.abs(self.full_leverage.directions @ gradients).max(axis=0) > 1e-6 * np.abs(gradients).max(axis=0)

    def describe(self, cluster: str | None) -> str:
        if self.method == "model":
            return "model-based errors" + (", on degrees of freedom from the design" if self.by_design else "")
        if self.method == "design":
            units = f"each {cluster} as a unit" if cluster else "each row as a unit"
            return f"errors and degrees of freedom from the design, which has {units} ({len(self.steps):,} in all)"
        clusters = f"clustered by {cluster} ({len(self.steps):,} clusters)"
        if self.method == "sandwich":
            return f"sandwich errors {clusters}"
        how = ", with one Newton step in place of each refit" if self.method == "linearised" else ""
        return f"jackknife errors {clusters}{how}"


def assess(
    estimator: Estimator, solved: Solved, found: Estimate, clusters: np.ndarray, scores: np.ndarray, errors: str
) -> Uncertainty:
    """`errors` is one of ERRORS, or the `method` of a like fit that this one must follow."""
    problem, inverse = solved.problem, found.precision.inverse
    method = _method(estimator, problem, found, clusters, errors)
    moved = estimator.in_sandwich(problem.blocks) if method == "sandwich" else slice(None)
    steps = -(inverse[:, moved] @ scores[moved]).T
    result = Uncertainty(method, inverse, steps, full_leverage_directions(problem, clusters))
    result = replace(result, corrected=estimator.corrects_sandwich)
    if method == "sandwich":
        return result
    if method == "linearised":  # for any other cluster the first-order change is as good
        stepped = set(heavy_clusters(problem, found, clusters))
    else:
        refits = [refit_without(estimator, solved, clusters == cluster) for cluster in range(len(steps))]
        stepped = {place for place, refit in enumerate(refits) if len(refit.precision.flat) > len(found.precision.flat)}
        result = replace(result, refits=tuple(refits))
    if stepped:
        variances, directions = np.linalg.eigh(inverse)
        root = directions * np.sqrt(np.maximum(variances, 0.0))
        for cluster in stepped:
            steps[cluster] = step_without(estimator, solved, root, clusters == cluster)
    return result


def assess_design(estimator: Estimator, solved: Solved, found: Estimate, clusters: np.ndarray | None) -> Uncertainty:
    """Without `clusters` each row is one."""
    problem, inverse = solved.problem, found.precision.inverse
    steps = np.zeros((len(problem.rows.y) if clusters is None else clusters.max() + 1, len(inverse)))
    result = Uncertainty("design", inverse, steps, pooled=np.zeros_like(inverse))
    whitened = estimator.whitened_at_root(solved)
    if whitened is not None:
        moderated = Moderated(whitened)
        steps[whitened.codes] = moderated.steps
        result = replace(result, pooled=moderated.pooled)
    if clusters is None:
        return result
    alone = full_leverage_directions(problem, clusters)
    informative = informative_rows(problem, solved.optimum.params)
    if 0 < len(informative) < len(clusters) and not len(alone.clusters):
        # Beside an arm of zeros, each plot of the only other arm is left alone to determine its block.
        alone = full_leverage_among(problem, clusters, informative)
    return replace(result, full_leverage=alone)


def _method(estimator: Estimator, problem: Problem, found: Estimate, clusters: np.ndarray, errors: str) -> str:
    if errors not in _MOST_WORK:
        return errors
    if errors == "auto" and next(heavy_clusters(problem, found, clusters), None) is None:
        return "sandwich"
    row_work = problem.blocks.size**2 + estimator.row_work
    return "jackknife" if (clusters.max() + 1) * len(clusters) * row_work <= _MOST_WORK[errors] else "linearised"
