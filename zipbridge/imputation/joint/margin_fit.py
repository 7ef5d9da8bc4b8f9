"""The margins' regression. It sets the scale on which covariates, exposure and times multiply a count.

    log λ = offset + xβ + τ(time)      logit π = offset + wγ      (for τ see `time_effects`)

It is refitted now and then, by penalised likelihood on the completed counts. The latent means and variances are
free, so those carry most of the uncertainty. In a model with a gate, π is 0 here.
"""

import math

import numpy as np
from scipy.special import pdtr

from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.ceilings import Ceilings
from zipbridge.imputation.joint.cells import Cells
from zipbridge.imputation.joint.likelihood import Likelihood, likelihood
from zipbridge.imputation.joint.margins import Margins
from zipbridge.imputation.joint.terms import Terms
from zipbridge.imputation.joint.time_effects import TimeEffects
from zipbridge.imputation.joint.warp import Warp

# Priors, as a mean and a standard deviation. That of π lets it vanish.
_LOGIT_PI = (-6.0, 4.0)
_LOG_THETA = (3.0, 2.5)
_COUNT_SLOPE_SD = 2.0


class MarginFit:
    """The margins' parameters, and their fitting.

    Attributes:
        inflated: Whether π may be above 0.
        times: τ.
        warp: The correction of their shape, which the chain sets.
        slope: About how far a cell's normal score moves with its log λ.
    """

    _fits_times = True

    def __init__(self, cells: Cells, count: Terms, zero: Terms, calendar: Calendar) -> None:
        self.inflated, self.slope, self.warp = bool((cells.y == 0).any()), 1.0, Warp()
        self._kept_zeros = 1.0
        self.times, self._has_times = (
            TimeEffects(calendar),
            self._fits_times and calendar.shared and cells.y.shape[1] > 1,
        )
        self._params, self._columns = np.empty(0), list[np.ndarray]()
        self.adopt(cells, count, zero)
        self.refit([np.nan_to_num(cells.y)], cells.observed, rounds=3)

    def adopt(self, cells: Cells, count: Terms, zero: Terms) -> None:
        """Take other covariates or other gaps, starting from the nearest parameters to the present ones."""
        before = self._predictors(self._params, self._columns) if len(self._params) else None
        self._cells, self._terms = cells, (count, zero)
        self._time_terms = count.columns(cells.count).by_time[: 0 if count.many[1] else None]
        # τ stands for the count's terms of time alone.
        self._kinds = ~count.many & [True, not self._fits_times, True], ~zero.many
        self._columns = self._columns_of(cells)
        ends = np.cumsum([0, *map(len, self._columns)])
        self._parts = [slice(*ends[part : part + 2]) for part in range(3)]

        observed, typical = cells.observed, self._typical()
        self._centre, self._penalty = np.zeros(ends[-1]), np.zeros((ends[-1], ends[-1]))
        self._centre[ends[:3]] = typical, _LOGIT_PI[0] - cells.zero_offset.mean(), _LOG_THETA[0]
        sds = np.repeat([_COUNT_SLOPE_SD, min(1.0, 2 / len(self._columns[1]) ** 0.5), 1.0], np.diff(ends))
        sds[ends[:3]] = 4.0, _LOGIT_PI[1], _LOG_THETA[1]
        for terms, kinds, part in zip(self._terms, self._kinds, self._parts, strict=False):
            # What no observed count bears on stays at the average, or it would wander with the imputations.
            unseen, slopes = terms.unseen[:, np.repeat(kinds, terms.sizes)], slice(part.start + 1, part.stop)
            self._penalty[slopes, slopes] = 100 * observed.size * unseen.T @ unseen
        self._penalty += np.diag(sds**-2)
        if before is None:
            self._params = self._centre.copy()
            self._params[ends[1:3]] += -1.0 - _LOGIT_PI[0], -_LOG_THETA[0]
        else:
            live = cells.live.ravel()
            fits = [
                np.linalg.solve(columns * live @ columns.T + 1e-6 * np.eye(len(columns)), columns @ (old * live))
                for columns, old in zip(self._columns, before, strict=False)
            ]
            self._params = np.concatenate([*fits, self._params[-1:]])

    def margins(self, cells: Cells | None = None) -> Margins:
        """Those of the fitted cells, or of the same cells with other covariates."""
        columns = self._columns if cells is None else self._columns_of(cells)
        lam, pi, theta = self._rates(self._params, self._cells if cells is None else cells, columns)
        shape = self._cells.y.shape
        own = lam if cells is None else self._rates(self._params, self._cells, self._columns)[0]
        ceilings = Ceilings.of(self._cells, own.reshape(shape))
        return Margins(lam.reshape(shape), pi.reshape(shape), theta, ceilings, self.warp, self._kept_zeros)

    def refit(self, completions: list[np.ndarray], used: np.ndarray, rounds: int = 1, share: float = 1.0) -> None:
        """Move that share of the way to the fit to the `used` cells: of all completions for τ, else of the last."""
        params, time_effects = self._params, self.times.values
        for _ in range(rounds):
            if self._has_times:
                self._compare_times(completions, used)
            found = self._climb(completions[-1].ravel(), used.ravel().astype(float))
        self.slope = math.sqrt(max(found.information[0, 0], 0.0) / used.sum())
        self._params = params + share * (self._params - params)
        self.times.values = time_effects + share * (self.times.values - time_effects)
        self._kept_zeros = self._share_of_zeros_found()

    def _typical(self) -> float:
        """The intercept of log λ without covariates."""
        y, observed, offset = self._cells.y, self._cells.observed, self._cells.count_offset
        return math.log((np.nansum(y) + 0.5) / np.exp(offset[observed] - offset.max()).sum()) - offset.max()

    def _likelihood(self, y: np.ndarray, weights: np.ndarray, params: np.ndarray) -> Likelihood:
        return likelihood(y, weights, *self._rates(params, self._cells, self._columns), self._columns)

    def _share_of_zeros_found(self) -> float:
        """Under 1 where there are far fewer zeros than f gives, as when only presences were recorded."""
        lam, _, theta = self._rates(self._params, self._cells, self._columns)
        expected = ((theta / (theta + lam[self._cells.observed.ravel()])) ** theta).sum()
        found = np.count_nonzero(self._cells.y == 0)
        return (found + 0.05) / expected if found < expected / 4 and pdtr(found, expected) < 0.05 else 1.0

    def _columns_of(self, cells: Cells) -> list[np.ndarray]:
        count, zero = self._terms
        columns = count.written_out(cells.count, self._kinds[0])
        alike = zero is count and not count.sizes[1]
        return [columns, columns if alike else zero.written_out(cells.zero, self._kinds[1]), columns[:1]]

    def _predictors(self, params: np.ndarray, columns: list[np.ndarray]) -> list[np.ndarray]:
        return [params[part] @ block for part, block in zip(self._parts, columns[:2], strict=False)]

    def _rates(
        self, params: np.ndarray, cells: Cells, columns: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, float]:
        eta, zeta = self._predictors(params, columns)
        lam = np.exp(np.clip(eta + (cells.count_offset + self.times.values).ravel(), -25, 16))
        odds = np.exp(np.minimum(zeta + cells.zero_offset.ravel(), 12)) if self.inflated else np.zeros(len(lam))
        return lam, odds / (1 + odds), math.exp(min(max(params[-1], -6), 11))

    def _climb(self, y: np.ndarray, weights: np.ndarray) -> Likelihood:
        """Fisher scoring in β, γ and log θ, with steps halved until they gain."""

        def at(params: np.ndarray) -> tuple[float, Likelihood]:
            found = self._likelihood(y, weights, params)
            return found.value - 0.5 * (params - self._centre) @ self._penalty @ (params - self._centre), found

        value, found = at(self._params)
        for _ in range(12):
            score = found.score - self._penalty @ (self._params - self._centre)
            information = found.information + self._penalty
            # The squared score may fall short of what the other entries imply.
            crossed = np.linalg.solve(information[:-1, :-1], information[-1, :-1]) @ information[-1, :-1]
            information[-1, -1] = max(information[-1, -1], 1.05 * crossed + self._penalty[-1, -1])
            step = np.linalg.solve(information, score)
            if step @ score < 0.2:
                break
            step /= max(np.abs(step).max() / 2, 1.0)
            for _ in range(6):
                tried, there = at(self._params + step)
                if tried > value:
                    break
                step /= 2
            else:
                break
            self._params, value, found = self._params + step, tried, there
        return found

    def _compare_times(self, completions: list[np.ndarray], used: np.ndarray) -> None:
        lam, pi, theta = self._rates(self._params, self._cells, self._columns)
        lam, pi = lam.reshape(used.shape), pi.reshape(used.shape)
        at_zero = (1 - pi) * (theta / (theta + lam)) ** theta + 1e-300
        # A zero counts by the chance that it is not a structural one.
        counted = np.sum([np.where(y > 0, 1.0, at_zero / (pi + at_zero)) for y in completions], axis=0)
        seen = self._cells.observed.sum(axis=0) / np.maximum(used.sum(axis=0), 1)
        y = np.sum(completions, axis=0) / counted
        self.times.refit(y, lam, used * counted / len(completions), seen, self._time_terms)
