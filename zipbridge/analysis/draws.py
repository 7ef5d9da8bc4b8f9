"""What can be asked of multiple imputations: a pooled fit, totals, other assumptions, and any analysis."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis.own_analysis import pool_analysis
from zipbridge.analysis.pooled_fit import FittedImputations
from zipbridge.analysis.totals import totals
from zipbridge.columns import label_of
from zipbridge.errors import DataError, listing
from zipbridge.imputation.assumption import Arms, Delta, checked_delta, checked_shift
from zipbridge.inference.pooled_analysis import PooledAnalysis
from zipbridge.inference.tipping import with_tipping_points

_TIPPING_DELTAS = (-3.0, -2.0, -1.5, -1.0, -0.5, -0.25, 0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0)


class MultipleImputation(FittedImputations):
    """Completed tables drawn from the joint model, made by :func:`zipbridge.multiple_impute`.

    Attributes:
        m: The number of tables.
        delta: What was added to log(λ) of the missing cells: a number, or one for each arm.
        check: How well the model predicted observed counts that were hidden from it.
    """

    def totals(
        self, by: str | Sequence[str] = (), *, base: Any | Mapping[str, Any] = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The sum of the counts themselves, observed and missing, at each level.

        Only the missing counts are uncertain, so a total without any has an interval of no width. Subject–time pairs
        with no row are included.

        Args:
            by: A column, usually the time, or a list of them.
            base: A level of one of those columns, such as a year. Each total is then divided by that level's, which
                gives an index. A mapping such as ``{"year": 1984}`` says which columns are meant.
            level: Of the intervals.

        Returns:
            The columns of `by`, then ``estimate``, ``std_error``, ``conf_low``, ``conf_high`` and
            ``share_imputed``, the part of the total that comes from imputed counts.

        Example:
            >>> gaps = zb.datasets.corn_missing()
            >>> draws = zb.multiple_impute("larvae ~ treatment", gaps, subject="plot", time="week")
            >>> print(draws.totals("week", base=7))
        """
        return totals(self.completions, self.m, by, base, level)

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
        return pool_analysis(analysis, self.datasets, self.observed, df)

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
        own, deltas = self.completions, [checked_delta(delta) for delta in deltas]
        shifts = [own.assumption.shifts(own.prepared, delta) for delta in deltas]
        tables = [draws.fit(formula, **options).tidy() for draws in self._under(shifts)]
        for table, delta in zip(tables, deltas, strict=True):
            table.insert(0, "delta", [delta] * len(table))
        return pd.concat(tables, ignore_index=True)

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
        shifted = np.isin(arms.codes, [arms.place(level) for level in unshifted[arms.name]])[self.panel.rows]
        others = [delta for delta in dict.fromkeys(map(checked_shift, deltas)) if delta]
        shifts = [supposed.shifts(own.prepared, self.delta) + delta * shifted for delta in others]
        tables = [unshifted, *map(compared, self._under(shifts))]
        for table, delta in zip(tables, [0.0, *others], strict=True):
            table.insert(2, "delta", delta)
        table, sentences = with_tipping_points(pd.concat(tables, ignore_index=True), float(scale == "ratio"))
        moved = listing(map(label_of, unshifted[arms.name]))
        table.attrs = {"notes": [*sentences, f"Delta moves the missing counts of {arms.name} {moved}."]}
        return table

    def _under(self, shifts: list[Any]) -> Iterator["MultipleImputation"]:
        if not shifts:
            raise DataError("deltas must hold at least one number to try.")
        return (replace(self, completions=completions) for completions in self.completions.shifted(shifts))
