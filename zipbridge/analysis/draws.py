"""What can be asked of multiple imputations: a pooled fit, totals, other assumptions, and any analysis."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from zipbridge.analysis.own_analysis import pool_analysis
from zipbridge.analysis.pooled_fit import FittedImputations
from zipbridge.analysis.sensitivity import cells_at, coefficients_by_delta, tipping_table
from zipbridge.analysis.totals import CompletedCells
from zipbridge.errors import DataError
from zipbridge.imputation.assumption import Arms, Delta
from zipbridge.inference.pooled_analysis import PooledAnalysis

_TIPPING_DELTAS = (-3.0, -2.0, -1.5, -1.0, -0.5, -0.25, 0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0)


class MultipleImputation(FittedImputations):
    """Completed tables drawn from the joint model, made by :func:`zipbridge.multiple_impute`.

    Attributes:
        m: The number of tables.
        delta: What was added to log(λ) of the missing cells: a number, or one for each arm.
        check: How well the model predicted observed counts that were hidden from it.
    """

    def totals(
        self,
        by: str | Sequence[str] = (),
        *,
        base: Any | Mapping[str, Any] = None,
        level: float = 0.95,
        per: float | None = None,
    ) -> pd.DataFrame:
        """The sum of the counts themselves, observed and missing, at each level.

        Only the missing counts are uncertain, so a total without any has an interval of no width. Subject–time pairs
        with no row are included.

        Args:
            by: A column, usually the time, or a list of them.
            base: A level of one of those columns, such as a year. Each total is then divided by that level's, which
                gives an index. A mapping such as ``{"year": 1984}`` says which columns are meant.
            level: Of the intervals.
            per: Give each total as a rate for so much of its own exposure, that of the formula's offset.

        Returns:
            The columns of `by`, then ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``share_imputed``,
            the part of the total that comes from imputed counts, and ``df``.

        Example:
            >>> gaps = zb.datasets.corn_missing()
            >>> draws = zb.multiple_impute("larvae ~ treatment", gaps, subject="plot", time="week")
            >>> print(draws.totals("week", base=7))
        """
        return CompletedCells.drawn(self).totals(by, base, level, per)

    def fit_r(self, call: str, *, df: float | None = None) -> PooledAnalysis:
        """Run an R call on every table, and pool its results by Rubin's rules. It needs R and rpy2.

        Args:
            call: R code that fits a model to ``data``, such as
                ``"glmmTMB::glmmTMB(y ~ arm + (1 | id), data, poisson)"``.
            df: The degrees of freedom had nothing been missing; by default the model's own.
        """
        from zipbridge.r.fit_r import fit_r  # it loads the reader of R's objects, which little else needs

        return fit_r(self, call, df=df)

    def pool(self, analysis: Callable[[pd.DataFrame], Any], *, df: float | None = None) -> PooledAnalysis:
        """Run an analysis of your own on every table, and pool it by Rubin's rules.

        Args:
            analysis: Takes a completed table. Returns a statsmodels result, or a pair: the estimates (a number, an
                array or a named Series) and their covariance matrix or variances.
            df: The degrees of freedom had nothing been missing. By default those of a statsmodels result,
                which are the groups less one if it has groups; for a pair, infinite.
        """
        if not callable(analysis):
            raise DataError("pool takes a function of one completed table, such as lambda table: model(table).fit().")
        return pool_analysis(analysis, self, df)

    def sensitivity(
        self, formula: str | None = None, *, deltas: Sequence[Delta] = (-1.0, -0.5, 0.0, 0.5, 1.0), **options: Any
    ) -> pd.DataFrame:
        """The pooled table of coefficients under each delta, from the same random numbers.

        Args:
            formula: As for `fit`.
            deltas: Each takes the place of the draws' own: a number, or one for each arm.
            **options: The other arguments of `fit`.

        Returns:
            ``delta``, then the columns of the pooled ``tidy()``.
        """
        return coefficients_by_delta(self, deltas, lambda draws: draws.fit(formula, **options))

    def tipping_point(
        self,
        column: str,
        formula: str | None = None,
        *,
        reference: Any = None,
        deltas: Sequence[float] = _TIPPING_DELTAS,
        scale: str = "ratio",
        at: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """How far the missing counts must depart from the assumption for a comparison's conclusion to change.

        Each delta is added to log(λ) of the missing counts outside the reference level, on top of the draws' own
        assumption and delta, and the comparison is made again. The conclusion is whether its p-value is under 0.05.

        Args:
            column: The arms to compare.
            formula: As for `fit`.
            reference: The level to compare with; by default that of the draws, or else the first.
            deltas: Those to try, besides 0.
            scale: As for ``compare``.
            at: As for ``compare``.
            **options: The other arguments of `fit`.

        Returns:
            The table of ``compare`` for each ``delta``, and each contrast's ``tipping_point``: the delta nearest 0
            at which the conclusion changes, interpolated between those tried, or NaN if there is none among them.

        Example:
            >>> gaps = zb.datasets.corn_missing()
            >>> draws = zb.multiple_impute("larvae ~ treatment + week | 1", gaps, subject="plot", time="week", m=5)
            >>> print(draws.tipping_point("treatment", deltas=[-1, 1, 2]).attrs["notes"])
        """
        own = self.completions
        arms, supposed = Arms.of(own.prepared, column), own.assumption
        if reference is None and supposed.reference is not None and supposed.arms and supposed.arms.name == arms.name:
            reference = arms.levels.iloc[supposed.reference]

        def compared(draws: MultipleImputation) -> pd.DataFrame:
            return draws.fit(formula, **options).compare(arms.name, scale=scale, reference=reference, at=at)

        unshifted = compared(self)
        moved = cells_at(self, arms.name, unshifted[arms.name])
        return tipping_table(self, unshifted, compared, moved, deltas, scale)
