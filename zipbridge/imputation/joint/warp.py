"""A correction to the margins' shape, for counts that are not negative binomial.

The level is z = h(Φ⁻¹(F(y))), where h is rising and linear in pieces. As in Box and Cox (1964), its slopes sₖ
maximise the likelihood of the latent model with the Jacobian,

    Σₖ nₖ·log sₖ − ½·Σᵢ (zᵢ − meanᵢ)'Σᵢ⁻¹(zᵢ − meanᵢ)      nₖ: the number of values in piece k

under a prior that keeps them near 1 and near each other. So a small panel keeps the negative binomial.
"""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

_KNOTS = (0.05, 0.25, 0.5, 0.75, 0.92)  # quantiles among the positive counts
_SLOPE_SD, _BEND_SD = 0.3, 0.12
_FAR = 1e3


class Warp(NamedTuple):
    """h, by its corners."""

    scores: np.ndarray = np.array([-_FAR, _FAR])
    levels: np.ndarray = np.array([-_FAR, _FAR])

    def level_of(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, self.scores, self.levels, -np.inf, np.inf)

    def score_of(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, self.levels, self.scores)

    def refitted(
        self,
        levels: np.ndarray,
        mean: np.ndarray,
        planned: np.ndarray,
        positive: np.ndarray,
        solve: Callable[[np.ndarray], np.ndarray],
    ) -> "Warp":
        """The warp that these levels call for, with their mean and spread kept. `solve` multiplies by each Σᵢ⁻¹."""
        scores = self.score_of(levels)
        if np.count_nonzero(positive) < 20:
            return self
        corners = np.unique([-_FAR, *np.quantile(scores[positive], _KNOTS), _FAR])
        pieces, middle = len(corners) - 1, corners[len(corners) // 2]

        def basis(values: np.ndarray) -> Iterator[np.ndarray]:
            return (np.clip(values, low, high) - np.clip(middle, low, high) for low, high in pairwise(corners))

        columns = np.empty((pieces + 2, *scores.shape))  # filled in place: a large panel's memory peaks here
        for column, values in zip(columns, chain(basis(scores), (1.0, mean)), strict=True):
            column[:] = values * planned
        products = np.array([columns.reshape(len(columns), -1) @ solve(column).ravel() for column in columns])
        # The mean may move and stretch with the levels.
        free, crossed = products[pieces:, pieces:], products[pieces:, :pieces]
        squares = products[:pieces, :pieces] - crossed.T @ np.linalg.pinv(free, 1e-10, hermitian=True) @ crossed
        sizes = -np.diff([np.count_nonzero(planned & (scores >= corner)) for corner in corners[:-1]], append=0)
        bends = np.diff(np.eye(pieces), axis=0)
        penalty = (np.eye(pieces) - 1 / pieces) / _SLOPE_SD**2 + bends.T @ bends / _BEND_SD**2
        slopes = np.ones(pieces)
        for _ in range(6):
            # So may their variance, which is at its best value.
            scaled = squares * sizes.sum() / max(slopes @ squares @ slopes, 1e-12)
            score = sizes / slopes - scaled @ slopes - penalty @ slopes
            step = np.linalg.solve(np.diag(sizes / slopes**2) + scaled + penalty, score)
            slopes = np.maximum(slopes + step, slopes / 2)
            slopes = np.clip(slopes / slopes.mean(), 0.2, 5.0)
        moved, before = np.tensordot(slopes, columns[:pieces], 1)[planned], levels[planned]
        stretch = before.std() / moved.std()
        return Warp(corners, (slopes @ np.array([*basis(corners)]) - moved.mean()) * stretch + before.mean())
