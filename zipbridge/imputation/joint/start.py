"""Warming a chain up, and choosing whether it has a gate."""

import numpy as np

from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.cells import Cells
from zipbridge.imputation.joint.chain import Chain

_ROUNDS, _SWEEPS = 4, 4  # of the warm-up: the margins are refitted after each round
_LONG_ROUNDS, _LONG_SWEEPS = 3, 25  # more, for a chain that moves slowly
_GROUP_SWEEPS = 20  # more, for the variances of groups, which start from a guess
_MOST_CELLS_TO_WAIT_FOR = 50_000
_TRIAL_SWEEPS = 14
_LEAST_FOR_GATE = 50  # observed counts; fewer cannot tell the two kinds apart
_TRIAL_CELLS = 4_000
_TRIAL_SUBJECTS = 150


def settled_chain(grid: Grid, order: np.ndarray, rng: np.random.Generator) -> Chain:
    """A chain over the subjects in this order, warmed up, of the kind that predicts the observed counts better."""
    cells = Cells.of(grid, order)
    sample = max(_TRIAL_CELLS // len(grid.y), _TRIAL_SUBJECTS)
    seen = np.flatnonzero(cells.observed.any(axis=1))
    if len(order) <= 1.5 * sample:
        chain = _better(cells, rng)
    else:
        gated = _better(Cells.of(grid, order[np.sort(rng.permutation(seen)[:sample])]), rng).gate is not None
        chain = Chain(cells, rng)
        if gated:
            chain.add_gate()
        chain.warm_up(_ROUNDS, _SWEEPS)
    chain.refit_margins(_SWEEPS, 1 / _ROUNDS)
    chain.advance(_SWEEPS)
    if cells.groups:
        chain.advance(_GROUP_SWEEPS)
    if _moves_slowly(chain) and grid.y.size <= _MOST_CELLS_TO_WAIT_FOR:
        for _ in range(_LONG_ROUNDS):
            chain.advance(_LONG_SWEEPS)
            chain.refit_margins(_SWEEPS, 0.5)
    return chain


def _moves_slowly(chain: Chain) -> bool:
    """A zero only bounds its level. Where most counts are 0 and the levels are close, they hold each other back."""
    cells = chain.cells
    return bool(np.mean(cells.y[cells.observed] == 0) > 0.5) and chain.correlation > 0.6


def _better(cells: Cells, rng: np.random.Generator) -> Chain:
    plain = Chain(cells, rng)
    if cells.observed.sum() < _LEAST_FOR_GATE or not ((cells.y == 0).any() and (cells.y > 1).any()):
        plain.warm_up(_ROUNDS, _SWEEPS)
        plain.advance(_SWEEPS)
        return plain
    gated = plain.copy(rng)
    gated.add_gate()
    gain = _leave_one_out_score(gated) - _leave_one_out_score(plain)
    assert gated.gate is not None
    # A gate can give any subject a 0, so it needs evidence, and the more the fewer zeros it explains.
    explained = np.count_nonzero((gated.gate.values > 0) & cells.observed)
    return gated if gain > 2 + 40 / (2 + explained) else plain


def _leave_one_out_score(chain: Chain) -> float:
    """The summed log probability of each observed count given the rest, as a harmonic mean (Gelfand and Dey 1994)."""
    chain.warm_up(_ROUNDS, _SWEEPS)
    chain.advance(2)
    surprise = np.zeros(chain.chances.shape)
    for _ in range(_TRIAL_SWEEPS):
        chain.advance()
        surprise += 1 / np.maximum(chain.chances, 1e-9)
    return float(-np.log(surprise / _TRIAL_SWEEPS).sum())
