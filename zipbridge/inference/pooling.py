"""Rubin's rules, with Barnard and Rubin's degrees of freedom, as in mice::pool.

For m estimates Q with variances U, and ν₀ degrees of freedom had nothing been missing:

    T = mean(U) + (1 + 1/m) var(Q)        r = (1 + 1/m) var(Q) / T
    1/ν = r² / (m − 1) + 1 / (ν₀ (1 − r) (ν₀ + 1) / (ν₀ + 3))

The last denominator estimates the degrees of freedom of the observed data. Where those are known, they may be given.
Or those of mean(U) itself, ν_U, may be, for Satterthwaite's sum (Lipsitz, Parzen and Zhao 2002):

    1/ν = r² / (m − 1) + (1 − r)² / ν_U
"""

from typing import NamedTuple

import numpy as np


class Pooled(NamedTuple):
    estimate: np.ndarray  # NaN where not identified
    std_error: np.ndarray
    df: np.ndarray
    fmi: np.ndarray


def rubin(
    estimates: np.ndarray,
    std_errors: np.ndarray,
    complete_df: float | np.ndarray,
    observed_df: float | None = None,
    within_df: np.ndarray | None = None,
) -> Pooled:
    """Pool a row for each imputation. A NaN in any row gives NaN, and one row alone stays as it is."""
    m = len(estimates)
    if m == 1:
        return Pooled(estimates[0], std_errors[0], np.full(estimates.shape[1], complete_df), 0 * estimates[0])
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = (std_errors**2).mean(axis=0) + between
    share = between / np.maximum(total, 1e-300)
    inverse_df = share**2 / (m - 1)
    if within_df is not None:
        inverse_df += (1 - share) ** 2 / within_df
    elif observed_df is not None:
        inverse_df += 1 / observed_df
    elif not np.isinf(complete_df).any():
        inverse_df += (complete_df + 3) / ((complete_df + 1) * complete_df * np.maximum(1 - share, 1e-300))
    df = 1 / np.clip(inverse_df, 1e-300, 1.0)  # below one degree of freedom the quantiles mean nothing
    df[df > 1e15] = np.inf
    return Pooled(estimates.mean(axis=0), np.sqrt(total), df, share + (1 - share) * 2 / (df + 3))
