"""What a count distribution supplies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# log f(y) + log y!, and its derivatives in η, s, ηη, ηs and ss, where s = log θ.
CountTerms = tuple[float, float, float, float, float, float]
CountThird = tuple[float, float]  # its derivatives in ηηη and ηηs, which only the Laplace approximation needs


@dataclass(frozen=True)
class Family:
    """The first three functions are compiled into the solver; the others take arrays."""

    name: str
    theta: float | None  # None where it is estimated
    terms: Callable[[float, float, float, np.ndarray], CountTerms]  # of y, η, θ and the table
    third: Callable[[float, float, float], CountThird]  # of y, η and θ
    table: Callable[[float, np.ndarray, int], np.ndarray]  # of θ, the counts and a further count: what the rows share
    log_mass: Callable[[np.ndarray | float, np.ndarray, float], np.ndarray]  # log f(y), of y, λ and θ
    log_zero: Callable[[np.ndarray, float | np.ndarray], np.ndarray]  # log f(0), of λ and θ
    tail: Callable[[float, np.ndarray, float], np.ndarray]  # P(Y > y), of y, λ and θ
