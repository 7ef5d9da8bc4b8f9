"""What a kind of zero part supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zipbridge.model.families.family import CountTerms, CountThird

# log P(y) + log y!, and its derivatives in η, ζ, s, ηη, ηζ, ζζ, ηs, ζs and ss, where s = log θ.
Terms = tuple[float, float, float, float, float, float, float, float, float, float]
# Its derivatives in ηηη, ηηζ, ηζζ, ζζζ, ηηs, ηζs and ζζs.
Third = tuple[float, float, float, float, float, float, float]


class Mixture(NamedTuple):
    """Every kind has P(y) = scale · f(y) for y > 0, and so the mean scale · λ."""

    p_zero: np.ndarray
    scale: np.ndarray
    predicted: np.ndarray  # what R's predict(type = "zero") gives
    structural: np.ndarray  # the chance of a zero that does not come from f
    by_zeta: np.ndarray | float  # the derivative of log(scale) in ζ
    by_log_f0: np.ndarray | float  # and in log f(0)


@dataclass(frozen=True)
class ZeroPart:
    name: str
    title: str  # of a summary
    heading: str  # of its coefficients there
    terms: Callable[[float, float, CountTerms, CountTerms], Terms]  # compiled; of y, ζ, and f's terms at y and at 0
    third: Callable[[float, float, CountTerms, CountTerms, CountThird, CountThird], Third]  # likewise
    mixture: Callable[[np.ndarray, np.ndarray], Mixture]  # of ζ and log f(0)
    side: float  # 1 if a larger ζ means more zeros, −1 if fewer
    one_maximum: bool  # whether one start is enough
