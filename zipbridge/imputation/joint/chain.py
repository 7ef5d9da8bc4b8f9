"""The Markov chain: data augmentation for counts as intervals of normal values (Albert and Chib 1993).

A sweep draws, each given the rest:

1. the means and the dependence of the level and of the gate;
2. the latent values behind each observed count, within the limits that it sets;
3. the latent values at the gaps.

Now and then the margins are refitted to the completed counts. Without a gate, structural zeros are a subject's
lowest levels. With one they follow a process of their own. `start` chooses between the two.
"""

import copy
import math

import numpy as np
from scipy.special import ndtr, ndtri

from zipbridge.errors import DataError
from zipbridge.imputation.joint.bounded import BoundedFit
from zipbridge.imputation.joint.calendar import Calendar, find_period, find_repeats
from zipbridge.imputation.joint.cells import Cells
from zipbridge.imputation.joint.dependence import OwnTimes, SharedTimes
from zipbridge.imputation.joint.groups import Groups, GroupState
from zipbridge.imputation.joint.latent import Gaps, Latent
from zipbridge.imputation.joint.loops.sweeps import draw_observed
from zipbridge.imputation.joint.margin_fit import MarginFit
from zipbridge.imputation.joint.means import Means, Prior
from zipbridge.imputation.joint.terms import Terms

_UNSEEN_SD = 0.7  # of an effect that no observed count bears on, in latent standard deviations
_LOGIT_PER_PROBIT = 1.7
_SUPPOSED_SWEEPS = 10
_SHIFTED_FROM = 12  # times; in a shorter series single draws mix well enough


class Chain:
    """A state of the chain.

    Attributes:
        cells: The data.
        gaps: Its planned cells without an observed count.
        margins: Each cell's distribution.
        level: The process that the margins turn into counts.
        gate: The process that gives a structural zero where it is positive, or None.
        chances: The probability of each observed count given all other latent values, at the last sweep.
    """

    _terms: tuple[Terms, Terms]  # of the count and the zero part
    _limits: np.ndarray

    def __init__(self, cells: Cells, rng: np.random.Generator) -> None:
        """A chain without a gate, not yet warmed up."""
        self.rng, self._turn, self.chances = rng, 0, np.ones(cells.y.shape)
        self._take(cells)
        calendar = Calendar.of(cells.times, cells.planned)
        self._fit = (MarginFit if cells.trials is None else BoundedFit)(cells, *self._terms, calendar)
        self._set_margins()

        # Start from each count's middle score, and from its subject's average at a gap.
        observed, seen = cells.observed, np.maximum(cells.observed.sum(axis=1), 1)
        low, high = self._limits
        scores = np.where(low > 5, low, np.where(high < -5, high, ndtri((ndtr(low) + ndtr(high)) / 2)))
        averages = scores.sum(axis=1) / seen
        deviations = (scores - averages[:, None]) * observed
        if calendar.shared:
            calendar = calendar._replace(
                period=find_period(deviations, observed), repeats=find_repeats(scores, cells.y)
            )
        # Small counts are coarse, so their middle scores vary less than the levels behind them.
        unexplained = max(1 - np.var(scores[observed]), 0.0) * np.mean(cells.y[observed] < 3)
        self._noise = ((deviations**2).sum() + 0.5) / ((seen - 1).sum() + 1) + unexplained / 2
        lasting = max(np.var(averages) - self._noise * np.mean(1 / seen), 0.05) + unexplained / 2
        self._calendar = calendar
        self.level = self._latent(averages[:, None] + deviations, 0.0, lasting, self._noise, spreads=True)
        self.gate: Latent | None = None
        self._set_means()

    def copy(self, rng: np.random.Generator) -> "Chain":
        """A chain that goes on from this state by itself. The data and the terms are shared."""
        shared = (self.cells, self.gaps, self._terms, *self._columns, self._calendar, self.margins, self._limits)
        kept = {id(part): part for part in (*shared, *self._terms, self._groups)} | {id(self.rng): rng}
        return copy.deepcopy(self, kept)

    def add_gate(self) -> None:
        cells = self.cells
        shut = ndtri(np.clip(self.margins.pi, 0.15 * np.mean(cells.y[cells.observed] == 0), 0.98))
        self._fit.inflated = False
        self._set_margins()
        self.gate = self._latent(shut, cells.zero_offset / _LOGIT_PER_PROBIT, 0.3, 0.7, spreads=False)
        self.gate.move_mean(shut)
        self.level.residual[cells.y == 0] = 0.0
        self._set_means()

    def warm_up(self, rounds: int, sweeps: int) -> None:
        """Advance, and refit the margins after each round. Later refits are averaged, so that they settle."""
        for _ in range(2):
            self._draw_values()
        for done in range(rounds):
            self.refit_margins(sweeps, 1 / max(done, 1))

    def advance(self, sweeps: int = 1) -> None:
        subjects, times = self.cells.y.shape
        for _ in range(sweeps):
            self._turn += 1
            # The dependence costs most, above all in a long series.
            due = self._turn < 12 or self._turn % (2 + min(times // (2 * subjects), 3)) == 0
            self.level.draw_parameters(self._partner(self.gate), due, self.gaps, self.rng)
            if self.gate is not None:
                self.gate.draw_parameters(self._partner(self.level), due, self.gaps, self.rng)
            self._draw_values()

    def refit_margins(self, sweeps: int, share: float = 1.0) -> None:
        """Advance, and move the margins that share of the way to their fit to the counts of those sweeps.

        The levels move too, so that they give the same counts as before.
        """
        completions = []
        for _ in range(sweeps):
            self.advance()
            y, hidden, values = np.fmax(self.cells.y, 0.0), self.gaps.mask & self.cells.live, self.level.values
            if self.gate is not None:
                hidden |= (self.gate.values > 0) & (self.cells.y == 0)
            where = np.nonzero(hidden)
            y[where] = self.margins.counts(values[where], where)
            completions.append(y)
        before = self._fit.warp
        self._fit.warp = before.refitted(
            values, self.level.mean, self.cells.planned, y > 0, self.level.dependence.solve
        )
        values = self._fit.warp.level_of(before.score_of(values))
        self._fit.refit(completions, self.cells.live, share=share)
        completions.clear()
        self._set_margins()
        low, high = self._limits.copy()
        low[where], high[where] = self.margins.at(where).limits(y[where])
        self.level.residual = np.clip(values, low, high) - self.level.mean
        self._set_means()

    def adopt(self, cells: Cells) -> None:
        """Go on with other covariates or other gaps in the same panel."""
        self._take(cells)
        self._fit.adopt(cells, *self._terms)
        self._set_margins()
        self._set_means()
        self._draw_values()
        self.advance()
        self.refit_margins(3)

    @property
    def correlation(self) -> float:
        """Of the levels of a subject's adjacent times; for subsamples, the share of variance that groups explain."""
        if not self.cells.subsamples:
            return self.level.dependence.adjacent_correlation
        state = self.level.groups
        shared = 0.0 if state is None else float(np.mean(state.groups.times(state.effects) ** 2))
        return shared / (shared + float(np.mean(self.level.residual**2)))

    def scores(self) -> np.ndarray:
        """The level at each gap, or minus infinity where it gives a count of 0 whatever the margin."""
        where = self.gaps.cells
        scores = self.level.mean[where] + self.level.residual[where] + self.unseen_effects()
        if self.gate is not None:
            scores[self.gate.mean[where] + self.gate.residual[where] > 0] = -np.inf
        return np.where(self.cells.live[where], scores, -np.inf)

    def unseen_effects(self) -> np.ndarray | float:
        """A draw, for each gap, of the formula's effects that no observed count bears on."""
        return _UNSEEN_SD * self.rng.standard_normal(len(self._unseen)) @ self._unseen if len(self._unseen) else 0.0

    def suppose(self, cells: Cells, always: bool) -> None:
        """Give the subjects other covariates, and keep the parameters. The chain cannot advance after this.

        Each subject keeps its residuals; or, if it is supposed `always` to have had them, its observed counts.
        """
        self.margins, self._unseen = self._fit.margins(cells), self._unseen_at(cells)
        for latent, terms, design in zip((self.level, self.gate), self._terms, (cells.count, cells.zero), strict=True):
            if latent is not None:
                nobody = self._partner(None)
                latent.mean = latent.mean + latent.means.at(nobody, terms.columns(design)) - latent.means.at(nobody)
        if not always:
            return
        self._limits = self.margins.limits(self.cells.y)
        for _ in range(_SUPPOSED_SWEEPS):
            self._draw_values()
            if self.gate is not None:
                self.level.follow(self.gate.standing)
                self.gate.follow(self.level.standing)

    def _take(self, cells: Cells) -> None:
        self.cells, observed = cells, cells.observed
        if not observed.any():
            raise DataError("No observed count has any exposure, so there is nothing to learn from.")
        self.gaps = Gaps.of(cells.planned & ~observed)
        self._groups = Groups(cells.groups) if cells.groups else None
        layout = cells.live, observed, len(cells.times) == 1, cells.subsamples
        count = Terms(cells.count, *layout)
        zero = count if cells.zero is cells.count else Terms(cells.zero, *layout)
        self._terms = count, zero
        self._columns = [count.columns(cells.count)]
        self._columns.append(self._columns[0] if zero is count else zero.columns(cells.zero))
        self._unseen = self._unseen_at(cells)

    def _unseen_at(self, cells: Cells) -> np.ndarray:
        count = self._terms[0]
        return np.empty(0) if count.many.any() else count.unseen_at(cells.count, self.gaps.cells)

    def _latent(
        self, values: np.ndarray, offset: np.ndarray | float, lasting: float, varying: float, spreads: bool
    ) -> Latent:
        kind = SharedTimes if self._calendar.shared else OwnTimes
        return Latent(values, offset, kind(self._calendar, lasting, varying, spreads), self.cells.planned)

    def _set_margins(self) -> None:
        self.margins = self._fit.margins()
        self._limits = self.margins.limits(self.cells.y)

    def _set_means(self) -> None:
        path = self._fit.times.covariance
        # The margins hold an estimate of each time's effect, so the level must be as free to correct it.
        least = self._fit.slope**2 * path.diagonal().mean()
        priors = (
            Prior(1.0, path, least, self._noise),
            Prior(min(0.5, 1 / math.sqrt(1 + self._terms[1].sizes.sum())), path, 0.0, 1.0),
        )
        for latent, terms, columns, prior in zip(
            (self.level, self.gate), self._terms, self._columns, priors, strict=True
        ):
            if latent is not None:
                latent.means = Means(terms, columns, self._calendar, prior, getattr(latent, "means", None))
                latent.groups = None if self._groups is None else GroupState(self._groups, latent.groups)

    def _partner(self, other: Latent | None) -> np.ndarray:
        """A lone subsample's standing would be its own noise, which tells the other process nothing."""
        return np.zeros(len(self.chances)) if other is None or self.cells.subsamples else other.standing

    def _draw_values(self) -> None:
        level, gate, rng = self.level, self.gate, self.rng
        uniforms = rng.random((1 + (gate is not None), *self.chances.shape))
        draw_observed(self._limits, level.process, (gate or level).process, gate is not None, uniforms, self.chances)
        if self.cells.y.shape[1] >= _SHIFTED_FROM:
            low, high = self._limits
            if gate is not None:
                shut, free = gate.values > 0, np.isinf(high)
                gate.shift(np.where(shut & ~free, 0.0, -np.inf), np.where(shut | free, np.inf, 0.0), self.gaps, rng)
                high = np.where(shut, np.inf, high)
            level.shift(low, high, self.gaps, rng)
        for latent in (level,) if gate is None else (level, gate):
            latent.draw_gaps(self.gaps, self._turn, rng)
