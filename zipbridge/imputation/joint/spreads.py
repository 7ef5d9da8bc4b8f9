"""How much each subject scatters around its own level. Subject i's variance is multiplied by

    sᵢ² ~ exp(κ·levelᵢ) · ν / χ²(ν)

so its values are multivariate t (Pinheiro, Liu and Wu 2001). κ lets large subjects be steadier or wilder than small
ones, and ν says how far subjects differ beyond that. Both are learnt. With one value for each subject and no κ, the
same gives the lasting effects their heavy tails.
"""

import math

import numpy as np
from scipy.special import gammaln

_DEGREES = np.array([4.0, 6.0, 10.0, 16.0, 30.0, 60.0, 200.0])
_LOG_PRIOR = np.log([1, 1, 1, 1, 2, 4, 20])  # subjects are alike until the data say otherwise
_SLOPE_SD = 0.25


class Spreads:
    def __init__(self, sizes: np.ndarray) -> None:
        self._sizes, self._degrees, self._slope = sizes, 30.0, 0.0
        distinct, subjects = np.unique(sizes, return_counts=True)
        half = _DEGREES[:, None] / 2
        self._constants = (
            _LOG_PRIOR + (gammaln(half + distinct / 2) - gammaln(half) - distinct / 2 * np.log(half)) @ subjects
        )

    def draw(self, squares: np.ndarray, levels: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """Each 1/s², given the subject's sum of squared standardised residuals and its level. With none, κ is 0."""
        sizes, relative = self._sizes, squares
        if levels is not None:
            levels = levels - levels.mean()
            levels = np.clip(levels / math.sqrt(levels @ levels / len(levels) + 0.1), -3, 3)
            relative = squares * np.exp(-self._slope * levels)
        logs = np.log(1 + relative / _DEGREES[:, None])
        fit = self._constants - (_DEGREES * logs.sum(axis=1) + logs @ sizes) / 2
        self._degrees = nu = _DEGREES[(fit + rng.gumbel(size=len(fit))).argmax()]
        if levels is None:
            return 2 * rng.standard_gamma((nu + sizes) / 2) / (nu + squares)

        score = levels @ ((nu + sizes) * relative / (nu + relative) - sizes) / 2 - self._slope / _SLOPE_SD**2
        information = levels**2 @ (sizes * nu / (sizes + nu + 2)) / 2 + _SLOPE_SD**-2
        self._slope += min(max(score / information + rng.standard_normal() / math.sqrt(information), -0.5), 0.5)
        return 2 * rng.standard_gamma((nu + sizes) / 2) / (nu * np.exp(self._slope * levels) + squares)
