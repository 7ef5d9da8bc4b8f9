"""How far an analysis moves when one extreme subject is left out of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.analysis.fits import Fits
from zipbridge.analysis.wording import noun_of
from zipbridge.columns import as_numbers
from zipbridge.errors import DataError
from zipbridge.model.fit import fit as fit_model
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import subject_codes
from zipbridge.panel.panel import Panel

_EACH_KIND = 3
_MOST_TABLES = 5  # a shift varies little between imputations


class Refitting(NamedTuple):
    """How to make a fit again from fewer rows."""

    tables: Sequence[pd.DataFrame]  # one for each fit, with the panel's rows
    refit: Callable[[pd.DataFrame], Fit]

    @classmethod
    def of_analysis(cls, fits: Fits) -> "Refitting":
        model = fits.answering.evidence.fits[0].specification
        changes = {"family": model.law.family.name, "hurdle": model.law.zeros.name == "hurdle"}
        if fits.errors != "design":  # the other kinds leave the estimates as they are, and this is the quickest
            changes["errors"] = "sandwich"
        tables = fits.completed_tables(_MOST_TABLES)
        return cls(tables, lambda table: fits.fit_to(table, model.coding.formula.text(), **changes))

    @classmethod
    def by_likelihood(cls, fit: Fit | PooledFit) -> "Refitting":
        fits = fit.fits[:_MOST_TABLES] if isinstance(fit, PooledFit) else [fit]
        first, tables = fits[0], [one.specification.data for one in fits]
        options: dict[str, Any] = {"family": first.family, "hurdle": first.specification.law.zeros.name == "hurdle"}
        return cls(tables, lambda table: fit_model(first.formula, table, **options))


def influence(panel: Panel, fit: Fit | PooledFit, refitting: Refitting) -> pd.DataFrame:
    """A row for each subject left out and each term, with the ``shift`` in standard errors.

    The subjects are those with the largest mean counts and the largest residuals. The imputations stay as they are.
    """
    fits = fit.fits[:_MOST_TABLES] if isinstance(fit, PooledFit) else [fit]
    who, counts = subject_codes(panel), as_numbers(panel.data[panel.response])
    misfit = np.full(len(who), np.nan)
    misfit[fits[0].specification.used] = fits[0].residuals() ** 2
    misfit[np.isnan(counts)] = np.nan
    large = f"large {noun_of(panel)}s"
    sizes = pd.DataFrame({large: counts, "large residuals": misfit}).groupby(who).mean()
    reasons: dict[int, list[str]] = {}
    for reason, size in sizes.items():
        for subject in size.dropna().nlargest(_EACH_KIND).index:
            reasons.setdefault(subject, []).append(str(reason))
    whole, tables = fit.tidy().set_index("term"), []
    for subject, why in reasons.items():
        pairs = zip(fits, refitting.tables, strict=True)
        changes = [_change(one, table[who != subject], refitting) for one, table in pairs]
        change = pd.concat(changes, axis=1).mean(axis=1, skipna=False)
        columns = {
            "subject": [panel.subjects[subject]] * len(whole),
            "reason": ", ".join(why),
            f"mean_{noun_of(panel)}": sizes[large][subject],
            "term": whole.index,
            "estimate": whole["estimate"],
            "without": whole["estimate"] + change,
            "shift": change / whole["std_error"],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _change(fit: Fit, rest: pd.DataFrame, refitting: Refitting) -> pd.Series:
    try:
        refit = refitting.refit(rest)
    except DataError:  # the model cannot be fitted without this subject
        return fit.coef * np.nan
    return refit.coef.where(refit.identified).reindex(fit.coef.index) - fit.coef
