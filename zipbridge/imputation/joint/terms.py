"""One part of the formula as uncorrelated columns of variance 1, the same however its factors were coded.

The columns are sorted into those that describe a subject, those that describe a time, and the rest. A kind with
many columns for the data, such as a factor with a level for every few subjects, is treated as random effects.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

_TINY = 1e-10


class Columns(NamedTuple):
    by_subject: np.ndarray  # (columns, subjects)
    by_time: np.ndarray  # (columns, times)
    by_cell: np.ndarray  # (columns, subjects, times)


class Terms:
    """The map from a design to its `Columns`.

    Attributes:
        sizes: The number of columns of each kind.
        many: For each kind, whether its coefficients are random effects.
        unseen: Rows of coefficients that change no observed cell, other than by a constant.
    """

    def __init__(
        self, design: np.ndarray, live: np.ndarray, observed: np.ndarray, shared_times: bool, subsamples: bool = False
    ) -> None:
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
            cells = np.maximum(live.sum(axis=axis), 1)
            means = (design * live).sum(axis=axis + 1) / cells - self._centre[:, None] * live.any(axis=axis)
            between = rest * scale @ means * np.sqrt(cells / flat.shape[1])
            shares, axes = np.linalg.eigh(between @ between.T)
            whole = (shares > 1 - 1e-7) & (axis == 1 or shared_times)
            kinds.append(axes[:, whole].T @ rest)
            rest = axes[:, ~whole].T @ rest
        kinds = [_fixed_turn(kind @ flat) @ kind for kind in (*kinds, rest)]
        self._recipes = [kind * scale for kind in kinds]
        self._live = live
        self.sizes = np.array([len(kind) for kind in kinds])
        units = np.array([observed.any(axis=1).sum() / 3, observed.sum() / 20, observed.sum() / 20])
        most = np.clip(units, (4, 20, 20), (20, 60, 60))
        self.many = self.sizes > (most[-1] if subsamples else most)  # a subsample is a cell, whatever its kind here

        seen = np.concatenate(kinds) @ flat[:, observed[live]]
        self._seen_mean = seen.mean(axis=1)
        variances, axes = np.linalg.eigh(seen @ seen.T / observed.sum() - np.outer(self._seen_mean, self._seen_mean))
        unseen = axes[:, variances < _TINY].T
        self.unseen = _fixed_turn(unseen) @ unseen

    def columns(self, design: np.ndarray) -> Columns:
        centred, live = (design - self._centre[:, None, None]) * self._live, self._live
        by_subject, by_time, by_cell = self._recipes
        return Columns(
            by_subject @ centred.sum(axis=2) / np.maximum(live.sum(axis=1), 1),
            by_time @ centred.sum(axis=1) / np.maximum(live.sum(axis=0), 1),
            np.tensordot(by_cell, centred, 1),
        )

    def written_out(self, design: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """A constant, then the columns of the kinds that are marked, each over all the cells."""
        by_subject, by_time, by_cell = self.columns(design)
        blocks = [np.ones((1, 1, 1)), *compress((by_subject[:, :, None], by_time[:, None], by_cell), kinds)]
        full = [np.broadcast_to(block, (len(block), *self._live.shape)) for block in blocks]
        return np.concatenate(full).reshape(-1, self._live.size)

    def unseen_at(self, design: np.ndarray, cells: tuple[np.ndarray, ...]) -> np.ndarray:
        """What each row of `unseen` adds to these cells, scaled to length 1 in a cell that any of them reaches."""
        recipe = self.unseen @ np.concatenate(self._recipes)
        added = (
            recipe @ (design[:, cells[0], cells[1]] - self._centre[:, None]) - (self.unseen @ self._seen_mean)[:, None]
        )
        return added / np.maximum(np.linalg.norm(added, axis=0), 1.0)


def _fixed_turn(rows: np.ndarray) -> np.ndarray:
    """The rotation that takes orthogonal rows of one length to a basis that depends only on the space they span."""
    if not len(rows):
        return np.empty((0, 0))
    turn, triangle = np.linalg.qr(rows @ np.random.default_rng(0).random((rows.shape[1], len(rows))))
    return (turn * np.copysign(1, triangle.diagonal())).T
