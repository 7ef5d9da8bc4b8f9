"""Rubin's rules, with Barnard and Rubin's degrees of freedom."""

from typing import NamedTuple

import numpy as np


class Pooled(NamedTuple):
    estimate: np.ndarray
    std_error: np.ndarray
    df: np.ndarray
    fmi: np.ndarray


def rubin(estimates: np.ndarray, std_errors: np.ndarray, complete_df: float) -> Pooled:
    """Pool a row for each imputation. A term with a NaN error in any of them is NaN throughout, not averaged."""
    m = len(estimates)
    estimates = np.where(np.isnan(std_errors), np.nan, estimates)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = (std_errors**2).mean(axis=0) + between
    share = between / np.maximum(total, 1e-300)  # of the variance, owed to the missing values
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    df = observed_df / (1 + observed_df * share**2 / (m - 1))
    return Pooled(estimates.mean(axis=0), np.sqrt(total), df, share + (1 - share) * 2 / (df + 3))
