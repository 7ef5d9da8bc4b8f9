"""The joint model's single fill: each missing cell's predictive distribution, and its median as the value."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zipbridge.imputation.baselines import modes
from zipbridge.imputation.grid import Filled, Grid, Note
from zipbridge.imputation.joint.cells import content_order
from zipbridge.imputation.joint.chain import Chain
from zipbridge.imputation.joint.margins import Margins
from zipbridge.imputation.joint.shrinkage import OF_ONE_FILL
from zipbridge.imputation.joint.start import ROUND, affordable, warm_chain, warm_up

EXTRAS = ("mean", "mode", "p_zero", "low", "high")
_QUANTILES = np.array([0.025, 0.5, 0.975])
_SWEEPS, _DRAWS_PER_SWEEP = 100, 4  # a median of 400 draws is good to a twentieth of their spread
_FORECAST_SWEEPS, _FORECASTS_PER_SWEEP = 12, 12  # the self-check averages over cells, so fewer will do
_BATCH = 5_000  # cells, to save memory
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread most evenly over the unit interval


class Prediction(NamedTuple):
    filled: Filled
    extras: dict[str, np.ndarray]  # grids of the predictive mean, mode, P(0) and 95% interval
    forecaster: "Forecaster | None"  # None if there was no gap


class Forecaster(NamedTuple):
    """A warm chain, which can go on to predict counts that are hidden from it."""

    chain: Chain
    order: np.ndarray  # the grid's subjects, as the chain has them
    imputed: np.ndarray  # its values for the grid's gaps, taken as missing at random: a row for each imputation

    def forecast(self, hidden: np.ndarray) -> np.ndarray:
        """Sorted draws for these observed cells of the grid, a row for each. The chain forgets them for good."""
        chain, unknown = self.chain, hidden.T[self.order]
        chain.adopt(chain.cells._replace(y=np.where(unknown, np.nan, chain.cells.y)))
        chain.advance(ROUND // 2)
        warm_up(chain, 1)
        chosen = np.flatnonzero(unknown[chain.gaps.cells])
        subjects, times = (index[chosen] for index in chain.gaps.cells)
        scores = predictive_scores(chain, _FORECAST_SWEEPS, _FORECASTS_PER_SWEEP, chosen)
        draws = chain.margins.as_recorded(chain.margins.at((subjects, times)).counts(scores))
        return draws[np.lexsort([self.order[subjects], times])]


def predictive_scores(chain: Chain, sweeps: int, each: int, chosen: np.ndarray) -> np.ndarray:
    """Sorted draws of `Chain.scores` at the chosen gaps.

    Each sweep gives evenly spaced quantiles of a gap's conditional distribution, which vary less than random draws.
    """
    sweeps = affordable(sweeps, chain.cells)
    scores: np.ndarray = np.empty((len(chosen), sweeps, each), np.float32)
    for sweep in range(sweeps):
        chain.advance()
        places = ((np.arange(each) + (0.5 + sweep * _GOLDEN) % 1) / each)[None]
        if chain.gate is not None:
            centre, spread = chain.gate.moments[:, chosen, None]
            shut = ndtr(centre / spread)
            places = np.maximum(places - shut, 0.0) / np.maximum(1 - shut, 1e-12)
        centre, spread = chain.level.moments
        scores[:, sweep] = (centre + chain.unseen_effects())[chosen, None] + spread[chosen, None] * ndtri(places)
    scores = scores.reshape(len(chosen), sweeps * each)
    scores.sort(axis=1)
    return scores


def fill(grid: Grid, rng: np.random.Generator) -> Prediction:
    """A gap with no exposure is filled with 0."""
    gaps = grid.gaps
    filled = Filled.start(np.where(gaps, 0.0, grid.y))
    extras = {name: np.zeros(grid.y.shape) for name in EXTRAS}
    if not gaps.any():
        return Prediction(filled, extras, None)
    order = content_order(grid)
    chain = warm_chain(grid, order, OF_ONE_FILL, rng)
    subjects, times = chain.gaps.cells
    chosen = np.flatnonzero(chain.cells.live[chain.gaps.cells])
    scores = predictive_scores(chain, _SWEEPS, _DRAWS_PER_SWEEP, chosen)
    targets = [filled.values, filled.pi, filled.lam, *extras.values()]
    for first in range(0, len(chosen), _BATCH):
        batch = chosen[first : first + _BATCH]
        summaries = _summaries(chain.margins.at((subjects[batch], times[batch])), scores[first : first + _BATCH])
        for target, summary in zip(targets, summaries, strict=True):
            target[times[batch], order[subjects[batch]]] = summary
    extras["p_zero"][gaps & ~grid.exposed] = 1.0
    if len(chain.cells.groups) or not chain.cells.subsamples:  # a row that stands alone has nothing else to show
        filled.notes[:, grid.unseen_subjects] |= Note.UNSEEN_SUBJECT.value
    if len(chain.cells.times) == 1:
        filled.notes[np.isnan(grid.y).all(axis=1)] |= Note.UNSEEN_TIME.value
    return Prediction(filled, extras, Forecaster(chain, order, filled.values[gaps][None]))


def _summaries(margins: Margins, scores: np.ndarray) -> list[np.ndarray]:
    """The median, π, λ and the EXTRAS."""
    counts, size = margins.counts(scores), scores.shape[1]
    low, median, high = margins.as_recorded(counts[:, (_QUANTILES * size).astype(int)].T)
    mean, mode = margins.as_recorded(counts.mean(axis=1)), margins.as_recorded(modes(counts))
    pi = (scores <= ndtri((1 - margins.omega) * margins.distribution().mixture.structural)[:, None]).mean(axis=1)
    return [median, pi, mean / np.maximum(1 - pi, 1 / size), mean, mode, (counts == 0).mean(axis=1), low, high]
