"""What answers rest on: one fit, or one for each imputation together with what the observed counts identify."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from zipbridge.formula.parse import Variable
from zipbridge.inference.estimates import Estimates
from zipbridge.inference.joint_tests import JointTest, joint_test
from zipbridge.inference.pooling import Pooled, rubin
from zipbridge.model.answers.means import means_of
from zipbridge.model.answers.population import Population, ReferenceGrid
from zipbridge.model.law import Part
from zipbridge.model.solution import Solution
from zipbridge.model.solver.basis import orthonormalise

_FEW_CLUSTERS = 20


class Evidence(NamedTuple):
    fits: Sequence[Solution]  # one, or one for each imputation
    df: float  # had nothing been missing
    observed: Solution | None = None  # the fit to the counts that were not imputed, if any were

    @property
    def observed_df(self) -> float | None:
        """For answers from a jackknife on few clusters: those with an observed count, less one.

        Barnard and Rubin lower the degrees of freedom by the share of information that is missing, but a cluster that
        loses some counts is still a cluster. On top of the jackknife's own caution that overcovers in a tiny trial.
        """
        spec = self.fits[0].specification
        if spec.cluster_codes is None or not self.fits[0].uncertainty.df < _FEW_CLUSTERS:
            return None
        seen = (self.observed or self.fits[0]).specification.used[spec.used]
        return max(len(np.unique(spec.cluster_codes[seen])) - 1, 1)

    @property
    def unobserved(self) -> np.ndarray:
        """The coefficients that need a combination of covariates that has no observed count."""
        size = len(self.fits[0].specification.coding.names)
        if self.observed is None:
            return np.zeros(size, bool)
        # A column that is aliased in the completed tables too is merely dropped, as in any fit.
        only_here = ~self.fits[0].estimate.aliased[:size][self.observed.estimate.aliased[:size]]
        return self.observed.aliases.involved[only_here].sum(axis=0) > 0

    @property
    def coefficients(self) -> list[Estimates]:
        """Each fit's, less those that only imputed counts identify."""
        if self.observed is None:
            return [fit.coefficients for fit in self.fits]
        known = ~np.isnan(self.observed.coefficients.values) & ~self.unobserved
        return [fit.coefficients.only(known) for fit in self.fits]

    def means(self, grid: ReferenceGrid, on_logs: bool, part: Part = "both") -> Iterator[Estimates]:
        """Each fit's, less those that only imputed counts identify."""
        known, population = np.ones(len(grid.levels), bool), None
        for fit in self.fits:
            spec = fit.specification
            if population is None or population.coding is not spec.coding:  # fits with the same rows share one
                population = Population.of(spec, grid, len(fit.uncertainty.full_leverage.clusters) > 0)
            if self.observed is not None and fit is self.fits[0]:
                known = ~np.isnan(means_of(self.observed, population, on_logs, part).values)
            yield means_of(fit, population, on_logs, part).only(known)

    def pool(self, found: Sequence[tuple[np.ndarray, np.ndarray]]) -> Pooled:
        """From each fit's values and variances."""
        values, variances = map(np.array, zip(*found, strict=True))
        return rubin(values, np.sqrt(variances), self.df, self.observed_df)

    def about(self, part: Part) -> "Evidence":
        """What answers about this part rest on."""
        return self

    def has_thin_level(self, variables: Iterable[Variable]) -> bool:
        """Whether some combination of these factors' levels has too few clusters for the errors to be trusted."""
        return self.fits[0].specification.has_thin_level(variables)

    def contrasts(self, found: Sequence[Estimates], weights: np.ndarray | None = None) -> Pooled:
        """The combination that each row of `weights` makes of the fits' quantities; without it, the quantities."""
        if weights is None:
            return self.pool([(each.values, each.variances) for each in found])
        return self.pool([each.contrasts(weights) for each in found])

    def test(self, found: Sequence[Estimates], weights: np.ndarray | None = None) -> JointTest:
        """That those combinations are all zero. A row of `weights` that follows from earlier ones is left out."""
        if weights is not None:
            independent = orthonormalise(np.array(weights, float, order="C"), np.ones(weights.shape[1])).kept
            found = [each.combined(weights[independent]) for each in found]
        return joint_test(found, self.df, self.observed_df)
