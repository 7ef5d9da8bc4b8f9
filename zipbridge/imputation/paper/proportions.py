"""Step 1's candidates for a proportion: 0, the nodes of a quadrature rule, and 1.

The nodes are the tanh-sinh rule's (Takahasi and Mori 1974), which suits a density that is infinite at an end:

    y = c logistic(π sinh t)        t = a multiple of the spacing

Here c is the limit above which a value is censored, and the candidate 1 stands for all of those. Since the candidates
cover every value, a missing cell's weighted scores sum to zero, and step 1 is the fit to the observed cells.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

_FIRST, _LAST = -6, 3  # of t: the nodes then reach from 1e-275 to within 1e-13 of the limit
_SPACINGS = 2.0 ** -np.arange(3, 9)
_LOST = 1e-8  # of a cell's total weight, for a spacing to be fine enough


def weigh(densities: Callable[[np.ndarray], np.ndarray], limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The candidates, and their weights with a row for each cell."""
    for spacing in _SPACINGS:
        t = np.arange(_FIRST, _LAST + spacing / 2, spacing)
        logits = np.pi * np.sinh(t)
        nodes = limit * expit(logits)
        widths = spacing * np.pi * np.cosh(t) * nodes * expit(-logits)
        candidates = np.concatenate([[0.0], nodes, [1.0]])
        weights = densities(candidates) * np.concatenate([[1.0], widths, [1.0]])
        if (np.abs(weights.sum(axis=1) - 1) < _LOST).all():
            break
    return candidates, weights
