"""One latent normal process, the level or the gate: its values, their means and their dependence.

valuesᵢ ~ N(meanᵢ, Σᵢ), independently for each subject i
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zipbridge.imputation.joint.dependence import Dependence
from zipbridge.imputation.joint.groups import GroupState
from zipbridge.imputation.joint.loops.sweeps import BLOCK, Process, draw_gaps
from zipbridge.imputation.joint.means import LatentMeans


class Gaps(NamedTuple):
    """The planned cells without an observed count, subject by subject."""

    mask: np.ndarray
    cells: tuple[np.ndarray, ...]
    blocks: tuple[np.ndarray, ...]  # two ways to cut them into blocks, so that no cut stays in place

    @classmethod
    def of(cls, mask: np.ndarray) -> "Gaps":
        subjects, times = (np.ascontiguousarray(index) for index in np.nonzero(mask))
        sizes = mask.sum(axis=1)
        rank, long = np.arange(len(times)) - (np.cumsum(sizes) - sizes)[subjects], (sizes > BLOCK)[subjects]
        cuts = [np.flatnonzero((rank == 0) | (long & (rank % BLOCK == lead))) for lead in (0, BLOCK // 2)]
        blocks = [np.column_stack([subjects[cut], cut, np.append(cut, len(times))[1:]]) for cut in cuts]
        return cls(mask, (subjects, times), tuple(blocks))


class Latent:
    """The state of one process.

    Attributes:
        offset: The part of the mean that is not drawn.
        moments: At each gap, the mean and standard deviation that its value was last drawn with.
    """

    means: LatentMeans  # set by the chain, and again whenever the covariates change
    groups: GroupState | None = None  # likewise, where cells share any

    def __init__(
        self, values: np.ndarray, offset: np.ndarray | float, dependence: Dependence, planned: np.ndarray
    ) -> None:
        self.offset, self.dependence = offset, dependence
        self.mean = np.zeros(values.shape) + offset
        self.residual, self.moments, self._borrowed = values - self.mean, np.empty((2, 0)), np.zeros(len(values))
        self._shares = planned / np.maximum(planned.sum(axis=1, keepdims=True), 1)
        self._work = np.empty((3, BLOCK, BLOCK))

    @property
    def values(self) -> np.ndarray:
        return self.mean + self.residual

    @property
    def subject_deviations(self) -> np.ndarray:
        """How far each subject's values lie, on average, above what its covariates and times give."""
        return np.einsum("it,it->i", self.residual, self._shares) + self._borrowed

    def follow(self, partner: np.ndarray) -> None:
        """Bring the mean up to date with the other process's `subject_deviations`."""
        borrowed = self.means.partner_slope * partner
        self.move_mean(self.mean + (borrowed - self._borrowed)[:, None])
        self._borrowed = borrowed

    @property
    def process(self) -> Process:
        own = self.dependence
        return Process(self.mean, self.residual, own.within, own.sums, own.places, own.alpha, own.gamma)

    def move_mean(self, mean: np.ndarray) -> None:
        """Change the mean and keep the values."""
        self.mean, self.residual = mean, self.values - mean

    def draw_parameters(self, partner: np.ndarray, dependence_too: bool, gaps: Gaps, rng: np.random.Generator) -> None:
        if self.groups is None:
            self.means.draw(self.values - self.offset, partner, self.dependence, rng)
            self.move_mean(self.means.at(partner) + self.offset)
        else:
            # Subjects with no count are integrated out. Otherwise a lost group's values would hold its effect still.
            seen, residual = (~gaps.mask & (self._shares > 0)).any(axis=1), self.residual
            self.means.draw(self.values - self.offset, partner, self.dependence, rng, self.groups, seen)
            self.move_mean(self.means.at(partner) + self.groups.groups.times(self.groups.effects) + self.offset)
            self.residual[~seen] = residual[~seen]
        if dependence_too:
            self.dependence.draw(self.residual, rng)
        self._borrowed = self.means.partner_slope * partner

    def draw_gaps(self, gaps: Gaps, sweep: int, rng: np.random.Generator) -> None:
        times = gaps.cells[1]
        self.moments = np.empty((2, len(times)))
        draw_gaps(
            self.process, gaps.blocks[sweep % 2], times, rng.standard_normal(len(times)), self._work, self.moments
        )

    def shift(self, low: np.ndarray, high: np.ndarray, gaps: Gaps, rng: np.random.Generator) -> None:
        """Move many of a subject's values by one amount, which single draws would take long to do.

        All of them move where the limits bound them on one side only, as for a subject with only zeros; otherwise
        its gaps do. This is a group move (Liu and Sabatti 2000).
        """
        values = self.values
        down, up = (low - values).max(axis=1), (high - values).min(axis=1)
        whole = np.isinf(down) | np.isinf(up)
        down, up = np.where(whole, down, -np.inf), np.where(whole, up, np.inf)
        moved = 1.0 * (gaps.mask | whole[:, None])
        solved = self.dependence.solve(moved)
        root = np.sqrt(np.maximum(np.einsum("it,it->i", solved, moved), 1e-12))
        centre = -np.einsum("it,it->i", solved, self.residual) / root**2
        below, through = ndtr((down - centre) * root), ndtr((up - centre) * root)
        place = np.clip(below + (through - below) * rng.random(len(root)), 1e-12, 1 - 1e-12)
        self.residual += moved * np.clip(centre + ndtri(place) / root, down, up)[:, None]
