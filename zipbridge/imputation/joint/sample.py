"""The joint model's multiple imputations: well-spaced states of its chain, under any assumption about dropouts.

The parameters always come from the chain, which takes the gaps to be missing at random. For the cells after a
subject's last observed count (Carpenter, Roger and Kenward 2013; for counts, Keene, Roger, Hartley and Kenward 2014):

    jump-to-reference   has the reference arm's means there, and keeps the subject's deviations from its own arm
    copy-reference      has the reference arm's means throughout, so its observed counts are judged against those
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.cells import Cells, content_order
from zipbridge.imputation.joint.chain import Chain
from zipbridge.imputation.joint.predict import Forecaster
from zipbridge.imputation.joint.start import settled_chain

EDITION = 2  # goes up whenever the draws change, so that a stored study does not mix two models
TRACED = ("mean of the imputed counts", "share of zeros among them", "latent correlation of adjacent times")
_TRACED_IN_SUBSAMPLES = (*TRACED[:2], "latent share of variance between groups")
ASSUMPTIONS = ("at-random", "jump-to-reference", "copy-reference")
_TRACED_GAPS = 1_000


class Draws(NamedTuple):
    values: np.ndarray  # by delta, imputation and gap, the gaps in the grid's own order
    trace: np.ndarray  # TRACED, at every sweep
    spacing: int  # sweeps between imputations
    traced: tuple[str, ...] = TRACED


class Sampled(NamedTuple):
    draws: Draws
    forecaster: Forecaster | None  # the chain, for the self-check; None if there was no gap


def sample(
    grid: Grid,
    m: int,
    rng: np.random.Generator,
    deltas: Sequence[float | np.ndarray] = (0.0,),
    spacing: int | None = None,
    *,
    assume: str = "at-random",
    references: Sequence[Design] = (),
    designs: Sequence[Design] = (),
    grids: Sequence[Grid] = (),
) -> Sampled:
    """Draw m values for each of the grid's gaps. One with no exposure gets 0.

    Args:
        grid: The counts and their design.
        m: The number of imputations.
        rng: The same state gives the same chain, whatever the deltas and the assumption.
        deltas: Each is a number, or an array that broadcasts to the grid, and is added to log(λ) at the gaps.
        spacing: Sweeps between imputations.
        assume: One of ASSUMPTIONS.
        references: Unless at random: the design with every subject in the reference arm; one, or one for each design.
        designs: A design for each imputation, in place of the grid's, where covariates were themselves drawn.
        grids: With `designs`, a grid for each, where its groups or its trials were drawn too.
    """
    if assume not in ASSUMPTIONS or len(references) not in ((0,) if assume == "at-random" else (1, m)):
        raise ValueError(f"{assume!r} cannot be assumed with {len(references)} reference designs.")
    gaps, spacing = grid.gaps, spacing or default_spacing(grid)
    values, trace = np.empty((len(deltas), m, gaps.sum()), np.float32), np.zeros((m * spacing, len(TRACED)))
    draws = Draws(values, trace, spacing, TRACED if grid.places is None else _TRACED_IN_SUBSAMPLES)
    if not gaps.any():
        return Sampled(draws, None)
    grids = [own._replace(design=design) for own, design in zip(grids or [grid] * len(designs), designs, strict=True)]
    grid = grids[0] if grids else grid
    order = content_order(grid)
    aside = np.random.default_rng(rng.integers(2**63))
    chain = settled_chain(grid, order, rng)
    subjects, times = where = chain.gaps.cells
    places = np.lexsort([order[subjects], times])
    places = places[gaps[times, order[subjects]][places]]  # to the chain, a 0 with no exposure is a gap too
    shifts = [np.broadcast_to(delta, gaps.shape)[times, order[subjects]] for delta in deltas]
    after_last = grid.after_last[times, order[subjects]]

    at_random = np.empty(values.shape[1:], np.float32)
    refits = 4 if gaps.size <= 5_000 else 7  # imputations between them; much data leave the margins little doubt
    for number in range(m):
        if number and grids:
            chain.adopt(Cells.of(grids[number], order))
        elif number % refits == refits - 1:
            chain.refit_margins(1, 0.7)
        for sweep in range(number * spacing, (number + 1) * spacing):
            chain.advance()
            scores = chain.scores()
            trace[sweep] = _traced(chain, scores)
        plain = chain.margins.counts(scores, where)
        at_random[number] = plain[places]
        counts = np.array([chain.margins.counts(scores, where, shift) if shift.any() else plain for shift in shifts])
        if len(references):
            reference = Cells.of(
                (grids[number] if grids else grid)._replace(design=references[number % len(references)]), order
            )
            moved = after_last & _differs(chain.cells, reference)[subjects]
            other = chain.copy(aside)
            other.suppose(reference, always=assume == "copy-reference")
            scores, cells = other.scores()[moved], (subjects[moved], times[moved])
            counts[:, moved] = [other.margins.counts(scores, cells, shift[moved]) for shift in shifts]
        values[:, number] = counts[:, places]
    return Sampled(draws, Forecaster(chain, order, at_random))


def default_spacing(grid: Grid) -> int:
    """A sweep forgets about the observed share of the last state; wait until a twentieth is left at a bad time."""
    gaps = grid.gaps
    shares = gaps.mean(axis=1) if grid.planned is None else gaps.sum() / grid.planned.sum()
    if grid.shared:
        shares = np.isnan(grid.y).mean(axis=1)  # the chain draws the times after `until` too
    remembered = min(max(float(np.quantile(shares, 0.9)), 0.01), 0.85)
    # Sweeps over a small panel cost little, and its correlations are slower to mix.
    return max(math.ceil(math.log(0.05) / math.log(remembered)), 6 if gaps.size <= 5_000 else 4)


def _traced(chain: Chain, scores: np.ndarray) -> tuple[float, float, float]:
    some = slice(None, None, 1 + len(scores) // _TRACED_GAPS)
    counts = chain.margins.counts(scores[some], tuple(index[some] for index in chain.gaps.cells))
    return counts.mean(), 1 - np.count_nonzero(counts) / len(counts), chain.correlation


def _differs(own: Cells, reference: Cells) -> np.ndarray:
    """The subjects who are not in the reference arm already."""
    return (own.count != reference.count).any(axis=(0, 2)) | (own.zero != reference.zero).any(axis=(0, 2))
