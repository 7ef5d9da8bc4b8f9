"""A grid as the joint model holds it: a row for each subject, in an order that does not follow their labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.imputation.grid import Grid, GroupEffect

_OWN_TIME_CURVES = 6


class Cells(NamedTuple):
    """Every array ends in an axis of subjects and an axis of times."""

    y: np.ndarray  # NaN unless observed and live
    live: np.ndarray  # planned, and with some exposure
    planned: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    zero: np.ndarray
    count_offset: np.ndarray
    zero_offset: np.ndarray
    times: np.ndarray  # one row if they are shared
    groups: tuple[GroupEffect, ...] = ()
    subsamples: bool = False  # each is then a subject here, with one time, and its real subject is among the groups
    trials: np.ndarray | None = None  # what each count is out of

    @classmethod
    def of(cls, grid: Grid, subjects: np.ndarray) -> "Cells":
        def turned(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.swapaxes(array, -1, -2)[..., subjects, :])

        design = grid.design
        planned = turned(np.ones(grid.y.shape, bool) if grid.planned is None else grid.planned)
        offset = turned(design.count_offset)
        live = planned & turned(grid.exposed)
        times = np.arange(len(grid.y), dtype=float) if grid.times is None else np.asarray(grid.times, float)
        times = times[None] if times.ndim == 1 else turned(times)
        if grid.shared:
            planned = np.ones_like(planned)  # times after `until` are drawn and never used, which keeps one calendar
        elif not planned.all():
            times = np.where(planned, times, np.nanmin(times))
        count = turned(_without_subject(design.count))
        zero = count if np.array_equal(design.count, design.zero) else turned(_without_subject(design.zero))
        if len(times) > 1:
            count = np.concatenate([count, _curves(times, planned)])
        offsets = np.where(live, offset, 0.0), np.nan_to_num(turned(design.zero_offset), posinf=0.0, neginf=0.0)
        trials = None
        if grid.trials is not None:
            # An offset may be meant for the odds or, like the log of the trials, for the count. So its slope is learnt.
            count, offsets = np.concatenate([count, offsets[0][None]]), (np.zeros(live.shape), offsets[1])
            trials = np.maximum(turned(grid.trials), 1.0)
        groups = tuple(GroupEffect(_as_they_come(turned(codes)), turned(curves)) for codes, curves in grid.groups)
        y = np.where(live, turned(grid.y), np.nan)
        return cls(y, live, planned, count, zero, *offsets, times, groups, grid.places is not None, trials)

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.y)


def _as_they_come(codes: np.ndarray) -> np.ndarray:
    return pd.factorize(codes.ravel())[0].reshape(codes.shape)


def _without_subject(columns: np.ndarray) -> np.ndarray:
    """Leave out the columns that name the subject: the model gives every subject effects of its own anyway."""
    personal = (columns != 0).any(axis=1).sum(axis=1) == 1
    return columns[~personal] if personal.sum() >= max(columns.shape[2] - 1, 2) else columns


def _curves(times: np.ndarray, planned: np.ndarray) -> np.ndarray:
    """Smooth functions of time, which stand in for an effect of each time where subjects share none."""
    ordered = np.sort(times[planned])
    rank = (ordered.searchsorted(times, "left") + ordered.searchsorted(times, "right")) / (2 * len(ordered))
    return np.cos(np.pi * np.arange(1, 1 + min(len(ordered) // 100, _OWN_TIME_CURVES))[:, None, None] * rank)


def content_order(grid: Grid) -> np.ndarray:
    """An order of the subjects that depends on their data alone, so that random draws cannot follow their labels."""
    cells = Cells.of(grid, np.arange(grid.y.shape[1]))
    known, fits = np.nan_to_num(cells.y, nan=-1.0), []
    for columns in (cells.count, cells.zero):
        # Regressing the counts on the covariates tells groups apart whichever way they are coded.
        flat = columns.reshape(len(columns), known.size)
        flat = flat - flat.mean(axis=1, keepdims=True)
        flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)
        slopes = np.linalg.pinv(flat @ flat.T, 1e-10, hermitian=True) @ (flat @ np.sqrt(known + 2).ravel())
        fits.extend((slopes @ flat).reshape(known.shape).T.round(7))
    own_times = cells.times.T if len(cells.times) > 1 else ()
    # Subjects that are otherwise alike go by what their groups hold, and last by the groups' labels.
    content = np.sqrt(known + 2) + np.sum(fits, axis=0)[:, None] / np.pi
    labels, sums = list[np.ndarray](), list[np.ndarray]()
    for codes, curves in grid.groups:
        labels.extend(codes)
        sums.extend((np.bincount(codes.ravel(), content.T.ravel())[codes] + curves[0]).round(6))
    trials = () if cells.trials is None else cells.trials.T
    return np.lexsort(
        [*labels, *sums, *trials, *own_times, *cells.zero_offset.T, *cells.count_offset.T, *fits, *known.T]
    )
