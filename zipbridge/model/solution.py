"""A specified model, solved: all that answers, plots and validation need of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.inference.estimates import Estimates
from zipbridge.model.estimate import Estimate, describe, pose
from zipbridge.model.estimators.estimator import Start
from zipbridge.model.estimators.likelihood import LIKELIHOOD
from zipbridge.model.identification import Aliases
from zipbridge.model.specification import Specification
from zipbridge.model.uncertainty.errors import Uncertainty, assess


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    specification: Specification
    estimate: Estimate
    uncertainty: Uncertainty
    aliases: Aliases
    solved: Start  # the solver's parameters, and the estimator's state

    @classmethod
    def of(cls, spec: Specification, design: Design, errors: str, start: Start | None = None) -> Self:
        """`start` is the `solved` of the same model on a like table, such as another imputation."""
        estimator, clusters = spec.estimator, spec.cluster_codes
        weights = None if spec.weights is None else spec.case_weights
        problem = pose(
            spec.y, design, spec.law, weights, variances=estimator.variances, scale_weights=estimator.scales_weights
        )
        solved = estimator.solve(problem, start)
        if clusters is None:
            found = describe(problem, solved.optimum)
            uncertainty = Uncertainty("model", found.precision.inverse / problem.unit)
        else:
            scores = estimator.cluster_scores(solved, clusters)
            found = describe(problem, solved.optimum, scores[estimator.in_sandwich(problem.blocks)])
            uncertainty = assess(estimator, solved, found, clusters, scores, errors)
        aliases = (
            Aliases.of(design, problem.rows.weights) if found.aliased.any() else Aliases.none(len(spec.coding.names))
        )
        return cls(spec, found, uncertainty, aliases, Start(solved.optimum.params, solved.state))

    @cached_property
    def coefficients(self) -> Estimates:
        found, uncertainty, block = self.estimate, self.uncertainty, self.estimate.blocks.coefficients
        jacobian, covariance = found.jacobian[:, block], found.covariance[block, block]
        if uncertainty.df < np.inf:
            changes = np.reshape([refit.params for refit in uncertainty.refits], (-1, len(jacobian))) @ jacobian
            for change, refit in zip(changes, uncertainty.refits, strict=True):
                if len(refit.precision.flat):
                    change[~refit.precision.determines(jacobian)] = np.nan
            covariance = uncertainty.covariance(jacobian, changes - found.params[block] if len(changes) else None)
        # If every cluster agrees with the fit exactly, what is left of the variance is rounding error.
        varies = covariance.diagonal() > 1e-16 * (jacobian * (uncertainty.inverse @ jacobian)).sum(axis=0)
        has_error = varies & ~uncertainty.rests_on_one_cluster(jacobian)
        return Estimates.marked(found.params[block], covariance, found.identified[block], has_error, jacobian)

    def on_rows(self, chosen: np.ndarray) -> "Solution":
        """The same columns fitted to some of the table's rows, only to see what those identify."""
        spec = self.specification
        used = spec.used & chosen
        fewer = replace(
            spec,
            cluster=None,
            random=None,
            cluster_codes=None,
            estimator=LIKELIHOOD,
            used=used,
            y=spec.y[used[spec.used]],
        )
        return Solution.of(fewer, spec.coding.apply(spec.data[used]), "model")
