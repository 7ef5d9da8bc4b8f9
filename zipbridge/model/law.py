"""The law of a response: a count family f with a kind of zero part.

A row has two linear predictors, η = x'β = log λ and ζ = z'γ, and the log-likelihood is Σ weight · log P(y).
The parameters are β, γ and, where θ is estimated, s = log θ.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from zipbridge.model.families import FAMILIES, Family
from zipbridge.model.solver.cells import LARGEST_ETA, cells_of
from zipbridge.model.solver.likelihood import Code, assemble, theta_of
from zipbridge.model.zeros.hurdle import HURDLE
from zipbridge.model.zeros.inflated import INFLATED
from zipbridge.model.zeros.plain import PLAIN
from zipbridge.model.zeros.zero_part import Mixture, ZeroPart

# What is expected of a row: its count, its λ, or its chance of a structural zero (under a hurdle, of any zero).
Part = Literal["both", "count", "zero"]

ZERO_PARTS = {part.name: part for part in (INFLATED, HURDLE, PLAIN)}


@dataclass(frozen=True, eq=False)
class Law:
    family: Family
    zeros: ZeroPart

    @cached_property
    def code(self) -> Code:
        """The compiled likelihood, made when it is first needed."""
        return assemble(cells_of(self.family.terms, self.zeros.terms), self.family.table, self.family.theta)

    @property
    def dispersions(self) -> int:
        """The size of the dispersion block."""
        return int(self.family.theta is None)

    def theta(self, dispersion: np.ndarray) -> float:
        """From the dispersion block of the parameters."""
        return self.family.theta or theta_of.py_func(math.nan, dispersion.item())  # type: ignore[attr-defined]

    def at(self, eta: np.ndarray, zeta: np.ndarray, theta: Any) -> "Distribution":
        lam = np.exp(np.minimum(eta, LARGEST_ETA))
        return Distribution(self.family, lam, theta, self.zeros.mixture(zeta, self.family.log_zero(lam, theta)))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickled by name, since `code` holds addresses in this process."""
        return law_of, (self.family.name, self.zeros.name)


_LAWS = {(family, zeros): Law(FAMILIES[family], ZERO_PARTS[zeros]) for family in FAMILIES for zeros in ZERO_PARTS}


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
            return self.lam, flat, flat
        return flat, (self.mixture.structural - 1) * self.mixture.by_zeta, flat

    def probabilities(self, counts: np.ndarray) -> np.ndarray:
        """P(y = count), with a row for each row and a column for each count."""
        positive = self.mixture.scale[:, None] * np.exp(self.family.log_mass(counts, self.lam[:, None], self.theta))
        return np.where(counts == 0, self.mixture.p_zero[:, None], positive)

    def cumulative(self, count: float) -> np.ndarray:
        """P(y ≤ count)."""
        return 1 - self.mixture.scale * self.family.tail(count, self.lam, self.theta)
