"""The fitted model, as users hold it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from zipbridge.columns import as_numbers, check_frame
from zipbridge.display import Summarised, Summary, p_value
from zipbridge.errors import DataError, check_choice, plural
from zipbridge.formula.design import Coding
from zipbridge.inference.wald import printed_parts, wald_table
from zipbridge.limits import MAX_DESIGN_CELLS
from zipbridge.model.diagnosis import diagnose
from zipbridge.model.estimate import Estimate
from zipbridge.model.law import Distribution, Law


@dataclass(frozen=True)
class Specification:
    """What was fitted, and to which rows."""

    coding: Coding
    law: Law
    weights: str | None
    cluster: str | None
    random: str | None
    data: pd.DataFrame
    used: np.ndarray
    y: np.ndarray

    @property
    def case_weights(self) -> np.ndarray:
        return np.ones(len(self.y)) if self.weights is None else as_numbers(self.data[self.weights][self.used])

    @property
    def clusters(self) -> int:
        return self.data[self.cluster][self.used].nunique()


@dataclass(frozen=True, repr=False)
class LikelihoodRatio(Summarised):
    """A likelihood-ratio test of two nested fits."""

    statistic: float
    df: int
    p_value: float
    notes: tuple[str, ...]

    def summary(self) -> Summary:
        line = f"Chi-squared {self.statistic:.3f} on {self.df} df, p {p_value(self.p_value)}"
        return Summary("Likelihood-ratio test", [line, *self.notes])


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Summarised):
    """A zero-inflated regression, made by :func:`zipbridge.fit`.

    A term that is not identified has NaN for its error, test and interval, and `notes` says why.
    """

    specification: Specification
    estimate: Estimate
    n_dropped: int
    modes: np.ndarray | None  # each group's most likely random intercept, in standard deviations

    @property
    def formula(self) -> str:
        return self.specification.coding.formula.text()

    @property
    def family(self) -> str:
        return self.specification.law.family.name

    @cached_property
    def coef(self) -> pd.Series:
        """The coefficients under pscl's names; NaN for an aliased column, like R's NA."""
        return self._by_term(np.where(self.estimate.aliased, np.nan, self.estimate.params), "estimate")

    @cached_property
    def se(self) -> pd.Series:
        return self._by_term(self.estimate.std_errors, "std_error")

    @property
    def identified(self) -> pd.Series:
        return self._by_term(self.estimate.identified, "identified")

    @property
    def vcov(self) -> pd.DataFrame:
        names = self.specification.coding.names
        return pd.DataFrame(self.estimate.covariance[: len(names), : len(names)], names, names, copy=True)

    @property
    def loglik(self) -> float:
        return self.estimate.loglik

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    @property
    def theta(self) -> float:
        """The count part has variance λ + λ²/theta: infinite for the Poisson, 1 for the geometric."""
        return self.estimate.theta

    @property
    def random_sd(self) -> float | None:
        """The standard deviation of the random intercept, if there is one."""
        return None if self.specification.random is None else float(self.estimate.params[-1])

    @property
    def random_effects(self) -> pd.Series | None:
        """Each group's most likely intercept, if the model has them."""
        spec = self.specification
        if spec.random is None:
            return None
        groups = pd.Index(spec.data[spec.random][spec.used].unique(), name=spec.random)
        return pd.Series(self.estimate.params[-1] * self.modes, groups, name="intercept", copy=True)

    @property
    def nobs(self) -> int:
        return len(self.specification.y)

    @property
    def df(self) -> int:
        """The number of estimated parameters."""
        return int((~self.estimate.aliased).sum())

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.nobs) * self.df - 2 * self.loglik

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, aliased columns, separation and boundaries, in plain words."""
        spec = self.specification
        dropped = [f"Dropped {plural(self.n_dropped, 'row')} with a missing response."] if self.n_dropped else []
        return (*dropped, *diagnose(self.estimate, spec.coding.names, spec.y, self.random_sd))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term, with its Wald test and interval."""
        columns = (series.to_numpy() for series in (self.coef, self.se, self.identified))
        estimate, std_error, identified = columns
        return wald_table(self.specification.coding.names, estimate, std_error, identified, level)

    def summary(self) -> Summary:
        spec = self.specification
        lines = []
        if self.family == "negbin":
            lines.append(f"Theta: {self.theta:.5g}")
        if spec.random is not None:
            lines.append(f"Random intercept for {spec.random}: standard deviation {self.random_sd:.4f}")
        if spec.cluster is not None:
            lines.append(f"Errors clustered by {spec.cluster} ({spec.clusters:,} clusters)")
        lines.append(
            f"Log-likelihood {self.loglik:.4f} on {self.df} df; AIC {self.aic:.2f}, BIC {self.bic:.2f}; "
            f"{plural(self.nobs, 'observation')}"
        )
        parts = printed_parts(self.tidy(), self.family)
        return Summary(f"Zero-inflated regression: {self.formula}", [*parts, *lines, *self.notes])

    def predict(self, newdata: pd.DataFrame | None = None, type: str = "response") -> pd.Series | pd.DataFrame:
        """Predictions as from pscl's ``predict.zeroinfl``, for `newdata` or for the fitted rows.

        Args:
            newdata: Covariates. With a random intercept, a known group gets its own and any other row gets 0.
            type: ``"response"`` (the mean), ``"count"`` (λ), ``"zero"`` (π), or ``"prob"``: a column for each
                count from 0 to the largest observed.
        """
        check_choice("type", type, ("response", "count", "zero", "prob"))
        index, rows = self.distribution(newdata)
        if type != "prob":
            return pd.Series(
                {"response": rows.mean, "count": rows.lam, "zero": rows.mixture.predicted}[type], index, name=type
            )
        counts = np.arange(int(self.specification.y.max()) + 1)
        if len(counts) * len(index) > MAX_DESIGN_CELLS:
            raise DataError(
                f"{len(index):,} rows by {len(counts):,} counts is too large a table. Predict fewer rows at a time."
            )
        return pd.DataFrame(rows.probabilities(counts), index, counts)

    def residuals(self, type: str = "pearson") -> pd.Series:
        """``"pearson"`` or ``"response"`` residuals, times the root of the case weight as in pscl."""
        check_choice("type", type, ("pearson", "response"))
        spec = self.specification
        index, rows = self.distribution()
        residuals = (spec.y - rows.mean) * np.sqrt(spec.case_weights)
        if type == "pearson":
            residuals /= np.sqrt(np.maximum(rows.variance, 1e-300))
        return pd.Series(residuals, index, name=type)

    def lr_test(self, other: "Fit") -> LikelihoodRatio:
        """Test the smaller of two nested fits to the same rows against the larger."""
        small, large = sorted((self, other), key=lambda fit: fit.df)
        specs = small.specification, large.specification
        if not np.array_equal(specs[0].y, specs[1].y) or specs[0].weights != specs[1].weights:
            raise DataError("The two fits use different rows or weights. Fit both to the same data.")
        statistic, df = 2 * (large.loglik - small.loglik), large.df - small.df
        if df == 0 or statistic < -1e-3 or large.family not in (small.family, "negbin"):
            raise DataError("The two fits are not nested: one must be the other with terms or parameters left out.")
        statistic, notes = max(statistic, 0.0), []
        if (small.family, large.family) == ("poisson", "negbin") or specs[0].random != specs[1].random:
            notes.append("The smaller model lies on a boundary of the larger, so this p-value is conservative.")
        if specs[0].cluster or specs[1].cluster:
            notes.append("A likelihood-ratio test takes no account of clustering.")
        return LikelihoodRatio(statistic, df, float(chdtrc(df, statistic)), tuple(notes))

    def _by_term(self, values: np.ndarray, name: str) -> pd.Series:
        names = self.specification.coding.names
        return pd.Series(values[: len(names)], names, name=name, copy=True)

    def distribution(self, newdata: pd.DataFrame | None = None) -> tuple[pd.Index, Distribution]:
        """The index and the fitted law of `newdata`, or of the fitted rows."""
        spec, found = self.specification, self.estimate
        if newdata is None:
            newdata, eta, zeta = spec.data[spec.used], found.eta, found.zeta
        else:
            check_frame(newdata)
            design = spec.coding.apply(newdata)
            count, zero = np.split(found.params[: len(spec.coding.names)], [len(design.count)])
            eta, zeta = count @ design.count + design.count_offset, zero @ design.zero + design.zero_offset
        effects = self.random_effects
        if effects is not None and spec.random in newdata:
            eta = eta + np.append(effects.to_numpy(), 0.0)[effects.index.get_indexer(newdata[spec.random])]
        return newdata.index, spec.law.at(eta, zeta, self.theta)
