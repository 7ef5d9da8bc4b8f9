"""Degrees of freedom that are derived for each contrast and each joint test.

Scale k contrasts so that their estimated covariance Ω has the identity for its mean. The Wald statistic W then has an
exact F distribution in two cases: where Ω is one mean square, χ²(a)/a, as in an analysis of variance, and where it is
a Wishart matrix on b degrees of freedom, as in Hotelling's T². Any other Ω is taken as a product of the two, with a and
b chosen to match the two moments that Kenward and Roger (1997) use:

    Var tr Ω = 2k²/a + 2k/b            Σ Var Ω_st = 2k/a + k(k + 1)/b

    F = (b − k + 1)/b · W/k            on k and ν degrees of freedom, with 1/ν = 1/a + 1/(b − k + 1)

For one contrast ν is Satterthwaite's 2 / Var Ω. With 1/a = 0 the test is Tipton and Pustejovsky's (2015).
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


class Denominator(NamedTuple):
    """A Wald statistic over k, times `factor`, is referred to F on k and `df`. Both are NaN if there is no test."""

    df: float
    factor: float = 1.0


NO_TEST = Denominator(math.nan, math.nan)


class DegreesOfFreedom(ABC):
    """Of one fit. Gradients have a column for each quantity, in the solver's parameters."""

    @abstractmethod
    def joint(self, gradients: np.ndarray) -> Denominator:
        """Of the test that all these quantities are zero."""

    def each(self, gradients: np.ndarray) -> np.ndarray:
        return np.array([self.joint(gradient[:, None]).df for gradient in gradients.T])


class NoFreedom(DegreesOfFreedom):
    """Of counts that are all 0."""

    def joint(self, gradients: np.ndarray) -> Denominator:
        return NO_TEST


def matched_denominator(k: int, trace_variance: float, total_variance: float) -> Denominator:
    """From Var tr Ω and Σ Var Ω_st."""
    if k == 1:
        return Denominator(max(2 / total_variance, 1.0))
    over_b = (k * total_variance - trace_variance) / (k * (k - 1) * (k + 2))
    over_b = min(max(over_b, 0.0), total_variance / (k * (k + 1)))
    over_a = (total_variance - k * (k + 1) * over_b) / (2 * k)
    factor = 1 - (k - 1) * over_b
    if factor <= 0:
        return NO_TEST
    df = 1 / (over_a + over_b / factor)
    return Denominator(df, factor) if df >= 1 else NO_TEST
