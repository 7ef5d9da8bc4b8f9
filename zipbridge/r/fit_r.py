"""`draws.fit_r`: any R model, fitted to each completed table and pooled. R's side is code/fit_r.R."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from zipbridge.display import Summary
from zipbridge.errors import DataError, DataWarning, UnavailableError, listing
from zipbridge.imputation.multiple import Imputations
from zipbridge.imputation.wider import wider_analysis
from zipbridge.inference.pooled_analysis import PooledAnalysis
from zipbridge.inference.pooling import Pooled, rubin
from zipbridge.inference.wald import wald_table
from zipbridge.r import session
from zipbridge.r.installation import missing_package
from zipbridge.r.tables import draws_for_r

_INVERSE_LINKS = {"log": np.exp, "logit": expit}
_EXAMPLE = "'glmmTMB::glmmTMB(y ~ arm + (1 | id), data, poisson)'"


@dataclass(frozen=True, repr=False, eq=False)
class PooledFromR(PooledAnalysis):
    """R gives each term its own degrees of freedom, and an emmeans grid may be wanted on the response scale.

    Such a grid is pooled and tested on the scale of its `link`, and shown on the other, as emmeans does.
    """

    each_df: np.ndarray
    link: str | None

    def _on_the_link_scale(self) -> Pooled:
        estimates = self.estimates.to_numpy()
        each = [rubin(estimates[:, [k]], self.std_errors[:, [k]], df) for k, df in enumerate(self.each_df)]
        return Pooled(*map(np.concatenate, zip(*each, strict=True)))

    def pooled_terms(self) -> tuple[Sequence[str], Pooled]:
        pooled = self._on_the_link_scale()
        if self.link is not None:
            shown = _INVERSE_LINKS[self.link](pooled.estimate)
            slope = shown if self.link == "log" else shown * (1 - shown)
            pooled = pooled._replace(estimate=shown, std_error=slope * pooled.std_error)
        return list(self.estimates.columns), pooled

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        table = super().tidy(level)
        if self.link is not None:
            tested = wald_table(list(self.estimates.columns), self._on_the_link_scale(), level)
            table[["statistic", "p_value"]] = tested[["statistic", "p_value"]]
            table[["conf_low", "conf_high"]] = _INVERSE_LINKS[self.link](tested[["conf_low", "conf_high"]])
        return table

    def summary(self) -> Summary:
        lines = []
        if np.ptp(np.minimum(self.each_df, np.finfo(float).max)) > 0:
            lines.append("That is the fewest: each term is pooled on its own complete-data df.")
        if self.link is not None:
            lines.append(f"Pooled and tested on the {self.link} scale, and shown on the response scale.")
        return PooledAnalysis.summary(replace(self, notes=(*lines, *self.notes)))


def fit_r(draws: Imputations, call: str, *, df: float | None = None) -> PooledAnalysis:
    """Run an R call on each completed table, and pool the fixed effects by Rubin's rules.

    Args:
        draws: The multiple imputations.
        call: R code, in which ``data`` is the table, sorted by subject and time and with its text as factors. It
            may give a model from glmmTMB, lme4, nlme or geepack, any other with ``coef`` and ``vcov``, an emmeans
            grid, a table from ``lmtest::coeftest``, or ``list(estimates, covariance)``. glmmTMB's zero part gets the
            prefix ``zero_``.
        df: The degrees of freedom had nothing been missing. By default the model's ``df.residual``, as in
            ``mice::pool``; for a GEE, the number of clusters less one; for ``lme``, a grid or ``coeftest``, their own.

    Returns:
        The pooled result. Each of R's warnings is among its ``notes``, with the tables that it came from.

    Raises:
        DataError: R stopped on a table, or the tables gave different terms. No table is ever left out.
        UnavailableError: R, a suitable rpy2, or an R package that the call names is missing.
    """
    if not isinstance(call, str) or not call.strip():
        raise DataError(f"The call must be R code in a string, such as {_EXAMPLE}.")
    if df is not None and (isinstance(df, bool) or not isinstance(df, Real) or not df > 0):
        raise DataError(f"df must be a number above 0, not {df!r}.")
    if problem := _text(session.run("zb_call_problem(x)", call)):
        raise DataError(f"{problem} A call looks like {_EXAMPLE}.")
    # geepack and others take each run of rows for a subject, and say nothing if they are scattered.
    order = draws.panel.rows.T.ravel()
    order = order[(order >= 0) & (order < len(draws.panel.data))]
    fits = []
    for number, table in enumerate(draws_for_r(draws)[1:], 1):
        given = {"call": call, "data": table.iloc[order], "seed": number, "observed": draws.observed[order]}
        found = session.run("zb_fit_call(x$call, x$data, x$seed, x$observed)", given)
        _refuse_failure(found, f"table {number} of {draws.m}")
        fits.append(found)
        _refuse_other_terms(fits[0], found, number)
    notes = _warnings(fits) + wider_analysis(draws.completions.prepared, map(str, fits[0]["labels"]))
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    terms = [str(term) for term in fits[0]["terms"]]
    estimates, covariances = (
        np.array([np.ma.filled(found[name], np.nan) for found in fits]) for name in ("estimates", "covariance")
    )
    unobserved = np.flatnonzero(np.any([found["unobserved"] for found in fits], axis=0)).tolist()
    each_df = np.min([found["df"] for found in fits], axis=0) if df is None else np.full(len(terms), float(df))
    covariances = covariances.reshape(draws.m, len(terms), len(terms))
    title = f"Pooled from R: {call.strip()}"
    pooled = PooledAnalysis.of(terms, estimates, covariances, float(each_df.min()), title, notes, unobserved)
    return PooledFromR(**vars(pooled), each_df=each_df, link=_text(fits[0]["shown"]) or None)


def _text(reply: Any) -> str:
    return "" if reply is None else " ".join(" ".join(map(str, reply)).split())


def _refuse_failure(found: dict[str, Any], where: str) -> None:
    if package := _text(found.get("absent")):
        raise UnavailableError(missing_package(package))
    if "error" in found:
        before = f" Before that it warned: {_text(found['warnings'])}" if len(found["warnings"]) else ""
        raise DataError(f"R stopped on {where}: {_text(found['error']).rstrip('.')}.{before}")


def _refuse_other_terms(first: dict[str, Any], found: dict[str, Any], number: int) -> None:
    if list(found["terms"]) != list(first["terms"]):
        differing = sorted(set(first["terms"]) ^ set(found["terms"])) or ["their order"]
        raise DataError(
            f"Tables 1 and {number} gave different terms ({listing(differing)}), so they cannot be pooled. "
            "Use a model whose terms do not depend on the imputed values."
        )


def _warnings(fits: list[dict[str, Any]]) -> list[str]:
    tables = defaultdict(list)
    for number, found in enumerate(fits, 1):
        for message in found["warnings"]:
            tables[_text([message]).rstrip(".")].append(number)
    return [
        f"R warned on table{'s' if len(numbers) > 1 else ''} {listing(numbers, len(fits))} of {len(fits)}: {message}. "
        f"{'Those fits are' if len(numbers) > 1 else 'That fit is'} pooled with any others."
        for message, numbers in tables.items()
    ]
