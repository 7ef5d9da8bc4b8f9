"""Tables of means and of comparisons between them."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from zipbridge.inference.multiplicity import adjusted_p_values
from zipbridge.inference.pooling import Pooled
from zipbridge.inference.wald import half_width

_LARGEST_LOG = 700.0  # its exponential is still a finite float


def means_table(means: Pooled, level: float, are_chances: bool = False) -> pd.DataFrame:
    """The interval is symmetric on the log scale, or a chance's on the logit scale. A mean of 0 has no upper limit."""
    estimate = means.estimate
    std_error = np.where(estimate > 0, means.std_error, np.nan)
    margin = half_width(std_error, means.df, level) / estimate
    if are_chances:
        margin = margin / np.where(estimate < 1, 1 - estimate, np.nan)
        low, high = expit(logit(estimate) - margin), expit(logit(estimate) + margin)
    else:
        factor = np.exp(np.minimum(margin, _LARGEST_LOG))
        low, high = estimate / factor, estimate * factor
    return _table(estimate, std_error, np.where(estimate == 0, 0.0, low), high, means.df)


def comparisons_table(found: Pooled, on_logs: bool, families: int, adjust: str, level: float) -> pd.DataFrame:
    """`found` holds differences, of means or of their logs, in equal runs that are each adjusted on their own."""
    std_error = np.where(found.std_error > 0, found.std_error, np.nan)
    margin = half_width(std_error, found.df, level)
    estimate, low, high = found.estimate, found.estimate - margin, found.estimate + margin
    runs = zip(np.split(estimate / std_error, families), np.split(found.df, families), strict=True)
    p_values = np.concatenate([adjusted_p_values(statistics, df, adjust) for statistics, df in runs])
    if on_logs:
        estimate, low, high = np.exp(np.minimum([estimate, low, high], _LARGEST_LOG))
        std_error = estimate * std_error
    table = _table(estimate, std_error, low, high, found.df)
    table.insert(4, "p_value", p_values)
    return table


def _table(
    estimate: np.ndarray, std_error: np.ndarray, low: np.ndarray, high: np.ndarray, df: np.ndarray
) -> pd.DataFrame:
    columns = {"estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}
    return pd.DataFrame(columns | {"identified": ~np.isnan(estimate), "df": np.where(np.isnan(std_error), np.nan, df)})
