"""The largest count that may be imputed. Where little was observed, the model alone would allow absurd ones.

No value exceeds three times the panel's largest count plus 5, scaled up for a larger exposure. For a subject with n
observed counts, none exceeds 10 + (5 + 30/n) times its own largest, scaled up where its margin is higher than at any
of those counts. Its own largest is taken as at least the lower quartile of the panel's positive counts, so that a
run of zeros leaves room for an ordinary one.
"""

from typing import NamedTuple

import numpy as np

from zipbridge.imputation.joint.cells import Cells
from zipbridge.limits import MAX_COUNT


class Ceilings(NamedTuple):
    overall: float
    own: np.ndarray  # by subject
    highest_rate: np.ndarray  # by subject: the largest λ of its observed cells

    @classmethod
    def of(cls, cells: Cells, lam: np.ndarray) -> "Ceilings":
        y, observed, offset = np.fmax(cells.y, 0.0), cells.observed, cells.count_offset
        more_exposure = np.exp(min(offset[cells.live].max() - offset[observed].max(), 20.0))
        ordinary, seen = np.quantile(y[y > 0], 0.25) if y.any() else 0.0, observed.sum(axis=1)
        own = np.where(seen > 0, (5 + 30 / np.maximum(seen, 1)) * np.maximum(y.max(axis=1), ordinary), MAX_COUNT)
        return cls((3 * y.max() + 5) * more_exposure, own, np.maximum((lam * observed).max(axis=1), 1e-100))

    def at(self, subjects: np.ndarray, lam: np.ndarray, delta: float | np.ndarray) -> np.ndarray:
        """For cells of these subjects whose λ, with `delta` added to its logarithm, is `lam`."""
        own = 10 + self.own[subjects] * np.maximum(lam / self.highest_rate[subjects], 1.0)
        return np.minimum(np.ceil(np.minimum(own, self.overall * np.exp(np.maximum(delta, 0.0)))), MAX_COUNT)
