"""Tables of means and of comparisons between them."""

from itertools import combinations

import numpy as np
import pandas as pd

from zipbridge.inference.multiplicity import adjusted_p_values
from zipbridge.inference.pooling import Pooled
from zipbridge.inference.wald import half_width

_LARGEST_LOG = 700.0


def means_table(means: Pooled, level: float) -> pd.DataFrame:
    """The interval is symmetric on the log scale, so it stays above 0. A mean of 0 has no upper limit."""
    positive = means.estimate > 0
    std_error = np.where(positive, means.std_error, np.nan)
    factor = np.exp(np.minimum(half_width(std_error, means.df, level) / means.estimate, _LARGEST_LOG))
    low = np.where(means.estimate == 0, 0.0, means.estimate / factor)
    return _table(means.estimate, std_error, low, means.estimate * factor)


def level_pairs(levels: int, reference: int | None) -> np.ndarray:
    """A row for each comparison: a level, and the one that it is set against. Without a reference, every pair."""
    if reference is None:
        return np.array([(later, earlier) for earlier, later in combinations(range(levels), 2)])
    return np.array([(level, reference) for level in range(levels) if level != reference])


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
    table = _table(estimate, std_error, low, high)
    table.insert(4, "p_value", p_values)
    return table


def _table(estimate: np.ndarray, std_error: np.ndarray, low: np.ndarray, high: np.ndarray) -> pd.DataFrame:
    columns = {"estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}
    return pd.DataFrame(columns | {"identified": ~np.isnan(estimate)})
