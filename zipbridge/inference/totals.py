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
        "std_error": np.where(varies, rubin(totals, 0 * totals, np.inf).std_error, 0.0),
        "conf_low": np.where(varies, np.minimum(low, estimate), estimate),
        "conf_high": np.maximum(np.where(varies, high, estimate), one_more),
    }
    return pd.DataFrame(columns | {"share_imputed": share, "df": np.where(varies, len(imputed) - 1, np.inf)})


def per_exposure(
    observed: np.ndarray,
    imputed: np.ndarray,
    exposure: np.ndarray,
    has_gaps: np.ndarray,
    bases: np.ndarray | None,
    level: float,
) -> pd.DataFrame:
    """Each total over its own exposure, which has a row for each imputation too."""
    usual = exposure.mean(axis=0)
    usual = np.where(usual > 0, usual, np.nan)
    # Where the exposure was drawn too, each imputation's total is first brought to the mean exposure.
    totals = np.nan_to_num((observed + imputed) * usual / np.where(exposure > 0, exposure, np.nan))
    certain = np.minimum(observed, totals.min(axis=0))
    table = totals_table(certain, totals - certain, has_gaps, bases, level)
    table[["estimate", "std_error", "conf_low", "conf_high"]] /= (usual if bases is None else usual / usual[bases])[
        :, None
    ]
    return table.assign(share_imputed=imputed.mean(axis=0) / np.maximum(observed + imputed.mean(axis=0), 1e-300))


def _limits(draws: np.ndarray, level: float) -> np.ndarray:
    pooled = rubin(draws, 0 * draws, np.inf)
    return pooled.estimate + np.array([[-1], [1]]) * half_width(pooled.std_error, max(len(draws) - 1, 1), level)
