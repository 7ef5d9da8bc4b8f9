"""How far an analysis moves when one extreme subject is left out of it."""

import numpy as np
import pandas as pd

from zipbridge.columns import as_numbers
from zipbridge.errors import DataError
from zipbridge.model.fit import fit as fit_model
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import subject_codes
from zipbridge.panel.panel import Panel

_EACH_KIND = 3
_MOST_TABLES = 5  # a shift varies little between imputations


def influence(panel: Panel, fit: Fit | PooledFit) -> pd.DataFrame:
    """A row for each subject left out and each term, with the ``shift`` in standard errors.

    The subjects are those with the largest mean counts and the largest residuals. The imputations stay as they are.
    """
    fits = fit.fits[:_MOST_TABLES] if isinstance(fit, PooledFit) else [fit]
    who, counts, misfit = subject_codes(panel), as_numbers(panel.data[panel.response]), np.full(len(panel.data), np.nan)
    misfit[fits[0].specification.used] = fits[0].residuals() ** 2
    sizes = pd.DataFrame({"large counts": counts, "large residuals": misfit + 0 * counts}).groupby(who).mean()
    reasons: dict[int, list[str]] = {}
    for reason, size in sizes.items():
        for subject in size.dropna().nlargest(_EACH_KIND).index:
            reasons.setdefault(subject, []).append(str(reason))
    whole, tables = fit.tidy().set_index("term"), []
    for subject, why in reasons.items():
        change = pd.concat([_change(one, who != subject) for one in fits], axis=1).mean(axis=1, skipna=False)
        columns = {
            "subject": [panel.subjects[subject]] * len(whole),
            "reason": ", ".join(why),
            "mean_count": sizes["large counts"][subject],
            "term": whole.index,
            "estimate": whole["estimate"],
            "without": whole["estimate"] + change,
            "shift": change / whole["std_error"],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _change(fit: Fit, kept: np.ndarray) -> pd.Series:
    spec = fit.specification
    try:
        refit = fit_model(fit.formula, spec.data[kept], family=fit.family, hurdle=spec.law.zeros.name == "hurdle")
    except DataError:  # the model cannot be fitted without this subject
        return fit.coef * np.nan
    return refit.coef.where(refit.identified).reindex(fit.coef.index) - fit.coef
