"""The largest count that may be imputed. Where little was observed, the model alone would allow absurd ones."""

from typing import NamedTuple

import numpy as np

from zipbridge.imputation.joint.cells import Cells

# These are far beyond what real panels show, so that they cut off only the absurd.
_TIMES_THE_PANELS, _TIMES_ITS_OWN = 3.0, 5.0  # largest count
_DOUBT = 30.0  # a subject with n observed counts may have 30/n times its own largest more
_ROOM = 5.0  # added to the panel's limit, and twice to a subject's, since small counts vary most
_ORDINARY = 0.25  # a subject's largest is taken as at least this quantile of the positive counts, even after only zeros
_LARGEST_LOG = 20.0  # of a ratio of exposures or of rates


class Ceilings(NamedTuple):
    overall: float  # scaled up where a gap has more exposure than any observed count
    own: np.ndarray  # a row for each subject
    observed: np.ndarray
    log_trials: np.ndarray | float

    @classmethod
    def of(cls, cells: Cells) -> "Ceilings":
        y, observed = np.fmax(cells.y, 0.0), cells.observed
        log_trials = np.log(cells.trials) if np.isfinite(cells.trials).all() else 0.0
        exposure, seen = cells.count_offset + log_trials, observed.sum(axis=1)
        more_exposure = np.exp(min(exposure[cells.live].max() - exposure[observed].max(), _LARGEST_LOG))
        ordinary = np.quantile(y[y > 0], _ORDINARY) if y.any() else 0.0
        own = (_TIMES_ITS_OWN + _DOUBT / np.maximum(seen, 1)) * np.maximum(y.max(axis=1), ordinary)
        overall = (_TIMES_THE_PANELS * y.max() + _ROOM) * more_exposure
        return cls(overall, np.where(seen > 0, own, np.inf)[:, None], observed, log_trials)

    def largest(self, eta: np.ndarray, fitted_eta: np.ndarray) -> np.ndarray:
        """A subject's own limit is scaled up where its margin is higher than at any of its observed counts."""
        highest = np.where(self.observed, fitted_eta + self.log_trials, -np.inf).max(axis=1, keepdims=True)
        higher = np.exp(np.clip(eta + self.log_trials - highest, 0.0, _LARGEST_LOG))
        return np.minimum(2 * _ROOM + self.own * higher, self.overall)
