"""`draws.fit`: one model fitted to every completed table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zipbridge.errors import listing
from zipbridge.formula.parse import parse
from zipbridge.imputation.multiple import Imputations
from zipbridge.model.fit import check_errors, fit_specified
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.model.specification import specify
from zipbridge.panel.keys import Names


class FittedImputations(Imputations):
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
        prepared, same_response = self.completions.prepared, model.response == panel.response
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
        return pooled_fit(
            self.datasets,
            model.text(),
            self.observed if same_response else None,
            same_covariates=same_response and not prepared.covariates,
            cautions=cautions,
            family=family,
            weights=weights,
            cluster=by,
            random=random,
            hurdle=hurdle,
            errors=errors,
        )


def pooled_fit(
    tables: Sequence[pd.DataFrame],
    formula: str,
    observed: np.ndarray | None,
    *,
    same_covariates: bool,
    cautions: Sequence[str] = (),
    family: str = "poisson",
    weights: str | None = None,
    cluster: Names | None = None,
    random: Names | None = None,
    hurdle: bool = False,
    errors: str = "auto",
) -> PooledFit:
    """`observed` marks the rows whose count was not imputed. With `same_covariates` the design is made once."""
    fits = list[Fit]()
    for table in tables:
        if fits and same_covariates:
            spec = fits[0].specification.with_counts(table[fits[0].specification.coding.formula.response])
        else:
            spec, design = specify(formula, table, family, hurdle, weights, cluster, random)
        fits.append(fit_specified(spec, design, fits[0].uncertainty.method if fits else errors))
    df = fits[0].nobs - fits[0].df if cluster is None else fits[0].specification.clusters - 1
    return PooledFit(fits, max(df, 1), observed, tuple(cautions))
