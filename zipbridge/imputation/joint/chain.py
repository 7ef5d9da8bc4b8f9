"""The Markov chain that alternates the missing counts, the margins and the correlations."""

import math

import numpy as np

from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.dependence import draw_correlation
from zipbridge.imputation.joint.latent import Cells, Latent, sweep
from zipbridge.imputation.joint.margins import Margins
from zipbridge.limits import MAX_COUNT

SEPARATE_SHARES = (0.0, 0.5, 1.0)
_WARM_UP = 15
_TRIAL_SWEEPS = 20
_TRIAL_CELLS = 3_000


class Chain:
    def __init__(self, grid: Grid, separate: float, rng: np.random.Generator) -> None:
        times, subjects = grid.y.shape
        self.y, self.separate, self.rng = grid.y, separate, rng
        self.missing = np.ascontiguousarray(np.argwhere(np.isnan(grid.y)))
        self.margins = Margins(grid)
        self.completed = np.nan_to_num(grid.y)
        self.surprise = np.zeros(grid.y.shape)
        # Where nothing was observed the prior alone would allow absurd counts.
        offset = grid.design.count_offset
        more_exposure = math.exp(min(offset.max() - offset[~np.isnan(grid.y)].max(), 20.0))
        self.ceiling = float(min(math.ceil((3 * self.completed.max() + 5) * more_exposure), MAX_COUNT))
        precision = np.linalg.inv(0.5 + 0.5 * np.eye(times))
        self.level, self.gate = (Latent(np.zeros((subjects, times)), precision.copy()) for _ in range(2))
        for _ in range(3):
            self._sweep()
        self.advance(_WARM_UP)

    @property
    def cells(self) -> Cells:
        return Cells(self.margins.eta, self.margins.zeta, self.margins.theta, self.separate, self.ceiling)

    def advance(self, sweeps: int = 1) -> None:
        for _ in range(sweeps):
            weights = self.rng.standard_exponential(self.y.shape[1:])  # the Bayesian bootstrap of subjects
            weights *= len(weights) / weights.sum()
            self.margins.draw(self.completed, weights, self.rng)
            for latent in (self.gate, self.level)[self.separate == 0 :]:
                self.correlation = draw_correlation(latent.values, weights)
                latent.precision[:] = np.linalg.inv(self.correlation)
            self._sweep()

    def leave_one_out_score(self) -> float:
        """The summed log probability of each observed count given the rest, as a harmonic mean over sweeps."""
        self.surprise.fill(0.0)
        self.advance(_TRIAL_SWEEPS)
        return float(-np.log(self.surprise[~np.isnan(self.y)] / _TRIAL_SWEEPS).sum())

    def _sweep(self) -> None:
        uniforms = self.rng.random((1 + (self.separate > 0), *self.level.values.shape))
        sweep(self.y, self.cells, self.level, self.gate, uniforms, self.completed, self.surprise)


def settled_chain(grid: Grid, rng: np.random.Generator) -> Chain:
    """A warmed-up chain for the kind of structural zeros that predicts the observed counts best."""
    times, subjects = grid.y.shape
    sample = max(_TRIAL_CELLS // times, 50)
    seen = np.flatnonzero(~np.isnan(grid.y).all(axis=0))
    trial = grid if subjects <= sample else grid.of_subjects(np.sort(rng.permutation(seen)[:sample]))
    best = max((Chain(trial, separate, rng) for separate in SEPARATE_SHARES), key=Chain.leave_one_out_score)
    if trial is grid:
        return best
    chain = Chain(grid, best.separate, rng)
    chain.advance(_TRIAL_SWEEPS // 2)
    return chain
