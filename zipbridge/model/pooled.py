"""One model fitted to every imputed table, as users hold it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipbridge.display import Summarised, Summary
from zipbridge.errors import listing
from zipbridge.inference.pooling import rubin
from zipbridge.inference.wald import printed_parts, wald_table
from zipbridge.model.fitted import Fit


@dataclass(frozen=True, repr=False, eq=False)
class PooledFit(Summarised):
    """One model fitted to every imputed table, and pooled.

    Attributes:
        fits: The fit to each table.
        complete_df: The degrees of freedom had nothing been missing: the number of clusters less one, or without
            clustering the number of rows less the number of parameters.
    """

    fits: Sequence[Fit]
    complete_df: int
    _left_out: tuple[str, ...] = ()  # covariates that the imputation model lacked

    @property
    def coef(self) -> pd.Series:
        return self.tidy().set_index("term")["estimate"].rename_axis(None)

    @property
    def se(self) -> pd.Series:
        return self.tidy().set_index("term")["std_error"].rename_axis(None)

    @property
    def notes(self) -> tuple[str, ...]:
        loose = pd.DataFrame([~fit.identified for fit in self.fits]).sum()
        notes = []
        if loose.any():
            terms = listing((f"{term} ({count} of {len(self.fits)})" for term, count in loose.items() if count), 20)
            notes.append(
                f"Not identified in some imputations, and so not pooled: {terms}. "
                "A simpler part, such as '| 1' for the zeros, may be identified in all."
            )
        if stopped := sum(not fit.converged for fit in self.fits):
            notes.append(f"{stopped} of the {len(self.fits)} fits did not converge.")
        if self._left_out:
            notes.append(
                f"The imputation did not use {listing(self._left_out)}, which pulls those effects towards 0. "
                "Add them to the formula of multiple_impute."
            )
        return tuple(notes)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The columns of a single fit's table, then ``df`` and ``fmi``, the fraction of missing information."""
        estimates, std_errors = (np.array([fit.coef for fit in self.fits]), np.array([fit.se for fit in self.fits]))
        pooled = rubin(estimates, std_errors, self.complete_df)
        terms, identified = list(self.fits[0].coef.index), ~np.isnan(pooled.std_error)
        table = wald_table(terms, pooled.estimate, pooled.std_error, identified, level, pooled.df)
        return table.assign(df=pooled.df, fmi=pooled.fmi)

    def summary(self) -> Summary:
        first = self.fits[0]
        cluster = first.specification.cluster
        errors = "model-based errors" if cluster is None else f"errors clustered by {cluster}"
        line = f"Rubin's rules over {len(self.fits)} imputations; {errors}. FMI: the fraction of missing information."
        return Summary(f"Pooled fit: {first.formula}", [*printed_parts(self.tidy(), first.family), line, *self.notes])
