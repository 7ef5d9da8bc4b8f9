"""The fitted model, as users hold it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from zipbridge.columns import check_frame
from zipbridge.display import Summarised, Summary, p_value
from zipbridge.errors import DataError, check_choice, plural
from zipbridge.formula.design import ceilings_of
from zipbridge.inference.wald import printed, wald_table
from zipbridge.limits import MAX_DESIGN_CELLS
from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.answers.questions import Answers
from zipbridge.model.components import components_table, printed_components
from zipbridge.model.description import describe_analysis, random_effects_cautions
from zipbridge.model.diagnosis import diagnose
from zipbridge.model.estimators.estimator import linear_predictors
from zipbridge.model.gee.correlated import CorrelatedGee
from zipbridge.model.law import BoundedDistribution, Distribution, Law
from zipbridge.model.solution import Solution

_FEW_CLUSTERS = 50  # with fewer, each holds over 2% of the information, and the sandwich runs small


@dataclass(frozen=True, repr=False)
class LikelihoodRatio(Summarised):
    """A likelihood-ratio test of two nested fits, made by ``fit.lr_test``.

    Attributes:
        statistic: Twice the difference in log-likelihood.
        df: The difference in the number of parameters.
        p_value: From the χ² distribution.
        notes: Reasons why that p-value may be off.
    """

    statistic: float
    df: int
    p_value: float
    notes: tuple[str, ...]

    def summary(self) -> Summary:
        line = f"Chi-squared {self.statistic:.3f} on {self.df} df, p {p_value(self.p_value)}"
        return Summary("Likelihood-ratio test", [line, *self.notes])


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Solution, Answers, Summarised):
    """A fitted count regression, made by :func:`zipbridge.fit`.

    A term that is not identified has NaN for its error, test and interval, and `notes` says why.
    """

    mean_model: "Fit | None" = None

    @property
    def overall(self) -> "Fit":
        """The fit that means and comparisons come from. With ``errors="design"``, a zero part and no random effects,
        that is a log-linear model of the overall mean, with the terms of both parts. Otherwise it is this fit.
        """
        return self.mean_model or self

    @property
    def evidence(self) -> Evidence:
        if self.mean_model is None:
            return self._own_evidence()
        return replace(self.mean_model.evidence, parts=self._own_evidence)

    def _own_evidence(self) -> Evidence:
        return Evidence([self], self.uncertainty.df)

    @property
    def errors(self) -> str:
        """The kind of errors that its answers have: ``"design"``, ``"model"``, ``"sandwich"`` or ``"jackknife"``."""
        uncertainty = self.overall.uncertainty
        return "design" if uncertainty.by_design else uncertainty.method.replace("linearised", "jackknife")

    @property
    def analysis(self) -> str:
        """Which analysis its answers come from, in plain words."""
        return describe_analysis(self.overall).plain

    @property
    def method(self) -> str:
        """The same for a paper's methods, with references."""
        return describe_analysis(self.overall).technical

    @property
    def n_dropped(self) -> int:
        """The number of rows with a missing response."""
        return self.specification.dropped

    @property
    def formula(self) -> str:
        """With both parts written out."""
        return self.specification.coding.formula.text()

    @property
    def family(self) -> str:
        """The name of the count distribution."""
        return self.specification.law.family.name

    @cached_property
    def coef(self) -> pd.Series:
        """The coefficients under pscl's names; NaN for an aliased column, like R's NA."""
        return self._by_term(np.where(self.estimate.aliased, np.nan, self.estimate.params), "estimate")

    @cached_property
    def se(self) -> pd.Series:
        """Their standard errors."""
        return self._by_term(np.sqrt(self.coefficients.variances), "std_error")

    @property
    def identified(self) -> pd.Series:
        """False for a coefficient that is aliased or runs to infinity."""
        return self._by_term(self.estimate.identified, "identified")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        names = self.specification.coding.names
        return pd.DataFrame(self.coefficients.covariance, names, names, copy=True)

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood. A GEE has none, and asking for it is an error."""
        if not self.specification.estimator.has_likelihood:
            raise DataError(
                "A fit by estimating equations has no likelihood, and so no AIC or BIC. For those, fit the model with "
                "neither correlation= nor errors='design'."
            )
        return self.estimate.loglik

    @property
    def converged(self) -> bool:
        """Whether the solver reached its tolerance."""
        return self.estimate.converged

    @property
    def theta(self) -> float:
        """The count part has variance λ + λ²/theta: infinite for the Poisson, 1 for the geometric.

        For the beta and the beta-binomial it is the precision a + b, glmmTMB's ``sigma``.
        """
        return self.estimate.theta

    @property
    def variance_components(self) -> pd.DataFrame:
        """A row for each random intercept and slope: ``part``, ``group``, ``term`` and ``sd``.

        A correlated slope also has ``corr_(Intercept)`` and so on, its correlation with each earlier effect.
        """
        return components_table([self.specification.estimator.components(self.estimate)])

    @property
    def random_sd(self) -> float | None:
        """The standard deviation of the random intercept, if that is the only random effect."""
        table = self.variance_components
        return float(table["sd"].iloc[0]) if list(table["term"]) == ["(Intercept)"] else None

    @property
    def random_effects(self) -> pd.Series | pd.DataFrame | None:
        """Each group's most likely effects, if the model has them.

        With ``random=`` a Series of intercepts. With random terms a table of ``part``, ``group``, ``level``, ``term``
        and ``estimate``.
        """
        return self.specification.estimator.random_effects(self.solved.state)

    @property
    def working_correlation(self) -> pd.DataFrame | None:
        """With ``correlation=``, the estimated ``scale`` and ``correlation`` of each part."""
        if not isinstance(self.specification.estimator, CorrelatedGee):
            return None
        working = pd.DataFrame(self.solved.state.working)[["scale", "correlation"]]
        return working.set_axis(pd.Index(["count", "zero"][: len(working)], name="part"))

    @property
    def nobs(self) -> int:
        """The number of rows that were fitted."""
        return len(self.specification.y)

    @property
    def df(self) -> int:
        """The number of estimated parameters."""
        return int((~self.estimate.aliased).sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return math.log(self.nobs) * self.df - 2 * self.loglik

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, aliased columns, separation and boundaries, in plain words."""
        notes = [*self.specification.notes, *diagnose(self), *random_effects_cautions(self)]
        if self.mean_model is not None and not self.mean_model.converged:
            notes.append("The fit of the overall mean did not converge. Simplify the model.")
        return tuple(notes)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term, with its Wald test and interval.

        Args:
            level: Of the intervals.

        Returns:
            ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low``, ``conf_high`` and
            ``identified``; with errors from the jackknife or the design also ``df``.
        """
        found = self._own_evidence().contrasts([self.coefficients])._replace(estimate=self.coef.to_numpy())
        table = wald_table(self.specification.coding.names, found, level, self.identified.to_numpy())
        return table.assign(df=found.df) if self.uncertainty.by_design or self.uncertainty.df < math.inf else table

    def summary(self) -> Summary:
        spec = self.specification
        lines = []
        if spec.law.dispersions:
            lines.append(f"Theta: {self.theta:.5g}")
        lines += spec.estimator.summary_lines(self.estimate, self.solved.state)
        if spec.cluster is not None or self.uncertainty.by_design:
            described = self.uncertainty.describe(spec.cluster)
            lines.append(described[0].upper() + described[1:])
        if self.errors == "sandwich" and spec.clusters < _FEW_CLUSTERS:
            lines.append("With so few clusters these errors are too small. Use errors='design' (--errors).")
        size = plural(self.nobs, "observation")
        if spec.estimator.has_likelihood:
            size = f"Log-likelihood {self.loglik:.4f} on {self.df} df; AIC {self.aic:.2f}, BIC {self.bic:.2f}; {size}"
        lines.append(size)
        parts = printed_parts(self.tidy(), spec.law)
        overall = [] if self.mean_model is None else printed_overall(self.mean_model.tidy(), self.mean_model)
        if spec.coding.formula.random:
            parts += printed_components(self.variance_components)
        return Summary(f"{spec.law.zeros.title}: {self.formula}", [*overall, *parts, *lines, *self.notes])

    def predict(self, newdata: pd.DataFrame | None = None, type: str = "response") -> pd.Series | pd.DataFrame:
        """Predictions as from pscl's ``predict``, for `newdata` or for the fitted rows.

        Args:
            newdata: Covariates. A fitted group gets its own random effects, and any other row gets 0.
                A row that needs an aliased coefficient gets NaN.
            type: ``"response"`` (the mean), ``"count"`` (λ), ``"zero"`` (π), or ``"prob"``: a column for each
                count from 0 to the largest observed. For a hurdle, ``"zero"`` is P(y > 0) over the count
                distribution's own P(y > 0), as in pscl. In a bounded family the first two are proportions.
        """
        check_choice("type", type, ("response", "count", "zero", "prob"))
        index, rows = self.distribution(newdata)
        if type != "prob":
            return pd.Series(
                {"response": rows.mean, "count": rows.lam, "zero": rows.mixture.predicted}[type], index, name=type
            )
        if self.family == "beta":
            raise DataError("A proportion has no probability for each count. Use type='zero' for the chance of a 0.")
        if isinstance(rows, BoundedDistribution) and np.isnan(rows.ceilings).any():
            raise DataError(f"The chance of each count needs the column {self.specification.out_of!r} in every row.")
        counts = np.arange(int(self.specification.y.max()) + 1)
        if len(counts) * len(index) > MAX_DESIGN_CELLS:
            raise DataError(
                f"{len(index):,} rows by {len(counts):,} counts is too large a table. Predict fewer rows at a time."
            )
        return pd.DataFrame(rows.probabilities(counts), index, counts)

    def residuals(self, type: str = "pearson") -> pd.Series:
        """The residuals of the fitted rows, times the root of the case weight as in pscl.

        Args:
            type: ``"pearson"`` or ``"response"``.
        """
        check_choice("type", type, ("pearson", "response"))
        spec = self.specification
        index, rows = self.distribution()
        residuals = (spec.observed - rows.mean) * np.sqrt(spec.case_weights)
        if type == "pearson":
            residuals /= np.sqrt(np.maximum(rows.variance, 1e-300))
        return pd.Series(residuals, index, name=type)

    def lr_test(self, other: "Fit") -> LikelihoodRatio:
        """Test the smaller of two nested fits to the same rows against the larger.

        Args:
            other: The other fit, smaller or larger.
        """
        small, large = sorted((self, other), key=lambda fit: fit.df)
        specs = small.specification, large.specification
        if not all(spec.estimator.has_likelihood for spec in specs):
            raise DataError("A fit by estimating equations has no likelihood to compare. Use its tests() instead.")
        if not np.array_equal(specs[0].y, specs[1].y) or (specs[0].weights, specs[0].out_of) != (
            specs[1].weights,
            specs[1].out_of,
        ):
            raise DataError("The two fits use different rows or weights. Fit both to the same data.")
        if {spec.estimator.name for spec in specs} == {"quadrature", "laplace"}:
            raise DataError("random= (--random) and random terms approximate differently. Write both fits with terms.")
        statistic, df = 2 * (large.loglik - small.loglik), large.df - small.df
        zeros = specs[0].law.zeros.name, specs[1].law.zeros.name
        gains_theta = specs[1].law.family.limit == small.family
        fixes_theta = (small.family, large.family) == ("geometric", "negbin")
        nested = (large.family == small.family or gains_theta or fixes_theta) and (
            zeros[0] == zeros[1] or zeros == ("none", "inflated")
        )
        nested &= _random_effects(small) <= _random_effects(large)
        if df == 0 or statistic < -1e-3 or not nested:
            raise DataError("The two fits are not nested: one must be the other with terms or parameters left out.")
        statistic, notes = max(statistic, 0.0), []
        if gains_theta or _random_effects(small) != _random_effects(large) or zeros[0] != zeros[1]:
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
            newdata, design, eta, zeta = spec.data[spec.used], None, found.eta, found.zeta
        else:
            check_frame(newdata)
            design = spec.coding.apply(newdata)
            eta, zeta, _ = linear_predictors(spec.law, found.blocks, found.params, design)
            eta, zeta = np.where(self.aliases.cover(design), [eta, zeta], np.nan)
        ceilings = spec.ceilings if design is None else ceilings_of(design)
        count_modes, zero_modes = spec.estimator.conditional_modes(self.solved.state, newdata, design)
        return newdata.index, spec.law.at(eta + count_modes, zeta + zero_modes, self.theta, ceilings)


def printed_overall(table: pd.DataFrame, overall: Fit) -> list[tuple[str, pd.DataFrame] | str]:
    """The Wald table of the overall mean, as it heads the summary of a fit with a zero part."""
    errors = overall.uncertainty.describe(overall.specification.cluster)
    return [
        ("Overall mean (log link):", printed(table).rename(index=lambda term: term.split("_", 1)[1])),
        f"Means and comparisons come from that GEE, with {errors}. The two parts are fitted apart from it.",
    ]


def _random_effects(fit: Fit) -> set[tuple[str, bytes, str]]:
    """Each one's part, grouping and name. A grouping is known by how it divides the rows, whatever it is called."""
    estimator = fit.specification.estimator
    divisions = {label: pd.factorize(codes)[0].tobytes() for label, codes in estimator.groupings.items()}
    components = estimator.components(fit.estimate)
    return {(one.part, divisions[one.group], term) for one in components for term in one.terms}


def printed_parts(table: pd.DataFrame, law: Law) -> list[tuple[str, pd.DataFrame]]:
    """A Wald table as the captioned blocks of a summary."""
    shown = printed(table).rename(index=lambda term: term.split("_", 1)[1])
    in_count = table["term"].str.startswith("count_").to_numpy()
    parts = [
        (f"Count part ({law.family.name}, {law.family.link} link):", shown[in_count]),
        (law.zeros.heading, shown[~in_count]),
    ]
    return [part for part in parts if len(part[1])]
