"""Which of the formula's terms are random effects: those with the most columns, once there is no room for more.

Shrinking a term makes a single fill more accurate. But in multiple imputations it pulls the term's estimate towards 0,
and its interval is then too wide for the estimate that is left. So those have more room, and a treatment beside many
blocks is not shrunk with them.
"""

from typing import NamedTuple

import numpy as np

from zipbridge.imputation.joint.cells import Cells

_LEAST_ROOM = (4, 20, 20)  # columns of subjects, of times, and of the rest


class Room(NamedTuple):
    """For fixed columns. Each field has a number for those of subjects, for those of times, and for the rest."""

    units_a_column: tuple[float, float, float]  # subjects for the first kind, and counts for the others
    most: tuple[int, int, int]  # more would be slow

    def columns(self, cells: Cells) -> np.ndarray:
        subjects, counts = cells.observed.any(axis=1).sum(), cells.observed.sum()
        room = np.clip(np.divide([subjects, counts, counts], self.units_a_column), _LEAST_ROOM, self.most)
        return np.full(len(room), room[-1]) if cells.subsamples else room  # a subsample is a cell, whatever its kind


OF_ONE_FILL = Room((3, 20, 20), (20, 60, 60))
# Enough for a Latin square. Times shrink towards a smooth path, which does little harm. With fewer counts for each
# arm at each time, fixed effects would scatter the draws far more than the counts.
OF_IMPUTATIONS = Room((1.5, 20, 8), (60, 60, 60))


def crowded_out(sizes: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Which terms do not fit, if the smallest go first. `sizes` has each term's columns of each kind, in a row.

    Terms of one size go together, so that their order in the formula does not matter.
    """
    no_larger = sizes[None] <= sizes[:, None]
    needed = (sizes[None] * no_larger).sum(axis=1)
    return ((sizes > 0) & (needed > room)).any(axis=1)
