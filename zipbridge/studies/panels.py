"""Simulated panels in the paper's design: three treatments, a time trend, a constant π, a Gaussian copula."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri, pdtr

from zipbridge.errors import DataError, check_choice, check_whole
from zipbridge.formula.design import Design
from zipbridge.limits import MAX_COUNT, MAX_GRID_CELLS, MAX_TIMES
from zipbridge.studies.loss import MECHANISMS, check_share

BETA = (1.0, -0.5, 0.5, 0.1)  # the paper gives no time slope: 0.1 is zipbridge's choice
CORRELATIONS = ("ar1", "exchangeable")
TERMS = ("count_(Intercept)", "count_treatmentB", "count_treatmentC", "count_time", "zero_(Intercept)")


@dataclass(frozen=True)
class Scenario:
    n: int  # subjects in each treatment
    times: int
    pi: float
    correlation: str
    alpha: float
    loss: float
    mechanism: str = "random"
    beta: tuple[float, ...] = BETA

    def __post_init__(self) -> None:
        check_whole("n", self.n, 2)
        check_whole("times", self.times, 2)
        check_choice("correlation", self.correlation, CORRELATIONS)
        check_choice("mechanism", self.mechanism, MECHANISMS)
        if self.times > MAX_TIMES or 3 * self.n * self.times > MAX_GRID_CELLS:
            raise DataError(f"A panel may have {MAX_TIMES:,} times and {MAX_GRID_CELLS:,} cells. Lower n or times.")
        if not 0 < self.pi < 1:
            raise DataError(f"pi must lie between 0 and 1, not {self.pi!r}.")
        if not 0 <= self.alpha < 1:
            raise DataError(f"alpha must be at least 0 and under 1, not {self.alpha!r}.")
        if len(self.beta) != 4:
            raise DataError("beta must be four numbers: the intercept, treatments B and C, and the time slope.")
        if not self.log_rates.max() < math.log(MAX_COUNT / 2):
            raise DataError(f"beta and times give mean counts above {MAX_COUNT // 2:,}. Lower the time slope.")
        if self.loss:
            check_share(self.loss)
            self.hide(np.zeros((self.times, 2)), np.random.default_rng(0))  # a loss out of reach fails here

    @property
    def truth(self) -> np.ndarray:
        return np.array([*self.beta, math.log(self.pi / (1 - self.pi))])

    @property
    def log_rates(self) -> np.ndarray:
        """log(λ) by time and treatment."""
        intercept, b, c, slope = self.beta
        return intercept + np.array([0.0, b, c]) + slope * np.arange(1, self.times + 1)[:, None]

    @cached_property
    def design(self) -> Design:
        """``y ~ treatment + time | 1``, by time and subject."""
        treatment, time = np.meshgrid(np.repeat(np.arange(3), self.n), np.arange(1.0, self.times + 1))
        ones = np.ones(time.shape)
        return Design(np.array([ones, treatment == 1, treatment == 2, time]), ones[None], 0 * ones, 0 * ones)

    def counts(self, rng: np.random.Generator) -> np.ndarray:
        """Zero-inflated Poisson counts whose latent normal values have the scenario's correlation."""
        latent = (self._root @ rng.standard_normal((self.times, 3 * self.n))).reshape(-1, self.n)
        counts = [cuts.searchsorted(values) for cuts, values in zip(self._cuts, latent, strict=True)]
        return np.array(counts, dtype=float).reshape(self.times, -1)

    def hide(self, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return MECHANISMS[self.mechanism](counts, self.loss, rng)

    @cached_property
    def _root(self) -> np.ndarray:
        lags = np.abs(np.subtract.outer(np.arange(self.times), np.arange(self.times)))
        return np.linalg.cholesky(self.alpha ** (lags if self.correlation == "ar1" else np.minimum(lags, 1.0)))

    @cached_property
    def _cuts(self) -> list[np.ndarray]:
        """For each time and treatment, the latent values at which the count steps up."""
        rates = np.exp(self.log_rates).ravel()
        cdfs = (pdtr(np.arange(int(lam + 10 * math.sqrt(lam)) + 20), lam) for lam in rates)
        return [ndtri(np.minimum(self.pi + (1 - self.pi) * cdf, 1.0)) for cdf in cdfs]


def simulate_panel(
    *,
    n: int = 50,
    times: int = 5,
    pi: float = 0.3,
    correlation: str = "ar1",
    alpha: float = 0.5,
    loss: float = 0.0,
    mechanism: str = "random",
    beta: tuple[float, ...] = BETA,
    seed: int = 1,
) -> pd.DataFrame:
    """One panel of the paper's design, as a long table: subject, treatment, time, y and y_complete.

    Args:
        n: Subjects in each of the treatments A, B and C.
        times: Measurements of each subject.
        pi: The probability of a structural zero.
        correlation: ``"ar1"`` or ``"exchangeable"``.
        alpha: The correlation of the latent normal values; that of the counts is somewhat lower.
        loss: The share of ``y`` that is missing.
        mechanism: ``"random"``, or ``"dropout"`` that is likelier after a high count.
        beta: log(λ) = beta[0] + beta[1]·B + beta[2]·C + beta[3]·time.
        seed: Fixes the draw.

    Example:
        >>> print(zb.simulate_panel(n=10, loss=0.2).head())
    """
    check_whole("seed", seed, 0)
    scenario, rng = (
        Scenario(n, times, pi, correlation, alpha, loss, mechanism, tuple(beta)),
        np.random.default_rng(seed),
    )
    counts = scenario.counts(rng)
    seen = np.where(scenario.hide(counts, rng), np.nan, counts) if loss else counts
    return pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, 3 * n + 1), times),
            "treatment": pd.Categorical(np.repeat(["A", "B", "C"], n * times)),
            "time": np.tile(np.arange(1, times + 1), 3 * n),
            "y": pd.array(seen.T.ravel(), dtype="Int64"),
            "y_complete": counts.T.ravel().astype("int64"),
        }
    )
