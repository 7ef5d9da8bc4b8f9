"""Adjusts a family of p-values for their number, as R's p.adjust and emmeans do."""

import numpy as np
from scipy.special import stdtr

ADJUSTMENTS = ("holm", "bonferroni", "fdr", "tukey", "none")


def adjusted_p_values(statistics: np.ndarray, df: np.ndarray, method: str) -> np.ndarray:
    """Two-sided, from t statistics. A NaN stays one, and is not counted. Tukey's needs every pair of some means."""
    result, known = np.full(len(statistics), np.nan), ~np.isnan(statistics)
    p, count = 2 * stdtr(df[known], -np.abs(statistics[known])), int(known.sum())
    order = np.argsort(p)
    if method == "holm":
        p[order] = np.maximum.accumulate(p[order] * np.arange(count, 0, -1))
    elif method == "bonferroni":
        p *= count
    elif method == "fdr":
        p[order[::-1]] = np.minimum.accumulate(p[order[::-1]] * count / np.arange(count, 0, -1))
    elif method == "tukey" and count:
        from scipy.stats import studentized_range

        means = (1 + np.sqrt(1 + 8 * count)) / 2
        p = studentized_range.sf(np.sqrt(2) * np.abs(statistics[known]), means, df[known])
    result[known] = np.minimum(p, 1.0)
    return result
