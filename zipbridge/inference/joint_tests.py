"""The Wald test that k quantities are all zero.

One fit, with estimates Q and covariance U, has W = Q' U⁻¹ Q, which is χ² on k degrees of freedom in a large sample.
Several imputations have Li, Raghunathan and Rubin's D1, as in mice::D1:

    r = (1 + 1/m) tr(B Ū⁻¹) / k        F = Q̄' Ū⁻¹ Q̄ / (k (1 + r))

with Reiter's degrees of freedom, where B is the covariance of the m estimates.

Where U is itself uncertain, a `Denominator` gives the F distribution that W is referred to.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from zipbridge.display import p_value
from zipbridge.inference.degrees_of_freedom import Denominator
from zipbridge.inference.estimates import Estimates
from zipbridge.inference.fixed_df import fixed_denominator

_SINGULAR = 1e-11  # an eigenvalue of a correlation matrix that is only rounding error
_AS_INFINITE = 1e12  # degrees of freedom; the F distribution needs a finite number


class JointTest(NamedTuple):
    statistic: float  # χ² where df_denominator is infinite in a single fit, and otherwise F
    df: int
    df_denominator: float
    p_value: float

    def __str__(self) -> str:
        chi = self.df_denominator == math.inf
        name, df = ("χ²" if chi else "F"), f"{self.df}" + ("" if chi else f" and {self.df_denominator:.3g}")
        return (
            f"{name} = {self.statistic:.2f} on {df} df, p {'' if self.p_value < 0.001 else '= '}{p_value(self.p_value)}"
        )


def joint_test(fits: Sequence[Estimates], complete_df: float, observed_df: float | None = None) -> JointTest:
    """Where every contrast has the same degrees of freedom. `observed_df` is as for `rubin`."""
    denominator = fixed_denominator(len(fits[0].values), complete_df)
    if observed_df is not None:
        observed_df = max(observed_df - (complete_df - denominator.df), 1)
    return referred_test(fits, denominator, observed_df)


def referred_test(
    fits: Sequence[Estimates],
    denominator: Denominator,
    observed_df: float | None = None,
    within_df: float | None = None,
) -> JointTest:
    """All NaN if the covariance is unknown or singular. The last two are as for `rubin`."""
    complete_df = denominator.df
    values, within = np.array([fit.values for fit in fits]), np.mean([fit.covariance for fit in fits], axis=0)
    (m, k), scale = values.shape, np.sqrt(np.abs(within.diagonal()))
    if math.isnan(complete_df) or not (scale > 0).all() or np.isnan(values).any():
        return JointTest(math.nan, k, math.nan, math.nan)
    variances, directions = np.linalg.eigh(within / scale / scale[:, None])
    if variances[0] < _SINGULAR:
        return JointTest(math.nan, k, math.nan, math.nan)
    whitened = values / scale @ directions / np.sqrt(variances)
    wald = denominator.factor * float((whitened.mean(axis=0) ** 2).sum())
    if m == 1 and complete_df == math.inf:
        return JointTest(wald, k, math.inf, float(chdtrc(k, wald)))
    r = 0.0 if m == 1 else (1 + 1 / m) * float(whitened.var(axis=0, ddof=1).mean())
    if within_df is not None:
        observed_df = within_df * (1 + r) ** 2
    statistic, df = wald / (k * (1 + r)), complete_df if m == 1 else _denominator_df(r, k, m, complete_df, observed_df)
    return JointTest(float(statistic), k, float(df), float(fdtrc(k, min(df, _AS_INFINITE), statistic)))


def _denominator_df(r: float, k: int, m: int, complete_df: float, observed_df: float | None) -> float:
    """Reiter's. Otherwise the large-sample value and the observed data's, joined as in `rubin`."""
    t = k * (m - 1)
    observed = complete_df * (1 - 2 / (complete_df + 3))
    if observed_df is None and t > 4 and math.inf > observed > 4 * (1 + (a := r * t / (t - 2))):
        c1, c2 = observed - 2 * (1 + a), observed - 4 * (1 + a)
        series = c1 / (1 + a) ** 2 + 8 * c1 / ((1 + a) * c2) + 4 / (1 + a) + 4 / c1 + 16 * c1 / c2**2 + 8 / c2
        return 4 + c2 / (1 + a**2 * series / (t - 4))
    ratio = 1 / max(r, 1e-6)
    large = 4 + (t - 4) * (1 + (1 - 2 / t) * ratio) ** 2 if t > 4 else t * (1 + 1 / k) * (1 + ratio) ** 2 / 2
    return max(1 / (1 / large + 1 / (observed_df or observed / (1 + r))), 1.0)
