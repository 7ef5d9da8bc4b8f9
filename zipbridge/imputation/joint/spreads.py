"""Heavy tails. Each subject's variance is multiplied by

    sᵢ² ~ ν / χ²(ν)

so that its values are multivariate t (Pinheiro, Liu and Wu 2001). ν says how far subjects differ, and is learnt.
"""

import numpy as np
from scipy.special import gammaln

_DEGREES = np.array([4.0, 6.0, 10.0, 16.0, 30.0, 60.0, 200.0])
_LOG_PRIOR = np.log([1, 1, 1, 1, 2, 4, 20])  # subjects are alike until the data say otherwise


class Spreads:
    def __init__(self, sizes: np.ndarray) -> None:
        """`sizes` is the number of values that each subject has."""
        distinct, subjects = np.unique(sizes, return_counts=True)
        half = _DEGREES[:, None] / 2
        self._sizes = sizes
        self._constants = (
            _LOG_PRIOR + (gammaln(half + distinct / 2) - gammaln(half) - distinct / 2 * np.log(half)) @ subjects
        )

    def draw(self, squares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each 1/s², given the subject's sum of squared standardised values."""
        logs = np.log(1 + squares / _DEGREES[:, None])
        fit = self._constants - (_DEGREES * logs.sum(axis=1) + logs @ self._sizes) / 2
        nu = _DEGREES[(fit + rng.gumbel(size=len(fit))).argmax()]
        return 2 * rng.standard_gamma((nu + self._sizes) / 2) / (nu + squares)
