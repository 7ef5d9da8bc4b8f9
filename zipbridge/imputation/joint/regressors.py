"""One part of the formula as uncorrelated columns of variance 1, the same however its factors were coded.

The columns are sorted into three kinds: those that describe a subject, those that describe a time, and the rest. In
each kind the fixed terms come first, and then what the terms that `shrinkage` makes random effects add to them.
"""

from typing import NamedTuple

import numpy as np

from zipbridge.imputation.joint.cells import Cells
from zipbridge.imputation.joint.shrinkage import Room, crowded_out

_TINY = 1e-10  # of a variance that is only rounding
_WHOLE = 1 - 1e-7  # the share of a column's variance that makes it one of subjects, or of times


class Columns(NamedTuple):
    by_subject: np.ndarray  # (columns, subjects)
    by_time: np.ndarray  # (columns, times)
    by_cell: np.ndarray  # (columns, subjects, times)


class Regressors:
    """The map from a design to its `Columns`.

    Attributes:
        fixed, random: The number of such columns of each kind.
        is_random: For each column.
        random_terms: The labels of the terms that are random effects.
        unseen: Rows of fixed coefficients that change no observed cell, other than by a constant.
    """

    def __init__(self, design: np.ndarray, terms: np.ndarray, cells: Cells, room: Room) -> None:
        """`terms` has the label of each of the design's columns."""
        self._live, observed = cells.live, cells.observed
        flat = design[:, cells.live]
        self._centre = flat.mean(axis=1)
        flat = flat - self._centre[:, None]
        spread = np.sqrt(np.einsum("ij,ij->i", flat, flat) / flat.shape[1])
        scale = np.where(spread > _TINY * np.abs(self._centre), 1 / np.maximum(spread, 1e-300), 0.0)
        flat *= scale[:, None]
        spans = _Spans(flat @ flat.T / flat.shape[1], scale, design, self._centre, cells)
        self.random_terms = spans.crowded_terms(terms, room.columns(cells))
        fixed, random = (
            [_fixed_rotation(kind @ flat) @ kind for kind in kinds]
            for kinds in spans.split(np.isin(terms, self.random_terms))
        )
        self._maps = [np.concatenate(both) * scale for both in zip(fixed, random, strict=True)]
        self.fixed, self.random = (np.array([len(kind) for kind in kinds]) for kinds in (fixed, random))
        self.is_random = np.repeat(np.tile([False, True], len(fixed)), np.ravel([self.fixed, self.random], "F"))

        seen = np.concatenate(fixed) @ flat[:, observed[cells.live]]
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
        by_subject, by_time, by_cell = (
            kind[:size] for kind, size in zip(self.columns(design), self.fixed, strict=True)
        )
        blocks = [np.ones((1, 1, 1)), by_subject[:, :, None], by_time[:, None], by_cell]
        full = [np.broadcast_to(block, (len(block), *self._live.shape)) for block in blocks]
        return np.ascontiguousarray(np.concatenate(full).reshape(-1, self._live.size))

    def unseen_at(self, design: np.ndarray, cells: tuple[np.ndarray, ...]) -> np.ndarray:
        """What each row of `unseen` adds to these cells, scaled to length 1 in a cell that any of them reaches."""
        mapped = self.unseen @ np.concatenate(self._maps)[~self.is_random]
        added = (
            mapped @ (design[:, cells[0], cells[1]] - self._centre[:, None]) - (self.unseen @ self._seen_mean)[:, None]
        )
        return added / np.maximum(np.linalg.norm(added, axis=0), 1.0)


class _Spans:
    """What some of the scaled columns span, as an orthonormal basis of each kind. A row of a basis weighs them all."""

    def __init__(
        self, correlations: np.ndarray, scale: np.ndarray, design: np.ndarray, centre: np.ndarray, cells: Cells
    ) -> None:
        self._correlations, self._scale, self._shared = correlations, scale, len(cells.times) == 1
        self._averages, live = [], cells.live  # of each subject and of each time, with the roots of their weights
        for axis in (1, 0):
            sizes = np.maximum(live.sum(axis=axis), 1)
            means = (design * live).sum(axis=axis + 1) / sizes - centre[:, None] * live.any(axis=axis)
            self._averages.append((means, np.sqrt(sizes / live.sum())))
        self._whole = self._kinds(np.ones(len(scale), bool))

    def crowded_terms(self, terms: np.ndarray, room: np.ndarray) -> list[str]:
        if (list(map(len, self._whole)) <= room).all():
            return []
        labels = np.unique(terms)
        sizes = np.array([list(map(len, self._kinds(terms == label))) for label in labels])
        return list(labels[crowded_out(sizes, room)])

    def split(self, random: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The span of the other columns, and what the `random` ones add to it."""
        fixed, added = self._kinds(~random) if random.any() else self._whole, []
        for whole, own in zip(self._whole, fixed, strict=True):
            overlap = whole @ self._correlations @ own.T
            shares, axes = np.linalg.eigh(overlap @ overlap.T)
            added.append(axes[:, shares < _TINY].T @ whole)
        return fixed, added

    def _kinds(self, chosen: np.ndarray) -> list[np.ndarray]:
        variances, axes = np.linalg.eigh(self._correlations * chosen * chosen[:, None])
        rest = (axes[:, variances > _TINY] / np.sqrt(variances[variances > _TINY])).T
        kinds = []
        for (means, weights), is_possible in zip(self._averages, (True, self._shared), strict=True):
            between = rest * self._scale @ means * weights
            shares, axes = np.linalg.eigh(between @ between.T)
            whole = (shares > _WHOLE) & is_possible
            kinds.append(axes[:, whole].T @ rest)
            rest = axes[:, ~whole].T @ rest
        return [*kinds, rest]


def _fixed_rotation(rows: np.ndarray) -> np.ndarray:
    """The rotation that takes orthogonal rows of one length to a basis that depends only on the space they span."""
    if not len(rows):
        return np.empty((0, 0))
    rotation, triangle = np.linalg.qr(rows @ np.random.default_rng(0).random((rows.shape[1], len(rows))))
    return (rotation * np.copysign(1, triangle.diagonal())).T
