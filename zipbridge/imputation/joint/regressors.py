"""One part of the formula as uncorrelated columns of variance 1, the same however its factors were coded.

The columns are sorted into those that describe a subject, those that describe a time, and the rest. A kind with
many columns for the data, such as a factor with a level for every few subjects, is treated as random effects.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from zipbridge.imputation.joint.cells import Cells

_TINY = 1e-10  # of a variance that is only rounding
_WHOLE = 1 - 1e-7  # the share of a column's variance that makes it one of subjects, or of times
# A kind is random effects once it has more columns than its data can estimate well.
_SUBJECTS_A_COLUMN, _COUNTS_A_COLUMN = 3, 20
_ALWAYS_FIXED, _NEVER_FIXED = (4, 20, 20), (20, 60, 60)  # up to and beyond so many columns of each kind


class Columns(NamedTuple):
    by_subject: np.ndarray  # (columns, subjects)
    by_time: np.ndarray  # (columns, times)
    by_cell: np.ndarray  # (columns, subjects, times)


class Regressors:
    """The map from a design to its `Columns`.

    Attributes:
        sizes: The number of columns of each kind.
        many: For each kind, whether its coefficients are random effects.
        is_random: The same for each column.
        unseen: Rows of coefficients that change no observed cell, other than by a constant.
    """

    def __init__(self, design: np.ndarray, cells: Cells) -> None:
        live, observed = cells.live, cells.observed
        flat = design[:, live]
        self._centre = flat.mean(axis=1)
        flat = flat - self._centre[:, None]
        spread = np.sqrt(np.einsum("ij,ij->i", flat, flat) / flat.shape[1])
        scale = np.where(spread > _TINY * np.abs(self._centre), 1 / np.maximum(spread, 1e-300), 0.0)
        flat *= scale[:, None]
        variances, axes = np.linalg.eigh(flat @ flat.T / flat.shape[1])
        rest = (axes[:, variances > _TINY] / np.sqrt(variances[variances > _TINY])).T

        kinds = []
        for axis in (1, 0):
            sizes = np.maximum(live.sum(axis=axis), 1)
            means = (design * live).sum(axis=axis + 1) / sizes - self._centre[:, None] * live.any(axis=axis)
            between = rest * scale @ means * np.sqrt(sizes / flat.shape[1])
            shares, axes = np.linalg.eigh(between @ between.T)
            whole = (shares > _WHOLE) & (axis == 1 or len(cells.times) == 1)
            kinds.append(axes[:, whole].T @ rest)
            rest = axes[:, ~whole].T @ rest
        kinds = [_fixed_rotation(kind @ flat) @ kind for kind in (*kinds, rest)]
        self._maps = [kind * scale for kind in kinds]
        self._live = live
        self.sizes = np.array([len(kind) for kind in kinds])
        by_counts = observed.sum() / _COUNTS_A_COLUMN
        most = np.clip(
            [observed.any(axis=1).sum() / _SUBJECTS_A_COLUMN, by_counts, by_counts], _ALWAYS_FIXED, _NEVER_FIXED
        )
        self.many = self.sizes > (most[-1] if cells.subsamples else most)  # a subsample is a cell, whatever its kind
        self.is_random = np.repeat(self.many, self.sizes)

        seen = np.concatenate(kinds) @ flat[:, observed[live]]
        self._seen_mean = seen.mean(axis=1)
        variances, axes = np.linalg.eigh(seen @ seen.T / observed.sum() - np.outer(self._seen_mean, self._seen_mean))
        unseen = axes[:, variances < _TINY].T
        self.unseen = _fixed_rotation(unseen) @ unseen

    def columns(self, design: np.ndarray) -> Columns:
        centred, live = (design - self._centre[:, None, None]) * self._live, self._live
        by_subject, by_time, by_cell = self._maps
        return Columns(
            by_subject @ centred.sum(axis=2) / np.maximum(live.sum(axis=1), 1),
            by_time @ centred.sum(axis=1) / np.maximum(live.sum(axis=0), 1),
            np.tensordot(by_cell, centred, 1),
        )

    def fixed_columns(self, design: np.ndarray) -> np.ndarray:
        """A constant, then the columns that are not random effects, each over all the cells."""
        by_subject, by_time, by_cell = self.columns(design)
        blocks = [np.ones((1, 1, 1)), *compress((by_subject[:, :, None], by_time[:, None], by_cell), ~self.many)]
        full = [np.broadcast_to(block, (len(block), *self._live.shape)) for block in blocks]
        return np.ascontiguousarray(np.concatenate(full).reshape(-1, self._live.size))

    def unseen_at(self, design: np.ndarray, cells: tuple[np.ndarray, ...]) -> np.ndarray:
        """What each row of `unseen` adds to these cells, scaled to length 1 in a cell that any of them reaches."""
        if self.many.any():  # their prior speaks for random effects
            return np.empty(0)
        mapped = self.unseen @ np.concatenate(self._maps)
        added = (
            mapped @ (design[:, cells[0], cells[1]] - self._centre[:, None]) - (self.unseen @ self._seen_mean)[:, None]
        )
        return added / np.maximum(np.linalg.norm(added, axis=0), 1.0)


def _fixed_rotation(rows: np.ndarray) -> np.ndarray:
    """The rotation that takes orthogonal rows of one length to a basis that depends only on the space they span."""
    if not len(rows):
        return np.empty((0, 0))
    rotation, triangle = np.linalg.qr(rows @ np.random.default_rng(0).random((rows.shape[1], len(rows))))
    return (rotation * np.copysign(1, triangle.diagonal())).T
