"""How shared times depart from a stationary dependence. The residuals r are stationary after the map

    r₀ = A·r = (I + B)·M·(r − d·mean(r))

- d, which sums to 0, lets large and small subjects follow different courses, as in Tukey's model for
  non-additivity (Mandel 1961). It is normal and mostly smooth.
- M stretches the difference between a repeat and its earlier time by a factor h ≥ 1, and so lets one pair be as
  close as the data show.
- B is lower triangular. Its diagonal gives each time its own spread, and in a short series with many subjects its
  other entries free every correlation, as in an antedependence model (Pourahmadi 1999).

The variances of d, of B's diagonal and of its other entries are learnt. Each part is drawn from its prior times

    |A|ⁿ·exp(−tr(A'PA·own)/2 + p'A·common·A'p/2)      own = Σᵢ αᵢ·rᵢrᵢ'      common = Σᵢ γᵢ·rᵢrᵢ'

with P, p, α and γ as in `dependence`.
"""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.draws import newton_draw, variance_draw

_MOST_FREE_TIMES = 12
_GUESS = np.array([0.04, 0.015, 0.07]) ** 2  # of the variances of B's diagonal, of the rest of B, and of d
_LARGEST_VARIANCE = 0.3**2
_CLOSEST = 100.0


class Density(NamedTuple):
    within: np.ndarray  # P
    pull: np.ndarray  # p
    own: np.ndarray
    common: np.ndarray
    subjects: int

    def after(self, turn: np.ndarray) -> "Density":
        """That of the residuals times `turn`."""
        return self._replace(own=turn @ self.own @ turn.T, common=turn @ self.common @ turn.T)


class Departures:
    """The state of the map, whose `matrix` is A."""

    def __init__(self, calendar: Calendar) -> None:
        subjects, times = len(calendar.sizes), calendar.times.shape[1]
        free = times <= _MOST_FREE_TIMES and subjects >= 5 * times
        self._entries = rows, columns = np.nonzero(np.tri(times) if free else np.eye(times))
        self._diagonal, self._pairs = 1.0 * (rows == columns), (np.ix_(rows, rows), np.ix_(columns, columns))
        self._curves = calendar.centred_curves(30)
        self._groups = np.append(rows != columns, np.full(len(self._curves), 2))
        self._variances, self._repeats = 2 * _GUESS, calendar.repeats
        self._loose, self._stretch = np.eye(times), np.eye(times)
        for time, earlier, closeness in self._repeats:
            self._stretch[time, [time, earlier]] = closeness, 1 - closeness
        self.matrix = self._stretch.copy()

    def draw(self, density: Density, rng: np.random.Generator) -> None:
        courses = self._draw_courses(density, rng)
        turn = np.eye(len(density.pull)) - (courses @ self._curves)[:, None] / len(density.pull)
        if self._repeats:
            self._draw_stretch(density.after(turn), rng)
            turn = self._stretch @ turn
        effects = np.append(self._draw_loose(density.after(turn), rng), courses)
        self._variances = np.minimum(variance_draw(effects, self._groups, _GUESS, rng), _LARGEST_VARIANCE)
        self.matrix = self._loose @ turn

    def _draw_courses(self, density: Density, rng: np.random.Generator) -> np.ndarray:
        """The coefficients of d, which leaves |A| as it is and so has a normal posterior."""
        if not len(self._curves):
            return np.empty(0)
        rest = self._loose @ self._stretch if self._repeats else self._loose
        curves, times = self._curves @ rest.T, len(rest)
        own, common = density.own.sum(axis=1) / times, density.common.sum(axis=1) / times
        weighted, pulled = curves @ density.within, curves @ density.pull
        score = weighted @ (rest @ own) - pulled * (density.pull @ rest @ common)
        information = (weighted @ curves.T * own.sum() - pulled * pulled[:, None] * common.sum()) / times
        information.flat[:: len(score) + 1] += 1 / self._variances[2]
        return newton_draw(score, information, rng)

    def _draw_stretch(self, density: Density, rng: np.random.Generator) -> None:
        """Each h has the log density n·log h − square·h²/2 − linear·h, which is close to a normal one."""
        within, pull, own, common, subjects = density
        for time, earlier, _ in self._repeats:
            column, pulled = self._loose[:, time], pull @ self._loose[:, time]
            by_own, by_common = own[time] - own[earlier], common[time] - common[earlier]
            square = column @ within @ column * (by_own[time] - by_own[earlier])
            square = max(square - pulled**2 * (by_common[time] - by_common[earlier]), 1e-12)
            linear = column @ within @ self._loose @ (self._stretch @ by_own) - square * self._stretch[time, time]
            linear -= pulled * (pull @ self._loose @ (self._stretch @ by_common))
            best = max((math.sqrt(linear**2 + 4 * square * subjects) - linear) / (2 * square), 1e-3)
            drawn = min(max(best + rng.standard_normal() / math.sqrt(square + subjects / best**2), 1.0), _CLOSEST)
            self._stretch[time, [time, earlier]] = drawn, 1 - drawn

    def _draw_loose(self, density: Density, rng: np.random.Generator) -> np.ndarray:
        """Set I + B, and return B's entries."""
        within, pull, own, common, subjects = density
        entries, (rows, columns), diagonal = self._entries, self._pairs, self._diagonal
        values, outer = self._loose[entries] - diagonal, pull[:, None] * pull
        prior, volume = 1 / self._variances[self._groups[: len(values)]], diagonal / self._loose.diagonal()[entries[0]]
        score = (outer @ self._loose @ common - within @ self._loose @ own)[entries] + subjects * volume
        information = within[rows] * own[columns] - outer[rows] * common[columns]
        information.flat[:: len(values) + 1] += subjects * volume**2 + prior
        # B's diagonal keeps its average of 0, since the overall spread is the dependence's own.
        information += 1e3 * subjects * diagonal * diagonal[:, None]
        score -= prior * values + 1e3 * subjects * diagonal * (diagonal @ values)
        values = np.clip(values + newton_draw(score, information, rng), -0.7, 2.0)
        self._loose[entries] = values + diagonal
        return values
