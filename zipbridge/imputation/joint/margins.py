"""The margins F: for each cell, a `Law` at its own linear predictors, and any pile at its ceiling n.

    F(y) = (1 − ω)·P(Y ≤ y) for y < n

A count y arises where the level lies between Φ⁻¹(F(y − 1)) and Φ⁻¹(F(y)). `margin_fit` gives the parameters.
"""

from typing import Any, NamedTuple

import numpy as np

from zipbridge.imputation.joint.loops.counts import Laws, loops_of
from zipbridge.limits import MAX_COUNT
from zipbridge.model.law import Distribution, Law

_BY_CELL = ("eta", "zeta", "trials", "largest")


class Margins(NamedTuple):
    law: Law
    eta: np.ndarray
    zeta: np.ndarray
    trials: np.ndarray  # infinite where there is no ceiling
    largest: np.ndarray  # that may be imputed
    theta: float
    omega: float
    step: float  # as in `Cells`

    def at(self, cells: Any) -> "Margins":
        return self._replace(**{name: getattr(self, name)[cells] for name in _BY_CELL})

    def but(self, cells: np.ndarray, other: "Margins") -> "Margins":
        """With the other's margins at the cells that are marked."""
        return self._replace(**{name: np.where(cells, getattr(other, name), getattr(self, name)) for name in _BY_CELL})

    def distribution(self, delta: float | np.ndarray = 0.0) -> Distribution:
        return self.law.at((self.eta + delta).ravel(), self.zeta.ravel(), self.theta, self.trials.ravel())

    def limits(self, y: np.ndarray) -> np.ndarray:
        """The levels between which each count arises; infinite for a missing one."""
        limits = np.empty((2, y.size))
        loops_of(self.law.family.tails)[0](self._laws(), y.ravel(), limits)
        return limits.reshape(2, *y.shape)

    def counts(self, levels: np.ndarray, delta: float | np.ndarray = 0.0) -> np.ndarray:
        """The counts that one level, or a rising row of levels, gives in each cell, with `delta` added to η."""
        counts = np.array(levels if levels.ndim == 2 else levels[:, None], float, order="C")
        largest = np.minimum(np.ceil(self.largest * np.exp(np.maximum(delta, 0.0))), MAX_COUNT)
        loops_of(self.law.family.tails)[1](self._laws(delta), counts, np.minimum(largest, self.trials))
        return counts.reshape(levels.shape)

    def as_recorded(self, counts: np.ndarray) -> np.ndarray:
        """In the grid's own terms. Dividing gives 0.35 exactly as it is written, where multiplying would not."""
        return counts / round(1 / self.step)

    def _laws(self, delta: float | np.ndarray = 0.0) -> Laws:
        found = self.distribution(delta)
        return Laws(found.lam, found.mixture.scale, self.trials.ravel(), self.theta, self.omega, self.step)
