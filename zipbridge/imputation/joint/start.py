"""Warming a chain up, and choosing whether it has a gate."""

import numpy as np

from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.cells import Cells
from zipbridge.imputation.joint.chain import Chain
from zipbridge.imputation.joint.shrinkage import Room

ROUND = 4  # sweeps: enough for the latent means to follow a refit of the margins
_ROUNDS = 4  # of the warm-up
_SLOW_ROUNDS = 20  # more, for a chain that moves slowly
_SLOW_ZEROS, _SLOW_CORRELATION = 0.5, 0.6
_TRIAL_SWEEPS = 14
_LEAST_FOR_GATE = 50  # observed counts; fewer cannot tell the two kinds apart
_TRIAL_CELLS, _TRIAL_SUBJECTS = 4_000, 150  # enough for the choice, so a larger panel is sampled
_EVIDENCE_FOR_ONE_ZERO = 30.0  # in log probability: a zero that the level could all but never give
_LEAST_CHANCE = 1e-15  # so that one impossible count does not decide the choice
_FULL_EFFORT_CELLS, _LEAST_EFFORT = 25_000, 0.25


def affordable(sweeps: int, cells: Cells) -> int:
    """Much data leave the parameters little doubt, so a large panel gets by with a share of the sweeps."""
    return round(sweeps * np.clip(_FULL_EFFORT_CELLS / cells.y.size, _LEAST_EFFORT, 1.0))


def warm_chain(grid: Grid, order: np.ndarray, room: Room, rng: np.random.Generator) -> Chain:
    """A chain over the subjects in this order, warmed up, of the kind that predicts the observed counts better."""
    cells, size = Cells.of(grid, order), max(_TRIAL_CELLS // len(grid.y), _TRIAL_SUBJECTS)
    if len(order) <= 2 * size:
        chain = _better_chain(cells, room, rng)
    else:
        sample = np.sort(rng.permutation(np.flatnonzero(cells.observed.any(axis=1)))[:size])
        chain = Chain(cells, room, rng)
        if _better_chain(Cells.of(grid, order[sample]), room, rng).gate is not None:
            chain.add_gate()
        warm_up(chain, _ROUNDS)
    warm_up(chain, affordable(_SLOW_ROUNDS, cells) if _moves_slowly(chain) else 1)
    return chain


def warm_up(chain: Chain, rounds: int) -> None:
    for _ in range(rounds):
        chain.advance(ROUND // 2)
        chain.refit_margins()
        chain.advance(ROUND // 2)


def _moves_slowly(chain: Chain) -> bool:
    """Groups' variances start from a guess. And a zero only bounds its level, so close ones hold each other back."""
    cells = chain.cells
    mostly_zeros = np.mean(cells.y[cells.observed] == 0) > _SLOW_ZEROS
    return bool(cells.groups or (mostly_zeros and chain.correlation > _SLOW_CORRELATION))


def _better_chain(cells: Cells, room: Room, rng: np.random.Generator) -> Chain:
    plain = Chain(cells, room, rng)
    if not _could_have_gate(cells):
        warm_up(plain, 2 * _ROUNDS)
        return plain
    gated = plain.copy(rng)
    gated.add_gate()
    gains = _leave_one_out_scores(gated) - _leave_one_out_scores(plain)
    return gated if gains.sum() > _evidence_needed(gated, gains) else plain


def _could_have_gate(cells: Cells) -> bool:
    return bool(cells.observed.sum() >= _LEAST_FOR_GATE and (cells.y == 0).any() and (cells.y > 1).any())


def _evidence_needed(gated: Chain, gains: np.ndarray) -> float:
    """The gain's standard error, and more for a gate with few zeros, since it can give the largest subject one."""
    assert gated.gate is not None
    explained = np.count_nonzero((gated.gate.values > 0) & gated.cells.observed)
    return float(np.linalg.norm(gains)) + _EVIDENCE_FOR_ONE_ZERO / max(int(explained), 1)


def _leave_one_out_scores(chain: Chain) -> np.ndarray:
    """The log probability of each observed count given the rest, as a harmonic mean (Gelfand and Dey 1994)."""
    warm_up(chain, _ROUNDS)
    surprise = np.zeros(chain.chances.shape)
    for _ in range(_TRIAL_SWEEPS):
        chain.advance()
        surprise += 1 / np.maximum(chain.chances, _LEAST_CHANCE)
    return -np.log(surprise / _TRIAL_SWEEPS)
