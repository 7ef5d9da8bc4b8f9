"""A grid as the joint model holds it: a row for each subject, in an order that does not follow their labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit, logsumexp

from zipbridge.imputation.grid import Grid, GroupEffect

_OWN_TIME_CURVES, _VISITS_A_CURVE = 6, 100  # enough for a season, where there are visits to learn it from
_PARTS_OF_A_WHOLE = (20, 100, 200, 1_000, 10_000, 100_000, 1_000_000)  # in which proportions are usually recorded
_DIGITS = 6  # that count in ordering the subjects; the rest may be rounding


class Cells(NamedTuple):
    """Every array ends in an axis of subjects and an axis of times."""

    y: np.ndarray  # NaN unless observed and live
    live: np.ndarray  # planned, and with some exposure
    planned: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    zero: np.ndarray
    terms: tuple[np.ndarray, np.ndarray]  # the label of each of their columns; empty if it is none of the formula's
    count_offset: np.ndarray
    zero_offset: np.ndarray
    times: np.ndarray  # one row if they are shared
    groups: tuple[GroupEffect, ...]
    subsamples: bool  # each is then a subject here, with one time, and its real subject is among the groups
    trials: np.ndarray  # what each count is out of; infinite where it has no ceiling
    family: str  # the widest that suits the response
    step: float  # a proportion is held as a count of the steps that it was recorded in, so its draws are of that kind

    @classmethod
    def of(cls, grid: Grid, subjects: np.ndarray) -> "Cells":
        def by_subject(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.swapaxes(array, -1, -2)[..., subjects, :])

        design = grid.design
        planned = by_subject(np.ones(grid.y.shape, bool) if grid.planned is None else grid.planned)
        live = planned & by_subject(grid.exposed)
        times = np.arange(len(grid.y), dtype=float) if grid.times is None else np.asarray(grid.times, float)
        times = times[None] if times.ndim == 1 else by_subject(times)
        if grid.shared:
            planned = np.ones_like(planned)  # times after `until` are drawn and never used, which keeps one calendar
        elif not planned.all():
            times = np.where(planned, times, np.nanmin(times))
        in_count, in_zero = _not_of_a_subject(design.count), _not_of_a_subject(design.zero)
        count = by_subject(design.count[in_count])
        zero = count if np.array_equal(design.count, design.zero) else by_subject(design.zero[in_zero])
        if len(times) > 1:
            count = np.concatenate([count, _curves(times, planned)])
        offset = np.where(live, by_subject(design.count_offset), 0.0)
        zero_offset = np.nan_to_num(by_subject(design.zero_offset), posinf=0.0, neginf=0.0)
        y, trials, family, step = np.where(live, by_subject(grid.y), np.nan), np.full(live.shape, np.inf), "negbin", 1.0
        if grid.trials is not None:
            # An offset may be meant for the odds or, like the log of the trials, for the count. So its slope is learnt.
            count, offset = np.concatenate([count, offset[None]]), np.zeros(live.shape)
            trials, family = np.maximum(by_subject(grid.trials), 1.0), "betabinomial"
        elif grid.proportions:
            parts = _parts_of_a_whole(grid.y[~np.isnan(grid.y)])
            y = np.where(y > 0, np.maximum(np.rint(y * parts), 1.0), y)
            trials, family, step = np.full(live.shape, float(parts)), "beta", 1 / parts
        groups = tuple(GroupEffect(_as_they_come(by_subject(one.codes)), by_subject(one.curves)) for one in grid.groups)
        labels = np.array(grid.terms or [""] * (len(in_count) + len(in_zero)), str)
        added = np.full(len(count) - in_count.sum(), "")
        terms = np.append(labels[: len(in_count)][in_count], added), labels[len(in_count) :][in_zero]
        model = count, zero, terms, offset, zero_offset
        return cls(y, live, planned, *model, times, groups, grid.places is not None, trials, family, step)

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.y)

    @property
    def family_ceilings(self) -> np.ndarray:
        """As the family reads them. A recorded 1 says only that the proportion was within half a step of it."""
        return (self.trials - 0.5) * self.step if self.family == "beta" else self.trials

    def typical_eta(self) -> float:
        """The margins' intercept without covariates."""
        total, observed = np.nansum(self.y) + 0.5, self.observed
        if self.family == "negbin":
            return float(np.log(total) - logsumexp(self.count_offset[observed]))
        return float(logit(total / (self.trials[observed].sum() + 1)) - self.count_offset[observed].mean())


def _parts_of_a_whole(proportions: np.ndarray) -> int:
    """The fewest that all the proportions are whole numbers of, or else the most."""
    fitting = (
        n for n in _PARTS_OF_A_WHOLE if np.allclose(n * proportions, np.rint(n * proportions), rtol=1e-6, atol=0)
    )
    return next(fitting, _PARTS_OF_A_WHOLE[-1])


def _as_they_come(codes: np.ndarray) -> np.ndarray:
    return pd.factorize(codes.ravel())[0].reshape(codes.shape)


def _not_of_a_subject(columns: np.ndarray) -> np.ndarray:
    """The columns to keep. Those that name the subject go: the model gives every subject effects of its own anyway."""
    personal = (columns != 0).any(axis=1).sum(axis=1) == 1
    return ~personal | (personal.sum() < max(columns.shape[2] - 1, 2))


def _curves(times: np.ndarray, planned: np.ndarray) -> np.ndarray:
    """Smooth functions of time, which stand in for an effect of each time where subjects share none."""
    ordered = np.sort(times[planned])
    rank = (ordered.searchsorted(times, "left") + ordered.searchsorted(times, "right")) / (2 * len(ordered))
    waves = np.arange(1, 1 + min(len(ordered) // _VISITS_A_CURVE, _OWN_TIME_CURVES))
    return np.cos(np.pi * waves[:, None, None] * rank)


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
        fits.extend((slopes @ flat).reshape(known.shape).T.round(_DIGITS))
    own_times = cells.times.T if len(cells.times) > 1 else ()
    # Subjects that are otherwise alike go by what their groups hold, and last by the groups' labels.
    content = np.sqrt(known + 2) + np.sum(fits, axis=0)[:, None] / np.pi
    labels, sums = list[np.ndarray](), list[np.ndarray]()
    for codes, curves in grid.groups:
        labels.extend(codes)
        sums.extend((np.bincount(codes.ravel(), content.T.ravel())[codes] + curves[0]).round(_DIGITS))
    return np.lexsort(
        [*labels, *sums, *cells.trials.T, *own_times, *cells.zero_offset.T, *cells.count_offset.T, *fits, *known.T]
    )
