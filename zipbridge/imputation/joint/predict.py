"""The joint model's single fill: each missing cell's predictive distribution, and its median as the value."""

import numpy as np

from zipbridge.imputation.baselines import modes
from zipbridge.imputation.grid import Filled, Grid, Note, content_order
from zipbridge.imputation.joint.chain import settled_chain
from zipbridge.imputation.joint.latent import spread_draws
from zipbridge.model.zeros.inflated import structural

_DRAWS_PER_SWEEP = 4


def fill(grid: Grid, rng: np.random.Generator) -> tuple[Filled, dict[str, np.ndarray]]:
    """The fill, and grids of the predictive mean, mode, P(0) and 95% interval."""
    filled = Filled.start(grid.y)
    extras = {name: np.zeros(grid.y.shape) for name in ("mean", "mode", "p_zero", "low", "high")}
    gaps = np.isnan(grid.y)
    if not gaps.any():
        return filled, extras
    order = content_order(grid)
    chain = settled_chain(grid.of_subjects(order), rng)
    sweeps = 120 if grid.y.size <= 50_000 else 40  # a large panel's parameters barely vary
    cells = chain.missing[:, 0], chain.missing[:, 1]
    draws: np.ndarray = np.empty((len(chain.missing), sweeps, _DRAWS_PER_SWEEP), np.float32)
    latest, mean_rates = np.empty_like(draws[:, 0]), np.zeros((2, len(draws)))
    for sweep in range(sweeps):
        chain.advance()
        spread_draws(chain.missing, chain.cells, chain.level, chain.gate, rng.random(len(draws)), latest)
        draws[:, sweep] = latest
        lam, pi = np.exp(np.minimum(chain.margins.eta[cells], 150.0)), structural(chain.margins.zeta[cells])
        mean_rates += np.minimum(lam, chain.ceiling), pi
    draws = draws.reshape(len(draws), -1)
    draws.sort(axis=1)
    where = cells[0], order[cells[1]]
    low, filled.values[where], high = draws[:, (np.array([0.025, 0.5, 0.975]) * (draws.shape[1] - 1)).astype(int)].T
    filled.lam[where], filled.pi[where] = mean_rates / sweeps
    summaries = draws.mean(axis=1, dtype=float), modes(draws), (draws == 0).mean(axis=1), low, high
    for extra, summary in zip(extras.values(), summaries, strict=True):
        extra[where] = summary
    filled.notes[:, gaps.all(axis=0)] |= Note.UNSEEN_SUBJECT.value
    filled.notes[gaps.all(axis=1)] |= Note.UNSEEN_TIME.value
    return filled, extras
