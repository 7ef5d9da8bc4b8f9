"""How far a pooled analysis moves when one extreme subject is left out of it."""

import numpy as np
import pandas as pd

from zipbridge.errors import DataError
from zipbridge.imputation.multiple import MultipleImputation
from zipbridge.model.fit import fit
from zipbridge.model.pooled import PooledFit

_EACH_KIND = 3


def influence(draws: MultipleImputation, pooled: PooledFit) -> pd.DataFrame:
    """A row for each subject left out and each term, with the ``shift`` in pooled standard errors.

    The subjects are those with the largest mean counts and the largest residuals. The imputations stay as they are.
    """
    panel, first = draws.panel, pooled.fits[0]
    who, counts = (panel.data[panel.subject].to_numpy(), panel.data[panel.response].to_numpy(float, na_value=np.nan))
    misfit = np.where(np.isnan(counts), np.nan, first.residuals().to_numpy() ** 2)
    sizes = pd.DataFrame({"large counts": counts, "large residuals": misfit}).groupby(who, sort=False).mean()
    reasons: dict[object, list[str]] = {}
    for reason, size in sizes.items():
        for subject in size.dropna().nlargest(_EACH_KIND).index:
            reasons.setdefault(subject, []).append(str(reason))
    whole, tables = pooled.tidy().set_index("term"), []
    for subject, why in reasons.items():
        try:
            refits = [fit(first.formula, table[who != subject], family=first.family) for table in draws.datasets]
            without = PooledFit(refits, 1).coef.reindex(whole.index)
        except DataError:  # the model cannot be fitted without this subject
            without = whole["estimate"] * np.nan
        columns = {
            "subject": subject,
            "reason": ", ".join(why),
            "mean_count": sizes["large counts"][subject],
            "term": whole.index,
            "estimate": whole["estimate"],
            "without": without,
            "shift": (without - whole["estimate"]) / whole["std_error"],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
