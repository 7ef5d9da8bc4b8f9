"""A specified model, solved: all that answers, plots and validation need of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.inference.degrees_of_freedom import DegreesOfFreedom, NoFreedom
from zipbridge.inference.estimates import Estimates
from zipbridge.model.estimate import Estimate, Problem, describe, pose
from zipbridge.model.estimators.estimator import Start, Whitened
from zipbridge.model.estimators.likelihood import LIKELIHOOD
from zipbridge.model.identification import Aliases
from zipbridge.model.specification import Specification
from zipbridge.model.uncertainty.containment import Containment, Grouping
from zipbridge.model.uncertainty.errors import Uncertainty, assess, assess_design
from zipbridge.model.uncertainty.moderated import Moderated

_ROUNDING = 1e-16  # of the variance that the model expects


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    specification: Specification
    estimate: Estimate
    uncertainty: Uncertainty
    aliases: Aliases
    solved: Start  # the solver's parameters, and the estimator's state

    @classmethod
    def of(
        cls,
        spec: Specification,
        design: Design,
        errors: str,
        start: Start | None = None,
        groupings: tuple[Grouping, ...] = (),
    ) -> Self:
        """`start` is the `solved` of the same model on a like table, such as another imputation."""
        estimator, clusters, problem = spec.estimator, spec.cluster_codes, _posed(spec, design)
        solved = estimator.solve(problem, start)
        if errors == "design":
            found = describe(problem, solved.optimum)
            uncertainty = assess_design(estimator, solved, found, clusters)
        elif clusters is None:
            found = describe(problem, solved.optimum)
            uncertainty = Uncertainty("model", found.precision.inverse / problem.unit, groupings=groupings)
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
        if uncertainty.df < np.inf or not uncertainty.corrected:
            changes = np.reshape([refit.params for refit in uncertainty.refits], (-1, len(jacobian))) @ jacobian
            for change, refit in zip(changes, uncertainty.refits, strict=True):
                if len(refit.precision.flat):
                    change[~refit.precision.determines(jacobian)] = np.nan
            covariance = uncertainty.covariance(jacobian, changes - found.params[block] if len(changes) else None)
        # If every cluster agrees with the fit exactly, what is left of the variance is rounding error.
        varies = covariance.diagonal() > _ROUNDING * (jacobian * (uncertainty.inverse @ jacobian)).sum(axis=0)
        has_error = varies & ~uncertainty.rests_on_one_cluster(jacobian)
        return Estimates.marked(found.params[block], covariance, found.identified[block], has_error, jacobian)

    @cached_property
    def degrees_of_freedom(self) -> DegreesOfFreedom:
        """Of a fit whose errors are `by_design`. It is as large as the design, so it is made only on request."""
        if self.uncertainty.groupings:
            return Containment(self._problem(), self.uncertainty.inverse, self.uncertainty.groupings)
        return _freedom_of(self.specification.estimator.whitened(self._problem(), self.solved))

    def degrees_of_freedom_on(self, chosen: np.ndarray) -> DegreesOfFreedom:
        """Those of the same estimating equations on some of the fitted rows, in this fit's parameters."""
        problem, estimator = self._problem(), self.specification.estimator.on_rows(chosen)
        problem = problem._replace(rows=problem.rows.take(np.flatnonzero(chosen)))
        solved = estimator.solve(problem)
        return _freedom_of(estimator.whitened_at_root(solved))

    def _problem(self) -> Problem:
        spec = self.specification
        return _posed(spec, spec.coding.apply(spec.data[spec.used]))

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


def _posed(spec: Specification, design: Design) -> Problem:
    estimator, weights = spec.estimator, None if spec.weights is None else spec.case_weights
    return pose(
        spec.y, design, spec.law, weights, variances=estimator.variances, scale_weights=estimator.scales_weights
    )


def _freedom_of(whitened: Whitened | None) -> DegreesOfFreedom:
    return NoFreedom() if whitened is None else Moderated(whitened)
