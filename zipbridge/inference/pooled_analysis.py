"""Any analysis of the imputed tables, pooled."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipbridge.display import Summarised, Summary
from zipbridge.errors import listing
from zipbridge.inference.pooling import Pooled, rubin
from zipbridge.inference.wald import printed, wald_table


class PooledTerms(Summarised):
    """The table of a result whose terms were pooled by Rubin's rules."""

    def pooled_terms(self) -> tuple[Sequence[str], Pooled]:
        raise NotImplementedError

    @property
    def coef(self) -> pd.Series:
        """The pooled estimates; NaN where a term is not identified."""
        terms, pooled = self.pooled_terms()
        return pd.Series(pooled.estimate, terms, name="estimate")

    @property
    def se(self) -> pd.Series:
        """Their standard errors, which include the disagreement between the imputations."""
        terms, pooled = self.pooled_terms()
        return pd.Series(pooled.std_error, terms, name="std_error")

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term, with its t test and interval.

        Args:
            level: Of the intervals.

        Returns:
            The columns of a single fit's table, then ``df`` and ``fmi``, the fraction of missing information.
        """
        terms, pooled = self.pooled_terms()
        return wald_table(terms, pooled, level).assign(df=pooled.df, fmi=pooled.fmi)


@dataclass(frozen=True, repr=False, eq=False)
class PooledAnalysis(PooledTerms):
    """An analysis of the user's own, pooled over the imputations: made by ``draws.pool`` and ``draws.fit_r``.

    Attributes:
        estimates: A row for each imputation and a column for each term.
        complete_df: The degrees of freedom had nothing been missing.
        notes: What could not be pooled, and any warnings from the analysis.
    """

    estimates: pd.DataFrame
    std_errors: np.ndarray
    complete_df: float
    title: str
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        terms: Sequence[str],
        estimates: np.ndarray,
        covariances: np.ndarray,
        complete_df: float,
        title: str = "Pooled analysis",
        notes: Sequence[str] = (),
        unobserved: Sequence[int] = (),
    ) -> "PooledAnalysis":
        """`estimates` and `covariances` have an entry for each imputation. Only imputed counts identify the terms at
        the places `unobserved`.
        """
        estimates, variances = np.asarray(estimates, float), np.diagonal(np.asarray(covariances, float), 0, 1, 2)
        usable = np.isfinite(estimates) & np.isfinite(variances) & (variances >= 0)
        usable[:, list(unobserved)] = True
        if lacking := [term for term, whole in zip(terms, usable.all(axis=0), strict=True) if not whole]:
            notes = [*notes, f"Without an estimate or an error in some tables, and so not pooled: {listing(lacking)}."]
        if len(unobserved):
            usable[:, list(unobserved)], notes = False, [*notes, unobserved_note(terms[place] for place in unobserved)]
        table = pd.DataFrame(np.where(usable, estimates, np.nan), columns=list(terms))
        return cls(table, np.sqrt(np.where(usable, variances, np.nan)), complete_df, title, tuple(notes))

    def pooled_terms(self) -> tuple[Sequence[str], Pooled]:
        return list(self.estimates.columns), rubin(self.estimates.to_numpy(), self.std_errors, self.complete_df)

    def summary(self) -> Summary:
        size = "a large sample" if self.complete_df == np.inf else f"{self.complete_df:g} complete-data df"
        line = f"Rubin's rules over {len(self.estimates)} imputations, for {size}. {FMI}"
        return Summary(self.title, [("Coefficients:", printed(self.tidy())), line, *self.notes])


def unobserved_note(terms: Iterable[str]) -> str:
    return (
        f"Not identified by the observed counts, and so not pooled: {listing(terms, 20)}. "
        "Their values in the completed tables come from the imputation model alone."
    )


FMI = "FMI: the fraction of missing information."
