"""What a distribution supplies."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

# log f(y) less a constant, such as −log y!, and its derivatives in η, s, ηη, ηs and ss, where s = log θ.
CountTerms = tuple[float, float, float, float, float, float]
CountThird = tuple[float, float]  # its derivatives in ηηη and ηηs, which only the Laplace approximation needs
Tails = tuple[float, float]  # P(Y ≤ y) and P(Y > y), each precise where it is small


@dataclass(frozen=True)
class Family:
    """The first four functions are compiled; the others take arrays."""

    name: str
    theta: float | None  # None where it is estimated
    terms: Callable[..., CountTerms]  # of y, η, θ and the table
    third: Callable[..., CountThird]  # likewise
    table: Callable[[float, np.ndarray, int], np.ndarray]  # of θ, the counts and a further count: what the rows share
    tails: Callable[..., Tails]  # of y, λ, θ and the row's ceiling; a count family rounds y down
    log_mass: Callable[..., np.ndarray]  # log f(y), of y, λ and θ
    log_zero: Callable[..., np.ndarray]  # log f(0), of λ and θ
    limit: str | None = field(default=None, kw_only=True)  # the family that it becomes as θ runs to infinity

    bounded: ClassVar[bool] = False
    link: ClassVar[str] = "log"


@dataclass(frozen=True)
class BoundedFamily(Family):
    """One whose mean is a proportion p, which stands for λ throughout.

    Its compiled functions take a row's ceiling in place of the table, and the others take the ceilings last.
    """

    log_zero_slopes: Callable[..., tuple[np.ndarray, np.ndarray]]  # the derivatives of log f(0) in η and s
    variance: Callable[..., np.ndarray]  # of the proportion, from p and θ
    constant: Callable[..., np.ndarray]  # what `terms` leaves out of log f, from y

    bounded = True
    link = "logit"
