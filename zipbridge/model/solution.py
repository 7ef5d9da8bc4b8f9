"""A specified model, solved: all that answers, plots and validation need of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.inference.estimates import Estimates
from zipbridge.model.estimate import Estimate, cluster_scores, describe, pose, solve
from zipbridge.model.identification import Aliases
from zipbridge.model.random_intercept import integrate
from zipbridge.model.specification import Specification
from zipbridge.model.uncertainty.errors import Uncertainty, assess


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    specification: Specification
    estimate: Estimate
    uncertainty: Uncertainty
    aliases: Aliases
    modes: np.ndarray | None  # each group's most likely random intercept, in standard deviations

    @classmethod
    def of(cls, spec: Specification, design: Design, errors: str) -> Self:
        clusters, groups = spec.cluster_codes, spec.group_codes
        problem = pose(spec.y, design, spec.law, None if spec.weights is None else spec.case_weights, groups)
        optimum = solve(problem)
        if clusters is None:
            found = describe(problem, optimum)
            uncertainty = Uncertainty("model", found.precision.inverse / problem.unit)
        else:
            scores = cluster_scores(problem, optimum.params, clusters)
            found = describe(problem, optimum, scores)
            uncertainty = assess(problem, optimum.params, found, clusters, scores, errors)
        aliases = (
            Aliases.of(design, problem.rows.weights) if found.aliased.any() else Aliases.none(len(spec.coding.names))
        )
        modes = None if groups is None else integrate(spec.law, problem.grouped(), optimum.params).modes
        return cls(spec, found, uncertainty, aliases, modes)

    @cached_property
    def coefficients(self) -> Estimates:
        found, uncertainty, size = self.estimate, self.uncertainty, len(self.specification.coding.names)
        recipe, covariance = found.recipe[:, :size], found.covariance[:size, :size]
        if uncertainty.df < np.inf:
            changes = np.reshape([refit.params for refit in uncertainty.refits], (-1, len(recipe))) @ recipe
            for change, refit in zip(changes, uncertainty.refits, strict=True):
                if len(refit.precision.flat):
                    change[~refit.precision.determines(recipe)] = np.nan
            covariance = uncertainty.covariance(recipe, changes - found.params[:size] if len(changes) else None)
        # If every cluster agrees with the fit exactly, what is left of the variance is rounding error.
        varies = covariance.diagonal() > 1e-16 * (recipe * (uncertainty.inverse @ recipe)).sum(axis=0)
        has_error = varies & ~uncertainty.rests_on_one_cluster(recipe)
        return Estimates.marked(found.params[:size], covariance, found.identified[:size], has_error)

    def on_rows(self, chosen: np.ndarray) -> "Solution":
        """The same columns fitted to some of the table's rows, only to see what those identify."""
        spec = self.specification
        used = spec.used & chosen
        fewer = replace(
            spec, cluster=None, random=None, cluster_codes=None, group_codes=None, used=used, y=spec.y[used[spec.used]]
        )
        return Solution.of(fewer, spec.coding.apply(spec.data[used]), "model")
