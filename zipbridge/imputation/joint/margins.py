"""The margins F: zero-inflated negative binomial distributions (Lambert 1992), one for each cell.

    P(0) = π + (1 − π)·f(0)      P(y) = (1 − π)·f(y), y > 0      f has the mean λ and the variance λ + λ²/θ

A count y arises where the level lies between h(Φ⁻¹(F(y − 1))) and h(Φ⁻¹(F(y))), with h the `warp`. Where zeros are
far scarcer than f allows, the rest of them count as 1. `margin_fit` gives λ, π and θ.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zipbridge.imputation.joint.ceilings import Ceilings
from zipbridge.imputation.joint.loops.counts import score_limits, scores_to_counts
from zipbridge.imputation.joint.warp import Warp


class Margins(NamedTuple):
    """Each cell's distribution."""

    lam: np.ndarray
    pi: np.ndarray
    theta: float
    ceilings: Ceilings
    warp: Warp
    kept_zeros: float  # the share of f's zeros that are not counted as 1

    def at(self, cells: tuple[np.ndarray, ...]) -> "Margins":
        return self._replace(lam=self.lam[cells], pi=self.pi[cells])

    def limits(self, y: np.ndarray) -> np.ndarray:
        """The levels between which each count arises; infinite for a missing one."""
        limits = np.empty((2, y.size))
        score_limits(y.ravel(), self.lam.ravel(), self.theta, self.pi.ravel(), limits)
        if self.kept_zeros < 1:
            limits[0, y.ravel() == 1] = ndtri(self.kept_zeros * ndtr(limits[0, y.ravel() == 1]))
            limits[1, y.ravel() == 0] = ndtri(self.kept_zeros * ndtr(limits[1, y.ravel() == 0]))
        return self.warp.level_of(limits).reshape(2, *y.shape)

    def counts(self, levels: np.ndarray, cells: tuple[np.ndarray, ...], delta: float | np.ndarray = 0.0) -> np.ndarray:
        """The counts that one level, or a row of levels, gives in each of these cells, with `delta` added to log λ."""
        scores, lam = self.warp.score_of(levels), self.lam[cells] * np.exp(delta)
        counts = np.array(scores if scores.ndim == 2 else scores[:, None], order="C")
        scores_to_counts(counts, lam, self.theta, self.pi[cells], self.ceilings.at(cells[0], lam, delta))
        if self.kept_zeros < 1:
            at_zero = np.maximum(self.kept_zeros * (self.theta / (self.theta + lam)) ** self.theta, 1e-300)
            counts = np.maximum(counts, scores.reshape(counts.shape) > ndtri(at_zero)[:, None])
        return counts.reshape(scores.shape)
