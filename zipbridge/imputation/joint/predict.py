"""The joint model's single fill: each missing cell's predictive distribution, and its median as the value."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zipbridge.imputation.baselines import modes
from zipbridge.imputation.grid import Filled, Grid, Note
from zipbridge.imputation.joint.cells import content_order
from zipbridge.imputation.joint.chain import Chain
from zipbridge.imputation.joint.start import settled_chain

EXTRAS = ("mean", "mode", "p_zero", "low", "high")
_DRAWS_PER_SWEEP = 4
_BATCH = 5_000  # cells
_GOLDEN = 0.6180339887498949


class Prediction(NamedTuple):
    filled: Filled
    extras: dict[str, np.ndarray]  # grids of the predictive mean, mode, P(0) and 95% interval
    forecaster: "Forecaster | None"  # None if there was no gap


class Forecaster(NamedTuple):
    """A settled chain, which can go on to predict counts that are hidden from it."""

    chain: Chain
    order: np.ndarray  # the grid's subjects, as the chain has them
    imputed: np.ndarray  # its values for the grid's gaps, taken as missing at random: a row for each imputation

    def forecast(self, hidden: np.ndarray) -> np.ndarray:
        """Sorted draws for these observed cells of the grid, a row for each. The chain forgets them for good."""
        chain, unknown = self.chain, hidden.T[self.order]
        chain.adopt(chain.cells._replace(y=np.where(unknown, np.nan, chain.cells.y)))
        small = unknown.size <= 10_000
        chain.advance(5 if small else 2)
        chosen = np.flatnonzero(unknown[chain.gaps.cells])
        subjects, times = (index[chosen] for index in chain.gaps.cells)
        draws = chain.margins.counts(predictive_scores(chain, 16 if small else 6, chosen, 12), (subjects, times))
        return draws[np.lexsort([self.order[subjects], times])]


def predictive_scores(chain: Chain, sweeps: int, chosen: np.ndarray, each: int = _DRAWS_PER_SWEEP) -> np.ndarray:
    """Sorted draws of `Chain.scores` at the chosen gaps.

    Each sweep gives evenly spaced quantiles of a gap's conditional distribution, which vary less than random draws.
    """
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
    chain = settled_chain(grid, order, rng)
    subjects, times = chain.gaps.cells
    chosen = np.flatnonzero(chain.cells.live[chain.gaps.cells])
    scores = predictive_scores(chain, 100 if grid.y.size <= 50_000 else 25, chosen)  # much data fix the parameters
    targets = [filled.values, filled.pi, filled.lam, *extras.values()]
    for first in range(0, len(chosen), _BATCH):
        batch = chosen[first : first + _BATCH]
        summaries = _summaries(chain, scores[first : first + _BATCH], (subjects[batch], times[batch]))
        for target, summary in zip(targets, summaries, strict=True):
            target[times[batch], order[subjects[batch]]] = summary
    extras["p_zero"][gaps & ~grid.exposed] = 1.0
    if len(chain.cells.groups) or not chain.cells.subsamples:  # a row that stands alone has nothing else to show
        filled.notes[:, grid.unseen_subjects] |= Note.UNSEEN_SUBJECT.value
    if len(chain.cells.times) == 1:
        filled.notes[np.isnan(grid.y).all(axis=1)] |= Note.UNSEEN_TIME.value
    return Prediction(filled, extras, Forecaster(chain, order, filled.values[gaps][None]))


def _summaries(chain: Chain, scores: np.ndarray, cells: tuple[np.ndarray, ...]) -> Iterator[np.ndarray]:
    """The median, π, λ and the EXTRAS."""
    margins, size = chain.margins, scores.shape[1]
    low, median, high = margins.counts(scores[:, (np.array([0.025, 0.5, 0.975]) * size).astype(int)], cells).T
    counts = margins.counts(scores if scores.size < 1_000_000 else scores[:, 1::3], cells)
    pi, mean = (scores <= margins.warp.level_of(ndtri(margins.pi[cells]))[:, None]).mean(axis=1), counts.mean(axis=1)
    yield from (
        median,
        pi,
        mean / np.maximum(1 - pi, 1 / size),
        mean,
        modes(counts),
        (counts == 0).mean(axis=1),
        low,
        high,
    )
