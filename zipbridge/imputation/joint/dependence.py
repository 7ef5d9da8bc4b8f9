"""The covariance of a subject's latent residuals: a lasting effect, and its own variation around that.

    Σᵢ = hᵢ²·w₀·11' + sᵢ²·R      R = Σₖ wₖ·Kₖ      each log wₖ is normal around its first guess

The Kₖ are the `calendar`'s shapes, at the subject's real times. The hᵢ and the sᵢ are `spreads`, which let a few
subjects lie far from the rest or vary more. With P = R⁻¹ and its row sums p = P·1,

    Σᵢ⁻¹ = αᵢ·P − γᵢ·pp'      αᵢ = 1/sᵢ²      γᵢ = αᵢ² / (1/(hᵢ²·w₀) + αᵢ·1'p)

so subjects who share their times share one inverse.
"""

from collections.abc import Iterator

import numpy as np

from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.parameter_draws import newton_draw
from zipbridge.imputation.joint.spreads import Spreads

_LOG_WEIGHT_SD = 3.0  # so that a shape which the data do not ask for can all but vanish
# A Newton draw is exact only for a normal posterior, so it is kept short.
_DAMPING, _REACH = 1.0, 0.8  # added to the information on each log weight; and as in `newton_draw`
_MOST_LOST, _MOST_GAINED = 0.8, 3.0  # by a weight in one step, as shares of it
_WIDEST_LOG_RATIO = 14.0  # of two weights, which keeps R invertible
_BATCH, _MOST_KEPT = 500_000, 4_000_000  # entries of P that are worked on at once, and whose shapes are kept in memory
_ENOUGH_CALENDARS = 100  # of a batch, to give its average information


class Dependence:
    """Subjects are worked on in batches with the same number of visits, so that padding costs nothing.

    Attributes:
        within, sums, places, alpha, gamma: As in `loops.sweeps.Process`.
    """

    def __init__(self, calendar: Calendar, lasting: float, varying: float, heavy_tails: bool) -> None:
        """`lasting` and `varying` are guesses of the variances."""
        self._calendar, sizes = calendar, calendar.sizes
        self._spreads = (Spreads(sizes), Spreads(np.ones(len(sizes)))) if heavy_tails else None
        self.alpha, self._nearness = np.ones((2, len(sizes)))  # 1/s² and 1/h²
        self.places, self._batches = _layout(calendar)
        self.within, self.sums = np.empty((sizes[: len(calendar.times)] ** 2).sum()), np.zeros(calendar.times.shape)
        self._kept: dict[int, np.ndarray] = {}
        self._guess = np.log([lasting, *varying * calendar.first_weights()])
        self._log_weights = self._guess.copy()
        self._invert()

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Σᵢ⁻¹ times each subject's row."""
        return (
            self.alpha[:, None] * self._times_within(values)
            - (self.gamma * self._summed(values))[..., None] * self.sums
        )

    def crossed(self, factors: np.ndarray, which: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Σᵢ x'Σᵢ⁻¹x between the columns x that are each a subject's factors[which[k]] times curves[k]."""
        if not self._calendar.shared:  # every curve is then 1
            return factors[which] * self._lasting_precision @ factors[which].T
        own, common = ((factors * weight @ factors.T)[which][:, which] for weight in (self.alpha, self.gamma))
        summed = self._summed(curves)
        return own * (self._times_within(curves) @ curves.T) - common * summed * summed[:, None]

    def draw(self, residuals: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the weights with the lasting effects integrated out, then those effects, then the spreads."""
        weights = np.exp(self._log_weights)
        score, information = self._weight_derivatives(residuals, weights[0])
        score = weights * score - (self._log_weights - self._guess) / _LOG_WEIGHT_SD**2
        information = information * weights * weights[:, None] + (_LOG_WEIGHT_SD**-2 + _DAMPING) * np.eye(len(score))
        # The likelihood is nearly normal in the weights themselves, so the step is taken on their own scale.
        step = newton_draw(score, information, rng, _REACH)
        self._log_weights += np.log1p(np.clip(step, -_MOST_LOST, _MOST_GAINED))
        self._log_weights = np.maximum(self._log_weights, self._log_weights.max() - _WIDEST_LOG_RATIO)
        self._invert()
        squares, summed = np.einsum("it,it->i", self._times_within(residuals), residuals), self._summed(residuals)
        factor = self._draw_scale(self.alpha @ squares - self.gamma @ summed**2, rng)
        if self._spreads is not None:
            variances, summed = self.gamma / self.alpha**2, summed / factor
            effects = variances * self.alpha * summed + np.sqrt(variances) * rng.standard_normal(len(summed))
            squares = np.maximum(squares / factor + effects * (effects * self._total - 2 * summed), 0.0)
            self.alpha = self._spreads[0].draw(squares, rng)
            self._nearness = self._spreads[1].draw(effects**2 * np.exp(-self._log_weights[0]), rng)
            self._set_gamma()

    def _draw_scale(self, squares: float, rng: np.random.Generator) -> float:
        """Multiply all the weights by one factor. Their sum is well known even where each alone is not."""
        half, prior = self._calendar.sizes.sum() / 2, len(self._guess) / _LOG_WEIGHT_SD**2
        alone = np.log(max(squares, 1e-12) / 2 / rng.standard_gamma(half))
        change = (half * alone + prior * (self._guess - self._log_weights).mean()) / (half + prior)
        self._log_weights += change
        self.within *= np.exp(-change)
        self.sums *= np.exp(-change)
        self._set_gamma()
        return float(np.exp(change))

    def _weight_derivatives(self, residuals: np.ndarray, lasting: float) -> tuple[np.ndarray, np.ndarray]:
        """The score ½·Σᵢ (aᵢ'Daᵢ − tr(Σᵢ⁻¹D)), with aᵢ = Σᵢ⁻¹rᵢ and D = ∂Σᵢ/∂w; and the information where s = 1."""
        solved, alpha, count = self.solve(residuals), self.alpha[:, None], len(self._guess)
        score, information = np.zeros(count), np.zeros((count, count))
        score[0] = (np.einsum("it->i", solved) ** 2 - self._lasting_precision) @ (1 / self._nearness)
        scaled = np.stack([solved / np.sqrt(alpha), self.sums * np.sqrt(self.gamma[:, None] / alpha)], axis=1)
        for rows, within, shapes in self._each():
            own = scaled[rows, :, : within.shape[1]].reshape(len(within), -1, within.shape[1])
            members, some = own.shape[1] // 2, slice(None, None, 1 + len(within) // _ENOUGH_CALENDARS)
            score[1:] += shapes.reshape(len(shapes), -1) @ (own.swapaxes(1, 2) @ own - members * within).ravel()
            information += members * len(within) * _information(within[some], shapes[:, some], lasting)
        return score / 2, information

    @property
    def _lasting_precision(self) -> np.ndarray:
        """1'Σᵢ⁻¹1."""
        return self._total * (self.alpha - self.gamma * self._total)

    def _set_gamma(self) -> None:
        self._total = self.sums.sum(axis=1)
        self.gamma = self.alpha**2 / (self._nearness * np.exp(-self._log_weights[0]) + self.alpha * self._total)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return values @ self.sums[0] if self._calendar.shared else (values * self.sums).sum(axis=-1)

    def _invert(self) -> None:
        for rows, within, shapes in self._each():
            combined = np.exp(self._log_weights[1:]) @ shapes.reshape(len(shapes), -1)
            within[:] = np.linalg.inv(combined.reshape(within.shape))
            self.sums[rows, : within.shape[1]] = within.sum(axis=2)
        self._set_gamma()

    def _times_within(self, values: np.ndarray) -> np.ndarray:
        if self._calendar.shared:
            return values @ self.within.reshape(values.shape[-1], -1)
        stack = values.reshape(-1, *self.sums.shape)
        found = np.zeros(stack.shape)
        for rows, entries, size in self._batches:
            within = self.within[entries].reshape(-1, size, size)
            found[:, rows, :size] = (stack[:, rows, :size].swapaxes(0, 1) @ within).swapaxes(0, 1)
        return found.reshape(values.shape)

    def _each(self) -> Iterator[tuple[np.ndarray | slice, np.ndarray, np.ndarray]]:
        """Each batch's subjects, a view of its calendars' P, and their shapes."""
        for rows, entries, size in self._batches:
            if (shapes := self._kept.get(entries.start)) is None:
                shapes = self._calendar.shapes(self._calendar.times[rows, :size])
                if self._calendar.shared or len(self.within) <= _MOST_KEPT:
                    self._kept[entries.start] = shapes
            yield rows, self.within[entries].reshape(-1, size, size), shapes


def _layout(calendar: Calendar) -> tuple[np.ndarray, list[tuple[np.ndarray | slice, slice, int]]]:
    """The `places`; and for each batch its subjects, its entries of `within`, and its number of visits."""
    sizes = calendar.sizes
    if calendar.shared:
        size = calendar.times.shape[1]
        return np.tile(np.array([0, 0, size]), (len(sizes), 1)), [(slice(None), slice(0, size**2), size)]
    order, starts = np.argsort(sizes, kind="stable"), np.empty_like(sizes)
    starts[order] = np.cumsum(sizes[order] ** 2) - sizes[order] ** 2
    batches: list[tuple[np.ndarray | slice, slice, int]] = []
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        for rows in np.array_split(alike, min(1 + len(alike) * size**2 // _BATCH, len(alike))):
            batches.append((rows, slice(starts[rows[0]], starts[rows[-1]] + size**2), size))
    return np.column_stack([np.arange(len(sizes)), starts, sizes]), batches


def _information(within: np.ndarray, shapes: np.ndarray, lasting: float) -> np.ndarray:
    """½·tr(Σ⁻¹Kₖ·Σ⁻¹Kₗ), averaged over some calendars, with the lasting effect's shape first."""
    sums = within.sum(axis=2, keepdims=True)
    precision = within - sums * sums.swapaxes(1, 2) / (1 / lasting + sums.sum(axis=1, keepdims=True))
    products = np.empty((len(shapes) + 1, *within.shape))
    products[0], products[1], products[2:] = precision.sum(axis=2, keepdims=True), precision, precision @ shapes[1:]
    flat = products.reshape(len(products), -1)
    return flat @ products.swapaxes(2, 3).reshape(flat.shape).T / (2 * len(within))
