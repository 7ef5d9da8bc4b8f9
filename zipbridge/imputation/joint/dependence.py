"""The covariance of a subject's latent residuals: a lasting effect, and its own variation around that.

    Σᵢ = hᵢ²·w₀·11' + sᵢ²·R      R = Σₖ wₖ·Kₖ      log wₖ ~ N(its first guess, 3²)

The Kₖ are the `calendar`'s shapes, at the subject's real times; `spreads` gives the sᵢ, and the hᵢ that let
a few subjects lie far from the rest. With P = R⁻¹ and p = P·1,

    Σᵢ⁻¹ = αᵢ·P − γᵢ·pp'      αᵢ = 1/sᵢ²      γᵢ = αᵢ² / (1/(hᵢ²·w₀) + αᵢ·1'p)

so subjects who share their times share one inverse. For them all this holds after the map of `departures`.
"""

from collections.abc import Iterator

import numpy as np

from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.departures import Density, Departures
from zipbridge.imputation.joint.draws import newton_draw
from zipbridge.imputation.joint.spreads import Spreads

_LOG_WEIGHT_SD = 3.0
_BATCH = 500_000  # entries of P that are worked on at once


class Dependence:
    """What shared and own times have in common.

    Attributes:
        within, pull, places, alpha, gamma: As in `loops.sweeps.Process`.
    """

    within: np.ndarray
    pull: np.ndarray
    places: np.ndarray
    _total: np.ndarray  # 1'p, for each calendar

    def __init__(self, calendar: Calendar, lasting: float, varying: float, spreads: bool) -> None:
        self._calendar, self._spreads = calendar, Spreads(calendar.sizes) if spreads else None
        self._tails, self._nearness = Spreads(np.ones(len(calendar.sizes))), np.ones(len(calendar.sizes))  # 1/h²
        self._adjacent = np.append(1.0, calendar.shapes(np.array([[0.0, 1.0]]))[:, 0, 0, 1])
        shapes = len(self._adjacent) - 1
        self._guess = np.log([lasting, varying / 2, *[varying / 2 / max(shapes - 1, 1)] * (shapes - 1)])
        self._log_weights = self._guess.copy()
        self.alpha = np.ones(len(calendar.sizes))
        self._invert()
        self._set_gamma()

    @property
    def adjacent_correlation(self) -> float:
        """Of a typical subject's residuals one step apart."""
        weights = np.exp(self._log_weights)
        return float(weights @ self._adjacent / weights.sum())

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Σᵢ⁻¹ times each subject's row."""
        return (
            self.alpha[:, None] * self._times_within(values)
            - (self.gamma * self._pulled(values))[..., None] * self.pull
        )

    def draw(self, residuals: np.ndarray, levels: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the weights with the lasting effects integrated out, then those effects, then the spreads."""
        weights = np.exp(self._log_weights)
        score, information = self._weight_derivatives(residuals, weights, rng)
        score = weights * score - (self._log_weights - self._guess) / _LOG_WEIGHT_SD**2
        information *= weights * weights[:, None]
        information.flat[:: len(weights) + 1] += _LOG_WEIGHT_SD**-2 + 0.5  # the addition keeps steps short
        # The likelihood is nearly normal in the weights themselves, so the step is taken on their own scale.
        step = newton_draw(score, information, rng, 0.8)
        self._log_weights += np.log1p(step / max(-step.min() / 0.8, step.max() / 3, 1.0))
        self._log_weights = np.maximum(self._log_weights, self._log_weights.max() - 14)
        self._invert()
        self._set_gamma()
        squares, pulled = np.einsum("it,it->i", self._times_within(residuals), residuals), self._pulled(residuals)
        factor = self._draw_scale(self.alpha @ squares - self.gamma @ pulled**2, rng)
        if self._spreads is not None:
            variances, pulled = self.gamma / self.alpha**2, pulled / factor
            effects = variances * self.alpha * pulled + np.sqrt(variances) * rng.standard_normal(len(pulled))
            squares = np.maximum(squares / factor + effects * (effects * self._total - 2 * pulled), 0.0)
            self.alpha = self._spreads.draw(squares, levels + effects, rng)
            self._nearness = self._tails.draw(effects**2 * np.exp(-self._log_weights[0]), None, rng)
            self._set_gamma()

    def crossed(self, factors: np.ndarray, which: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Σᵢ x'Σᵢ⁻¹x between the columns x that are each a subject's factors[which[k]] times curves[k]."""
        raise NotImplementedError

    def _draw_scale(self, squares: float, rng: np.random.Generator) -> float:
        """Multiply all the weights by one factor. Their sum is well known even where each alone is not."""
        half, prior = self._calendar.sizes.sum() / 2, len(self._guess) / _LOG_WEIGHT_SD**2
        alone = np.log(max(squares, 1e-12) / 2 / rng.standard_gamma(half))
        change = (half * alone + prior * (self._guess - self._log_weights).mean()) / (half + prior)
        factor = float(np.exp(change))
        self._log_weights += change
        for array in self._inverses():
            array /= factor
        self._total = self._total / factor
        self._set_gamma()
        return factor

    def _lasting_score(self, solved: np.ndarray) -> float:
        excess = np.einsum("it->i", solved) ** 2 - self._total * (self.alpha - self.gamma * self._total)
        return float(excess @ (1 / self._nearness))

    def _inverses(self) -> list[np.ndarray]:
        return [self.within, self.pull]

    def _set_gamma(self) -> None:
        self.gamma = self.alpha**2 / (self._nearness * np.exp(-self._log_weights[0]) + self.alpha * self._total)

    def _pulled(self, values: np.ndarray) -> np.ndarray:
        return values @ self.pull[0] if len(self.pull) == 1 else (values * self.pull).sum(axis=-1)

    def _invert(self) -> None:
        raise NotImplementedError

    def _times_within(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _weight_derivatives(
        self, residuals: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The score ½·Σᵢ (aᵢ'Daᵢ − tr(Σᵢ⁻¹D)), with aᵢ = Σᵢ⁻¹rᵢ and D = ∂Σᵢ/∂w; and the information where s = 1."""
        raise NotImplementedError


def _information(within: np.ndarray, shapes: np.ndarray, lasting: float) -> np.ndarray:
    """½·tr(Σ⁻¹Kₖ·Σ⁻¹Kₗ), averaged over some calendars, with the lasting effect's shape first."""
    pull = within.sum(axis=2, keepdims=True)
    precision = within - pull * pull.swapaxes(1, 2) / (1 / lasting + pull.sum(axis=1, keepdims=True))
    products = np.empty((len(shapes) + 1, *within.shape))
    products[0], products[1], products[2:] = precision.sum(axis=2, keepdims=True), precision, precision @ shapes[1:]
    flat = products.reshape(len(products), -1)
    return flat @ products.swapaxes(2, 3).reshape(flat.shape).T / (2 * len(within))


class SharedTimes(Dependence):
    def __init__(self, calendar: Calendar, lasting: float, varying: float, spreads: bool) -> None:
        self._shapes, self._departures = calendar.shapes(calendar.times), Departures(calendar)
        self._flat_shapes, self._turn = self._shapes.reshape(len(self._shapes), -1), 0
        self.places = np.tile(np.array([0, 0, calendar.times.shape[1]]), (len(calendar.sizes), 1))
        super().__init__(calendar, lasting, varying, spreads)

    def crossed(self, factors: np.ndarray, which: np.ndarray, curves: np.ndarray) -> np.ndarray:
        own, common = ((factors * weight @ factors.T)[which][:, which] for weight in (self.alpha, self.gamma))
        pulled = curves @ self.pull[0]
        return own * (curves @ self._matrix @ curves.T) - common * pulled * pulled[:, None]

    def _invert(self) -> None:
        turn = self._departures.matrix
        self._stationary = np.linalg.inv((np.exp(self._log_weights[1:]) @ self._flat_shapes).reshape(turn.shape))
        pull = self._stationary.sum(axis=1)
        self.within, self.pull = (turn.T @ self._stationary @ turn).ravel(), (pull @ turn)[None]
        self._total = pull.sum()

    @property
    def _matrix(self) -> np.ndarray:
        return self.within.reshape(self._stationary.shape)

    def _inverses(self) -> list[np.ndarray]:
        return [self.within, self.pull, self._stationary]

    def _times_within(self, values: np.ndarray) -> np.ndarray:
        return values @ self._matrix

    def _weight_derivatives(
        self, residuals: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        within, pull, alpha, gamma = self._stationary, self._stationary.sum(axis=1), self.alpha, self.gamma
        self._turn += 1
        if self._turn % 2 or self._calendar.repeats:  # they cost half of the whole draw, and otherwise mix well
            own, common = (residuals.T * weight @ residuals for weight in (alpha, gamma))
            self._departures.draw(Density(within, pull, own, common, len(alpha)), rng)
        stationary = residuals @ self._departures.matrix.T
        solved = alpha[:, None] * (stationary @ within) - (gamma * (stationary @ pull))[:, None] * pull
        excess = solved.T / alpha @ solved + (gamma / alpha).sum() * pull[:, None] * pull - len(alpha) * within
        score = np.append(self._lasting_score(solved), self._flat_shapes @ excess.ravel()) / 2
        return score, len(alpha) * _information(within[None], self._shapes, weights[0])


class OwnTimes(Dependence):
    """Subjects are worked on in batches with the same number of visits, so that padding costs nothing."""

    def __init__(self, calendar: Calendar, lasting: float, varying: float, spreads: bool) -> None:
        sizes, order = calendar.sizes, np.argsort(calendar.sizes, kind="stable")
        starts = np.empty_like(sizes)
        starts[order] = np.cumsum(sizes[order] ** 2) - sizes[order] ** 2
        self.places = np.column_stack([np.arange(len(sizes)), starts, sizes])
        self.within, self.pull = np.empty((sizes**2).sum()), np.zeros(calendar.times.shape)
        self._batches = [
            batch
            for size in np.unique(sizes[sizes > 0])
            for alike in [np.flatnonzero(sizes == size)]
            for batch in np.array_split(alike, min(1 + len(alike) * size**2 // _BATCH, len(alike)))
        ]
        self._kept: dict[int, np.ndarray] = {}
        super().__init__(calendar, lasting, varying, spreads)

    def crossed(self, factors: np.ndarray, which: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Here every curve is 1."""
        return factors[which] * (self._total * (self.alpha - self.gamma * self._total)) @ factors[which].T

    def _each(self) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
        """Each batch's subjects, their number of visits, and a view of their P."""
        for batch in self._batches:
            _, start, size = self.places[batch[0]]
            yield batch, size, self.within[start : start + len(batch) * size**2].reshape(-1, size, size)

    def _shapes_of(self, batch: np.ndarray, size: int) -> np.ndarray:
        if (shapes := self._kept.get(batch[0])) is None:
            shapes = self._calendar.shapes(self._calendar.times[batch, :size])
            if len(self.within) <= 8 * _BATCH:
                self._kept[batch[0]] = shapes
        return shapes

    def _invert(self) -> None:
        for batch, size, within in self._each():
            within[:] = np.linalg.inv(np.tensordot(np.exp(self._log_weights[1:]), self._shapes_of(batch, size), 1))
            self.pull[batch, :size] = within.sum(axis=2)
        self._total = self.pull.sum(axis=1)

    def _times_within(self, values: np.ndarray) -> np.ndarray:
        stack = values.reshape(-1, *self.pull.shape)
        found = np.zeros(stack.shape)
        for batch, size, within in self._each():
            found[:, batch, :size] = (stack[:, batch, :size].swapaxes(0, 1) @ within).swapaxes(0, 1)
        return found.reshape(values.shape)

    def _weight_derivatives(
        self, residuals: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        solved, alpha, gamma = self.solve(residuals), self.alpha, self.gamma
        score, information = np.zeros(len(weights)), np.zeros((len(weights), len(weights)))
        score[0] = self._lasting_score(solved)
        scaled = np.stack([solved / np.sqrt(alpha)[:, None], self.pull * np.sqrt(gamma / alpha)[:, None]], axis=2)
        for batch, size, within in self._each():
            shapes, own = self._shapes_of(batch, size), scaled[batch, :size]
            score[1:] += shapes.reshape(len(shapes), -1) @ (own @ own.swapaxes(1, 2) - within).ravel()
            some = slice(None, None, 1 + len(batch) // 100)
            information += len(batch) * _information(within[some], shapes[:, some], weights[0])
        return score / 2, information
