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
from zipbridge.imputation.joint.convergence import LEAST_SWEEPS, has_settled
from zipbridge.imputation.joint.predict import Forecaster
from zipbridge.imputation.joint.shrinkage import OF_IMPUTATIONS
from zipbridge.imputation.joint.start import ROUND, warm_chain, warm_up
from zipbridge.imputation.joint.states import Draws, GapState

EDITION = 3  # goes up whenever the draws change, so that a stored study does not mix two models
ASSUMPTIONS = ("at-random", "jump-to-reference", "copy-reference")
_TRACED_GAPS = 1_000  # enough for their mean
_MOST_SWEEPS, _MOST_CELL_SWEEPS = 8_000, 20_000_000  # of a run that is made again: a few seconds at any size
_REFIT_AFTER = 16  # sweeps; a refit of the margins costs about two
_BAD_TIME, _MOST_MISSING = 0.9, 0.85  # a quantile of the times' missing shares, and its cap for times that nobody saw
_LEFT = 0.05  # of one imputation in the next


class Sampled(NamedTuple):
    draws: Draws
    forecaster: Forecaster | None  # the chain, for the self-check; None if there was no gap


def sample(
    grid: Grid,
    m: int,
    rng: np.random.Generator,
    spacing: int | None = None,
    *,
    assume: str = "at-random",
    references: Sequence[Design] = (),
    grids: Sequence[Grid] = (),
) -> Sampled:
    """Draw m values for each of the grid's gaps. One with no exposure gets 0.

    Args:
        grid: The counts and their design.
        m: The number of imputations.
        rng: The same state gives the same chain, whatever the assumption.
        spacing: Sweeps between imputations. Without it, the run is made again at twice the spacing until it settles.
        assume: One of ASSUMPTIONS.
        references: Unless at random: the design with every subject in the reference arm; one, or one for each grid.
        grids: A grid for each imputation, in place of the one, where covariates were themselves drawn.
    """
    if assume not in ASSUMPTIONS or len(references) not in ((0,) if assume == "at-random" else (1, m)):
        raise ValueError(f"{assume!r} cannot be assumed with {len(references)} reference designs.")
    most_sweeps = 0 if spacing else min(_MOST_SWEEPS, _MOST_CELL_SWEEPS // grid.y.size)
    spacing = spacing or first_spacing(grid, m)
    if not grid.gaps.any():
        traced = _traced(grid)
        return Sampled(Draws((), m, np.zeros((m * spacing, len(traced))), traced, spacing), None)
    run = _Run(grids or [grid], references, assume, rng)
    at_random, draws = run.draw(m, spacing)
    while not has_settled(draws) and 2 * m * draws.spacing <= most_sweeps:
        at_random, draws = run.draw(m, 2 * draws.spacing)  # the runs before serve as its warm-up
    return Sampled(draws, Forecaster(run.chain, run.order, at_random.values))


def first_spacing(grid: Grid, m: int) -> int:
    """A sweep forgets about the observed share of the last state; wait until a twentieth is left at a bad time."""
    shares = np.isnan(grid.y).mean(axis=1)  # the chain draws the times after `until` too
    if grid.planned is not None and not grid.shared:
        shares = grid.gaps.sum() / grid.planned.sum()
    remembered = np.clip(np.quantile(shares, _BAD_TIME), _LEFT, _MOST_MISSING)
    return max(math.ceil(math.log(_LEFT, remembered)), math.ceil(LEAST_SWEEPS / m), ROUND)


def _traced(grid: Grid) -> tuple[str, str, str]:
    return (
        f"mean of the imputed {'proportions' if grid.proportions else 'counts'}",
        "share of zeros among them",
        "latent correlation of adjacent times" if grid.places is None else "latent share of variance between groups",
    )


class _Run:
    """A warm chain, and the way from its cells to the grid's gaps."""

    def __init__(
        self, grids: Sequence[Grid], references: Sequence[Design], assume: str, rng: np.random.Generator
    ) -> None:
        self._grids, self._references, self._always = grids, references, assume == "copy-reference"
        self.order, self._aside = content_order(grids[0]), np.random.default_rng(rng.integers(2**63))
        self.chain = warm_chain(grids[0], self.order, OF_IMPUTATIONS, rng)
        subjects, times = self.chain.gaps.cells
        places = np.lexsort([self.order[subjects], times])
        # The grid's gaps among the chain's, to which a 0 with no exposure is a gap too.
        self._places = places[grids[0].gaps[times, self.order[subjects]][places]]
        self._cells = subjects[self._places], times[self._places]

    def draw(self, m: int, spacing: int) -> tuple[Draws, Draws]:
        """At random, and under the assumption."""
        chain, some = self.chain, slice(None, None, 1 + len(self._places) // _TRACED_GAPS)
        at_random, assumed, trace = list[GapState](), list[GapState](), list[tuple[float, float, float]]()
        for number in range(m):
            if len(self._grids) > 1:
                chain.adopt(Cells.of(self._grids[number], self.order))
                warm_up(chain, 1)
            for _ in range(spacing):
                if len(trace) % _REFIT_AFTER == 0:
                    chain.refit_margins()
                if len(trace) % _REFIT_AFTER == 0 or len(self._grids) > 1:
                    margins = chain.margins.at(self._cells)
                chain.advance(interval=1)  # the dependence is the slowest to settle
                scores = chain.scores()[self._places]
                counts = margins.as_recorded(margins.at(some).counts(scores[some]))
                trace.append((counts.mean(), 1 - np.count_nonzero(counts) / len(counts), chain.correlation))
            at_random.append(GapState(scores, margins))
            assumed.append(self._under_assumption(at_random[-1], number) if self._references else at_random[-1])
        common = m, np.array(trace), _traced(self._grids[0]), spacing, chain.random_terms
        draws = Draws(at_random, *common)
        return draws, Draws(assumed, *common) if self._references else draws

    def _under_assumption(self, state: GapState, number: int) -> GapState:
        grid, own, (subjects, times) = self._grids[number % len(self._grids)], self.chain.cells, self._cells
        reference = Cells.of(grid._replace(design=self._references[number % len(self._references)]), self.order)
        in_another_arm = (own.count != reference.count).any(axis=(0, 2)) | (own.zero != reference.zero).any(axis=(0, 2))
        moved = grid.after_last[times, self.order[subjects]] & in_another_arm[subjects]
        other = self.chain.copy(self._aside)
        other.suppose(reference, self._always)
        scores = np.where(moved, other.scores()[self._places], state.scores)
        return GapState(scores, state.margins.but(moved, other.margins.at(self._cells)))
