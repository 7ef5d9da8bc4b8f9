"""What can be asked of multiple imputations: a pooled fit, totals, and any analysis of the user's own."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.errors import DataError, listing
from zipbridge.formula.parse import parse
from zipbridge.imputation.assumption import Delta
from zipbridge.imputation.completions import Completions
from zipbridge.imputation.own_analysis import pool_analysis
from zipbridge.imputation.totals import totals
from zipbridge.inference.pooled_analysis import PooledAnalysis
from zipbridge.model.fit import check_errors, fit_specified
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.model.specification import specify
from zipbridge.panel.keys import Names
from zipbridge.panel.panel import Panel


class Analyses:
    m: int
    delta: Delta
    completions: Completions

    @property
    def datasets(self) -> list[pd.DataFrame]:
        raise NotImplementedError

    @property
    def panel(self) -> Panel:
        """The panel that was filled."""
        return self.completions.prepared.panel

    @property
    def observed(self) -> np.ndarray:
        """For each row of the tables, whether its count was observed."""
        return self.panel.data[self.panel.response].notna().to_numpy()

    def fit(
        self,
        formula: str | None = None,
        *,
        family: str = "poisson",
        weights: str | None = None,
        cluster: Names | bool | None = True,
        random: Names | None = None,
        hurdle: bool = False,
        errors: str = "auto",
    ) -> PooledFit:
        """Fit one model to every table and pool the fits by Rubin's rules.

        Args:
            formula: By default the imputation's.
            family: As for :func:`zipbridge.fit`.
            weights: As for :func:`zipbridge.fit`.
            cluster: The column to cluster the errors by. True is the subject; None gives the model's own errors.
            random: As for :func:`zipbridge.fit`.
            hurdle: As for :func:`zipbridge.fit`.
            errors: As for :func:`zipbridge.fit`. ``"auto"`` makes one choice for all the tables.
        """
        panel, own = self.panel, self.completions.prepared.coding.formula
        by = panel.subject_columns if cluster is True else cluster or None
        check_errors(errors, by)
        groups = [name for names in (weights, by, random) if names for name in np.atleast_1d(names).tolist()]
        model = own if formula is None else parse(formula, panel.data.columns, (*panel.reserved, *groups))
        fits, prepared = list[Fit](), self.completions.prepared
        only_counts_differ = not prepared.covariates and model.response == panel.response
        for table in self.datasets:
            if fits and only_counts_differ:
                spec = fits[0].specification.with_counts(table[model.response])
            else:
                spec, design = specify(model.text(), table, family, hurdle, weights, by, random)
            fits.append(fit_specified(spec, design, fits[0].uncertainty.method if fits else errors))
        df = fits[0].nobs - fits[0].df if by is None else fits[0].specification.clusters - 1
        cautions = [*prepared.notes[len(panel.notes) :], *self.completions.assumption.notes(self.delta)]
        if panel.lacks_rows:
            cautions.append(
                f"The {panel.absent} are not in these fits, which therefore do not allow for their loss. "
                "Give multiple_impute complete_grid=True (--complete-grid)."
            )
        known = (*own.covariates, *panel.time_columns, *panel.subject_columns)
        if left_out := [name for name in model.covariates if name not in known]:
            cautions.append(
                f"The imputation did not use {listing(left_out)}, which pulls those effects towards 0. "
                "Add them to the formula of multiple_impute."
            )
        return PooledFit(fits, max(df, 1), self.observed if model.response == panel.response else None, tuple(cautions))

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
        return import_module("zipbridge.r.fit_r").fit_r(self, call, df=df)  # r/ lies below this folder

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
