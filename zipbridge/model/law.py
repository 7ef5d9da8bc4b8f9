"""The law of a response: a count family f with a kind of zero part.

A row has two linear predictors, η = x'β and ζ = z'γ, and the log-likelihood is Σ weight · log P(y). For counts
η = log λ, and in a bounded family η = logit p. The parameters are β, γ and, where θ is estimated, s = log θ.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np
from scipy.special import expit

from zipbridge.model.families import ALL_FAMILIES, Family
from zipbridge.model.families.family import BoundedFamily
from zipbridge.model.solver.cells import LARGEST_ETA, cells_of
from zipbridge.model.solver.likelihood import Code, Rows, assemble, log_factorials, theta_of
from zipbridge.model.solver.tails import upper_tails
from zipbridge.model.zeros.hurdle import HURDLE
from zipbridge.model.zeros.inflated import INFLATED
from zipbridge.model.zeros.plain import PLAIN
from zipbridge.model.zeros.zero_part import Mixture, ZeroPart

# What is expected of a row: its count, its λ, or its chance of a structural zero (under a hurdle, of any zero).
Part = Literal["both", "count", "zero"]

_LARGEST_LOGIT = 35.0  # so that 1 − p is not rounded to 0
ZERO_PARTS = {part.name: part for part in (INFLATED, HURDLE, PLAIN)}


@dataclass(frozen=True, eq=False)
class Law:
    family: Family
    zeros: ZeroPart

    @cached_property
    def code(self) -> Code:
        """The compiled likelihood, made when it is first needed."""
        family = self.family
        return assemble(cells_of(family.terms, self.zeros.terms, family.bounded), family.table, family.theta)

    @property
    def dispersions(self) -> int:
        """The size of the dispersion block."""
        return int(self.family.theta is None)

    def theta(self, dispersion: np.ndarray) -> float:
        """From the dispersion block of the parameters."""
        return self.family.theta or theta_of.py_func(math.nan, dispersion.item())  # type: ignore[attr-defined]

    def at(self, eta: np.ndarray, zeta: np.ndarray, theta: Any, ceilings: Any = None) -> "Distribution":
        if self.family.bounded:
            p = expit(np.clip(eta, -_LARGEST_LOGIT, _LARGEST_LOGIT))
            mixture = self.zeros.mixture(zeta, self.family.log_zero(p, theta, ceilings))
            return BoundedDistribution(self.family, p, theta, mixture, ceilings)
        lam = np.exp(np.minimum(eta, LARGEST_ETA))
        return Distribution(self.family, lam, theta, self.zeros.mixture(zeta, self.family.log_zero(lam, theta)))

    def constant(self, rows: Rows) -> float:
        """What the compiled likelihood leaves out."""
        if isinstance(self.family, BoundedFamily):
            return float(rows.weights @ self.family.constant(rows.y, rows.ceilings))
        return -log_factorials(rows.y, rows.weights)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickled by name, since `code` holds addresses in this process."""
        return law_of, (self.family.name, self.zeros.name)


_LAWS = {
    (family, zeros): Law(ALL_FAMILIES[family], ZERO_PARTS[zeros]) for family in ALL_FAMILIES for zeros in ZERO_PARTS
}


def law_of(family: str = "poisson", zeros: str = "inflated") -> Law:
    return _LAWS[family, zeros]


@dataclass(frozen=True)
class Distribution:
    """The law at some rows' linear predictors."""

    family: Family
    lam: np.ndarray
    theta: float
    mixture: Mixture

    @property
    def mean(self) -> np.ndarray:
        return self.mixture.scale * self.lam

    @property
    def variance(self) -> np.ndarray:
        return self.mean * (1 + self.lam * (1 + 1 / self.theta) - self.mean)

    @property
    def working_weights(self) -> np.ndarray:
        """Roughly each row's information on its η."""
        return self.mean / (1 + self.lam / self.theta)

    @property
    def lam_slope(self) -> np.ndarray:
        """The derivative of λ in η."""
        return self.lam

    @property
    def mean_slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean's derivatives in η, ζ and s. They use log f(0) = −θ log(1 + λ/θ)."""
        by_eta = -self.lam / (1 + self.lam / self.theta)
        by_s = self.family.log_zero(self.lam, self.theta) - by_eta
        mean, through_f0 = self.mean, self.mixture.by_log_f0
        return mean * (1 + through_f0 * by_eta), mean * self.mixture.by_zeta, mean * through_f0 * by_s

    def expected(self, part: Part) -> np.ndarray:
        if part == "both":
            return self.mean
        return self.lam if part == "count" else self.mixture.structural

    def slopes(self, part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The derivatives of `expected` in η, ζ and s."""
        if part == "both":
            return self.mean_slopes
        flat = np.zeros_like(self.lam)
        if part == "count":
            return self.lam_slope, flat, flat
        return flat, (self.mixture.structural - 1) * self.mixture.by_zeta, flat

    def probabilities(self, counts: np.ndarray) -> np.ndarray:
        """P(y = count), with a row for each row and a column for each count."""
        positive = self.mixture.scale[:, None] * np.exp(self.family.log_mass(counts, self.lam[:, None], self.theta))
        return np.where(counts == 0, self.mixture.p_zero[:, None], positive)

    def cumulative(self, count: float) -> np.ndarray:
        """P(y ≤ count)."""
        return 1 - self.mixture.scale * upper_tails(self.family.tails, count, self.lam, self.theta, math.inf)


@dataclass(frozen=True)
class BoundedDistribution(Distribution):
    """`lam` is p. The mean and the variance are those of the proportion, but the probabilities those of the count."""

    ceilings: np.ndarray  # NaN where new data lack them, which only a hurdle's mean needs

    @property
    def _bounded(self) -> BoundedFamily:
        return cast(BoundedFamily, self.family)

    @property
    def variance(self) -> np.ndarray:
        own = self._bounded.variance(self.lam, self.theta, self.ceilings)
        return self.mixture.scale * (own + self.lam**2) - self.mean**2

    @property
    def working_weights(self) -> np.ndarray:
        return self.mean * self.lam_slope * (1 - self.lam) / self._bounded.variance(self.lam, self.theta, self.ceilings)

    @property
    def lam_slope(self) -> np.ndarray:
        return self.lam * (1 - self.lam)

    @property
    def mean_slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean, through_f0 = self.mean, self.mixture.by_log_f0
        by_eta = by_s = np.zeros_like(mean)
        if np.any(through_f0):
            by_eta, by_s = self._bounded.log_zero_slopes(self.lam, self.theta, self.ceilings)
        return mean * (1 - self.lam + through_f0 * by_eta), mean * self.mixture.by_zeta, mean * through_f0 * by_s

    def probabilities(self, counts: np.ndarray) -> np.ndarray:
        masses = np.exp(self.family.log_mass(counts, self.lam[:, None], self.theta, self.ceilings[:, None]))
        return np.where(counts == 0, self.mixture.p_zero[:, None], self.mixture.scale[:, None] * masses)

    def cumulative(self, count: float) -> np.ndarray:
        return 1 - self.mixture.scale * upper_tails(self.family.tails, count, self.lam, self.theta, self.ceilings)
