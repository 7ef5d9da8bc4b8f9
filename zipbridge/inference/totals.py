"""Totals of observed and imputed counts, and indices of them.

Complete data would give a total exactly, so in Rubin's rules only the variance between imputations is left.
"""

import numpy as np
import pandas as pd

from zipbridge.inference.pooling import rubin
from zipbridge.inference.wald import half_width


def totals_table(
    observed: np.ndarray, imputed: np.ndarray, has_gaps: np.ndarray, bases: np.ndarray | None, level: float
) -> pd.DataFrame:
    """`imputed` has the gaps' sums, a row for each imputation. `bases` gives each total the one that it is divided by.

    A sum of a few counts is skewed, so its interval is made on the square-root scale; an index's on the log scale.
    A few draws that are all 0 do not rule out a rare count, so a total with gaps may always be one count higher.
    """
    totals = observed + imputed
    estimate = totals.mean(axis=0)
    share = imputed.mean(axis=0) / np.maximum(estimate, 1e-300)
    one_more = np.where(has_gaps, np.floor(estimate) + 1, estimate)
    if bases is None:
        low, high = observed + np.maximum(_limits(np.sqrt(imputed), level), 0.0) ** 2
    else:
        one_more = np.where(bases == np.arange(len(bases)), 1.0, one_more / estimate[bases])
        totals, estimate = totals / totals[:, bases], estimate / estimate[bases]
        positive = (totals > 0).all(axis=0)
        on_logs = np.exp(_limits(np.log(np.where(positive, totals, 1.0)), level))
        low, high = np.where(positive, on_logs, np.maximum(_limits(np.sqrt(totals), level), 0.0) ** 2)
    varies = np.ptp(totals, axis=0) > 0
    columns = {
        "estimate": estimate,
        "std_error": varies * rubin(totals, 0 * totals, np.inf).std_error,
        "conf_low": np.where(varies, np.minimum(low, estimate), estimate),
        "conf_high": np.maximum(np.where(varies, high, estimate), one_more),
    }
    return pd.DataFrame(columns | {"share_imputed": share, "df": np.where(varies, len(imputed) - 1, np.inf)})


def _limits(draws: np.ndarray, level: float) -> np.ndarray:
    pooled = rubin(draws, 0 * draws, np.inf)
    return pooled.estimate + np.array([[-1], [1]]) * half_width(pooled.std_error, len(draws) - 1, level)
