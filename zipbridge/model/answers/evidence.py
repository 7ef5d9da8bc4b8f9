"""What answers rest on: one fit, or one for each imputation together with what the observed counts identify."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipbridge.formula.parse import Variable
from zipbridge.inference.degrees_of_freedom import DegreesOfFreedom, Denominator
from zipbridge.inference.estimates import Estimates
from zipbridge.inference.fixed_df import FEW_CLUSTERS
from zipbridge.inference.joint_tests import JointTest, joint_test, referred_test
from zipbridge.inference.pooling import Pooled, rubin
from zipbridge.model.answers.means import means_of
from zipbridge.model.answers.population import Population, ReferenceGrid
from zipbridge.model.law import Part
from zipbridge.model.solution import Solution
from zipbridge.model.solver.basis import orthonormalise

_ROUNDING = 1e-12  # of the variance that the model expects


@dataclass(frozen=True, eq=False)
class Evidence:
    fits: Sequence[Solution]  # one, or one for each imputation
    df: float  # had nothing been missing; the design may give each contrast its own instead
    observed: Solution | None = None  # the fit to the counts that were not imputed, if any were
    parts: Callable[[], "Evidence"] | None = None  # where these fits are of the overall mean alone

    def about(self, part: Part) -> "Evidence":
        """What answers about this part rest on."""
        return self if part == "both" or self.parts is None else self.parts()

    def has_thin_level(self, variables: Iterable[Variable]) -> bool:
        """Whether some combination of these factors' levels has too few clusters for the errors to be trusted."""
        first = self.fits[0]
        return not first.uncertainty.by_design and first.specification.has_thin_level(variables)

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
        assert part == "both" or self.parts is None, "Ask the evidence about(part)."
        known, population = np.ones(len(grid.levels), bool), None
        for fit in self.fits:
            spec = fit.specification
            if population is None or population.coding is not spec.coding:  # fits with the same rows share one
                population = Population.of(spec, grid, len(fit.uncertainty.full_leverage.clusters) > 0)
            if self.observed is not None and fit is self.fits[0]:
                known = ~np.isnan(means_of(self.observed, population, on_logs, part).values)
            yield means_of(fit, population, on_logs, part).only(known)

    def contrasts(self, found: Sequence[Estimates], weights: np.ndarray | None = None) -> Pooled:
        """The combination that each row of `weights` makes of the fits' quantities; without it, the quantities."""
        each = [(one.values, one.variances) if weights is None else one.contrasts(weights) for one in found]
        values, variances = map(np.array, zip(*each, strict=True))
        if not self.fits[0].uncertainty.by_design:
            return rubin(values, np.sqrt(variances), self.df, self._observed_clusters_df)
        gradients = _gradients(found) if weights is None else _gradients(found) @ weights.T
        df = self._design_df(gradients, variances.mean(axis=0))
        std_errors = np.where(np.isnan(df), np.nan, np.sqrt(variances))
        return rubin(values, std_errors, df, within_df=None if self._observed_freedom is None else df)

    def test(self, found: Sequence[Estimates], weights: np.ndarray | None = None) -> JointTest:
        """That those combinations are all zero. A row of `weights` that follows from earlier ones is left out."""
        if weights is not None:
            found = [one.combined(weights[_independent(weights)]) for one in found]
        if not self.fits[0].uncertainty.by_design:
            return joint_test(found, self.df, self._observed_clusters_df)
        gradients = np.nan_to_num(_gradients(found))
        gradients = gradients[:, _independent(gradients.T)]  # a quantity with none has a variance that is known
        denominator = self._freedom.joint(gradients) if gradients.size else Denominator(self.df)
        return referred_test(found, denominator, within_df=None if self._observed_freedom is None else denominator.df)

    def _design_df(self, gradients: np.ndarray, variances: np.ndarray) -> np.ndarray:
        uncertainty, df = self.fits[0].uncertainty, np.full(len(variances), np.nan)
        varies = variances > _ROUNDING * (gradients * (uncertainty.inverse @ gradients)).sum(axis=0)
        df[varies] = self._freedom.each(gradients[:, varies])
        if len(uncertainty.full_leverage.clusters):  # a mean of the clusters' own terms varies with the clusters alone
            df[varies & np.isnan(df)] = self.df
        return df

    @property
    def _freedom(self) -> DegreesOfFreedom:
        return self._observed_freedom or self.fits[0].degrees_of_freedom

    @cached_property
    def _observed_freedom(self) -> DegreesOfFreedom | None:
        """The scatter in a completed table is known only as well as the observed counts show it."""
        first = self.fits[0]
        if self.observed is None or first.uncertainty.method != "design":
            return None
        return first.degrees_of_freedom_on(self.observed.specification.used[first.specification.used])

    @property
    def _observed_clusters_df(self) -> float | None:
        """For a jackknife on few clusters: those with an observed count, less one."""
        spec = self.fits[0].specification
        if spec.cluster_codes is None or not self.fits[0].uncertainty.df < FEW_CLUSTERS:
            return None
        seen = (self.observed or self.fits[0]).specification.used[spec.used]
        return max(len(np.unique(spec.cluster_codes[seen])) - 1, 1)


def _gradients(found: Sequence[Estimates]) -> np.ndarray:
    """The first fit's stand for all: degrees of freedom hardly depend on the imputed counts."""
    assert found[0].gradients is not None
    return found[0].gradients


def _independent(rows: np.ndarray) -> np.ndarray:
    return orthonormalise(np.array(rows, float, order="C"), np.ones(rows.shape[1])).kept
