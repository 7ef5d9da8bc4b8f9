"""How shared times depart from a stationary dependence. The residuals r are stationary after the map

    r₀ = (I + B)·M·r

M stretches the difference between a repeat and its earlier time by a factor h ≥ 1, and so lets one pair be as
close as the data show. B is lower triangular. Its diagonal gives each time its own spread, and in a short series
with many subjects its other entries free every correlation, as in an antedependence model (Pourahmadi 1999). Each
of the two sets of entries is normal around 0, with a variance that is learnt.
"""

import math

import numpy as np

from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.draws import newton_draw, variance_draw

_MOST_FREE_TIMES = 12
_GUESS = np.array([0.03, 0.015]) ** 2  # of the variance on the diagonal and under it
_CLOSEST = 100.0


class Departures:
    """The state of the map, whose `matrix` is (I + B)·M."""

    def __init__(self, calendar: Calendar) -> None:
        subjects, times = len(calendar.sizes), calendar.times.shape[1]
        free = times <= _MOST_FREE_TIMES and subjects >= 5 * times
        self._rows, self._columns = np.nonzero(np.tri(times) if free else np.eye(times))
        self._groups = (self._rows != self._columns).astype(np.intp)
        self._pairs = np.ix_(self._rows, self._rows), np.ix_(self._columns, self._columns)
        self._variances, self._repeats = 9 * _GUESS, calendar.repeats
        self._loose, self._stretch = np.eye(times), np.eye(times)
        for time, earlier, closeness in self._repeats:
            self._stretch[time, [time, earlier]] = closeness, 1 - closeness
        self.matrix = self._stretch.copy()

    def draw(
        self,
        within: np.ndarray,
        pull: np.ndarray,
        own: np.ndarray,
        common: np.ndarray,
        subjects: int,
        rng: np.random.Generator,
    ) -> None:
        """Draw from the density |A|ⁿ·exp(−tr(A'PA·own)/2 + p'A·common·A'p/2) of the matrix A, times its prior."""
        for time, earlier, _ in self._repeats:
            column, difference = self._loose[:, time], np.zeros(len(own))
            difference[[time, earlier]] = 1, -1
            by_own, by_common, pulled = own @ difference, common @ difference, pull @ column
            square = column @ within @ column * (difference @ by_own) - pulled**2 * (difference @ by_common)
            now = self._stretch[time, time]
            linear = column @ within @ self.matrix @ by_own - pulled * (pull @ self.matrix @ by_common) - square * now
            best = (math.sqrt(linear**2 + 4 * square * subjects) - linear) / (2 * square)
            drawn = min(max(best + rng.standard_normal() / math.sqrt(square + subjects / best**2), 1.0), _CLOSEST)
            self._stretch[time, [time, earlier]] = drawn, 1 - drawn
            self.matrix = self._loose @ self._stretch
        if self._repeats:
            own, common = (self._stretch @ moments @ self._stretch.T for moments in (own, common))

        entries, (rows, columns), diagonal = (self._rows, self._columns), self._pairs, 1 - self._groups
        values, prior = self._loose[entries], 1 / self._variances[self._groups]
        outer, volume = pull[:, None] * pull, diagonal / self._loose.diagonal()[self._rows]
        score = (outer @ self._loose @ common - within @ self._loose @ own)[entries] + subjects * volume
        information = within[rows] * own[columns] - outer[rows] * common[columns]
        information.flat[:: len(values) + 1] += subjects * volume**2 + prior
        # The diagonal keeps its average of 1, since the overall spread is the dependence's own.
        information += 1e3 * subjects * diagonal * diagonal[:, None]
        score -= prior * (values - diagonal) + 1e3 * subjects * diagonal * (diagonal @ (values - 1))
        values = values + newton_draw(score, information, rng)
        self._loose[entries] = values = np.where(diagonal, np.clip(values, 0.3, 3.0), values)
        self._variances = np.minimum(variance_draw(values - diagonal, self._groups, _GUESS, rng), 0.3**2)
        self.matrix = self._loose @ self._stretch if self._repeats else self._loose
