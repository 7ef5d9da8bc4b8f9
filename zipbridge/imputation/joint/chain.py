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
from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.cells import Cells
from zipbridge.imputation.joint.dependence import Dependence
from zipbridge.imputation.joint.groups import Groups, GroupState
from zipbridge.imputation.joint.latent import Gaps, Latent
from zipbridge.imputation.joint.loops.sweeps import draw_observed
from zipbridge.imputation.joint.margin_fit import MarginFit
from zipbridge.imputation.joint.means import LatentMeans
from zipbridge.imputation.joint.regressors import Regressors
from zipbridge.imputation.joint.shrinkage import Room

_UNSEEN_SD = 0.7  # of an effect that no observed count bears on: wide, but short of the absurd
_LOGIT_PER_PROBIT = 1.7
_GATE_SLOPE_SD = 0.5  # tighter than the level's, since a term can separate the zeros completely
_SUPPOSED_SWEEPS = 10  # for the values behind observed counts to forget their old means
_EARLY_SWEEPS = 8  # in which the dependence is far from its posterior, and so is always drawn
_MOST_SKIPPED = 3  # more draws of the dependence, in a series so long for its subjects that they are slow
_SHIFTED_FROM = 12  # times; in a shorter series single draws mix well enough
# Where the chain starts. It forgets these, but the variances also centre the dependence's weak prior.
_FAR_SCORE = 5.0  # beyond this, Φ is too coarse to give the middle of an interval
_COARSE_BELOW = 3  # counts so small that their middle scores vary less than the levels behind them
_LEAST_LASTING, _GATE_LASTING = 0.05, 0.3
_LEAST_SHUT, _MOST_SHUT = 0.15, 0.98  # of the zeros, and of the cells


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

    _fit: MarginFit
    _limits: np.ndarray  # of the level, at each observed count

    def __init__(self, cells: Cells, room: Room, rng: np.random.Generator) -> None:
        """A chain without a gate, not yet warmed up."""
        self.rng, self._sweeps, self.chances = rng, 0, np.ones(cells.y.shape)
        self._room = room
        self.gate: Latent | None = None
        self._take(cells, np.nan_to_num(cells.y), cells.observed)
        scores, lasting, self._noise = _first_levels(self._limits, cells)
        offset = self._fit.latent_offset
        self._calendar = Calendar.of(cells.times, cells.planned).with_patterns(scores - offset, cells.y)
        self.level = Latent(scores, offset, Dependence(self._calendar, lasting, self._noise, True), cells.planned)
        self._set_means()
        self._draw_values()

    def copy(self, rng: np.random.Generator) -> "Chain":
        """A chain that goes on from this state by itself. What no sweep changes is shared."""
        shared = (self.cells, self.gaps, *self._parts, *self._columns, self._calendar, self.margins, self._limits)
        return copy.deepcopy(self, {id(part): part for part in (*shared, self._groups)} | {id(self.rng): rng})

    def add_gate(self) -> None:
        cells, pi = self.cells, self.margins.distribution().mixture.structural.reshape(self.chances.shape)
        shut = ndtri(np.clip(pi, _LEAST_SHUT * np.mean(cells.y[cells.observed] == 0), _MOST_SHUT))
        self._fit.inflated = False
        self._set_margins()
        dependence = Dependence(self._calendar, _GATE_LASTING, 1 - _GATE_LASTING, heavy_tails=False)
        self.gate = Latent(shut, cells.zero_offset / _LOGIT_PER_PROBIT, dependence, cells.planned)
        self.gate.move_mean(shut)
        self.level.residual[cells.y == 0] = 0.0
        self._set_means()
        self._draw_values()

    def advance(self, sweeps: int = 1, interval: int = 2) -> None:
        """The dependence is half of a sweep's cost, and so is drawn only at that interval."""
        subjects, times = self.cells.y.shape
        interval += min(times // subjects, _MOST_SKIPPED)
        for _ in range(sweeps):
            self._sweeps += 1
            due = self._sweeps < _EARLY_SWEEPS or self._sweeps % interval == 0
            self.level.draw_parameters(self._partner(self.gate), due, self.gaps, self.rng)
            if self.gate is not None:
                self.gate.draw_parameters(self._partner(self.level), due, self.gaps, self.rng)
            self._draw_values()

    def refit_margins(self) -> None:
        """To the counts that the levels give now. The levels then move, so that they give the same counts as before."""
        y = self._completed()
        self._fit.refit(y, self.cells.live)
        self._set_margins()
        self._keep_counts(y)

    def adopt(self, cells: Cells) -> None:
        """Go on with other covariates or other gaps in the same panel."""
        y = np.minimum(self._completed(), cells.trials)
        del self._fit, self.margins, self._limits  # a large panel's memory peaks here
        self._take(cells, y, cells.live)
        self._keep_counts(y)
        self._set_means()

    @property
    def correlation(self) -> float:
        """Of the levels of a subject's adjacent times; for subsamples, the share of variance that groups explain."""
        state = self.level.groups
        if not self.cells.subsamples:
            residual = self.level.residual * self.cells.planned
            pairs = np.einsum("it,it->", residual[:, 1:], residual[:, :-1]) / max(self.cells.planned[:, 1:].sum(), 1)
            return float(pairs * self.cells.planned.sum() / np.vdot(residual, residual))
        shared = 0.0 if state is None else float(np.mean(state.groups.times(state.effects) ** 2))
        return shared / (shared + float(np.mean(self.level.residual**2)))

    @property
    def random_terms(self) -> tuple[str, ...]:
        """The count part's terms that are taken as random effects."""
        return tuple(filter(None, self._parts[0].random_terms))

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
        self.margins, self._unseen = self._fit.margins(cells), self._parts[0].unseen_at(cells.count, self.gaps.cells)
        nobody = self._partner(None)
        for latent, part, design in zip(self._latents, self._parts, (cells.count, cells.zero), strict=False):
            latent.mean = latent.mean + latent.means.at(nobody, part.columns(design)) - latent.means.at(nobody)
        if always:
            self._limits = self.margins.limits(self.cells.y)
            for _ in range(_SUPPOSED_SWEEPS):
                self._draw_values()
                if self.gate is not None:
                    self.level.follow(self.gate.subject_deviations)
                    self.gate.follow(self.level.subject_deviations)

    @property
    def _latents(self) -> list[Latent]:
        return [self.level] if self.gate is None else [self.level, self.gate]

    def _take(self, cells: Cells, y: np.ndarray, used: np.ndarray) -> None:
        """Take these data, and fit their margins to the `used` cells of `y`."""
        self.cells, observed = cells, cells.observed
        if not observed.any():
            raise DataError("No observed count has any exposure, so there is nothing to learn from.")
        self.gaps = Gaps.of(cells.planned & ~observed)
        self._groups = Groups(cells.groups) if cells.groups else None
        count = zero = Regressors(cells.count, cells.terms[0], cells, self._room)
        count_columns = zero_columns = count.columns(cells.count)
        if cells.zero is not cells.count:
            zero = Regressors(cells.zero, cells.terms[1], cells, self._room)
            zero_columns = zero.columns(cells.zero)
        self._parts, self._columns = [count, zero], [count_columns, zero_columns]
        self._unseen = count.unseen_at(cells.count, self.gaps.cells)
        self._fit = MarginFit(cells, self._parts, y, used, gated=self.gate is not None)
        self._set_margins()

    def _completed(self) -> np.ndarray:
        """The counts of the level alone: behind a shut gate too."""
        y, hidden = np.fmax(self.cells.y, 0.0), self.gaps.mask & self.cells.live
        if self.gate is not None:
            hidden |= (self.gate.values > 0) & (self.cells.y == 0)
        y[hidden] = self.margins.at(hidden).counts(self.level.values[hidden])
        return y

    def _keep_counts(self, y: np.ndarray) -> None:
        low, high = self._limits.copy()
        imputed = self.cells.live & (y != self.cells.y)
        low[imputed], high[imputed] = self.margins.at(imputed).limits(y[imputed])
        self.level.residual = np.clip(self.level.values, low, high) - self.level.mean
        self.level.offset = self._fit.latent_offset

    def _set_margins(self) -> None:
        self.margins = self._fit.margins()
        self._limits = self.margins.limits(self.cells.y)

    def _set_means(self) -> None:
        priors = (1.0, self._noise), (min(_GATE_SLOPE_SD, 1 / math.sqrt(1 + len(self._parts[1].is_random))), 1.0)
        for latent, part, columns, prior in zip(self._latents, self._parts, self._columns, priors, strict=False):
            latent.means = LatentMeans(part, columns, self._calendar, *prior, getattr(latent, "means", None))
            latent.groups = None if self._groups is None else GroupState(self._groups, latent.groups)

    def _partner(self, other: Latent | None) -> np.ndarray:
        """A lone subsample's deviation would be its own noise, which tells the other process nothing."""
        return np.zeros(len(self.chances)) if other is None or self.cells.subsamples else other.subject_deviations

    def _draw_values(self) -> None:
        level, gate, rng = self.level, self.gate, self.rng
        uniforms = rng.random((len(self._latents), *self.chances.shape))
        draw_observed(self._limits, level.process, (gate or level).process, gate is not None, uniforms, self.chances)
        if self.cells.y.shape[1] >= _SHIFTED_FROM:
            low, high = self._limits
            if gate is not None:
                shut, free = gate.values > 0, np.isinf(high)
                gate.shift(np.where(shut & ~free, 0.0, -np.inf), np.where(shut | free, np.inf, 0.0), self.gaps, rng)
                high = np.where(shut, np.inf, high)
            level.shift(low, high, self.gaps, rng)
        for latent in self._latents:
            latent.draw_gaps(self.gaps, self._sweeps, rng)


def _first_levels(limits: np.ndarray, cells: Cells) -> tuple[np.ndarray, float, float]:
    """Each count's middle score, and its subject's average at a gap; their variance between and within subjects."""
    (low, high), observed = limits, cells.observed
    scores = np.where(low > _FAR_SCORE, low, np.where(high < -_FAR_SCORE, high, ndtri((ndtr(low) + ndtr(high)) / 2)))
    seen = np.maximum(observed.sum(axis=1), 1)
    averages = scores.sum(axis=1) / seen
    deviations = (scores - averages[:, None]) * observed
    unexplained = max(1 - np.var(scores[observed]), 0.0) * np.mean(cells.y[observed] < _COARSE_BELOW)
    within = ((deviations**2).sum() + 0.5) / ((seen - 1).sum() + 1) + unexplained / 2
    between = max(np.var(averages) - within * np.mean(1 / seen), _LEAST_LASTING) + unexplained / 2
    return averages[:, None] + deviations, between, within
