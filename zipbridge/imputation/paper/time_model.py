"""The regression for one time, with the simpler models that stand in when little was observed there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from zipbridge.compiled import leaf
from zipbridge.formula.design import BoundedDesign, Design
from zipbridge.imputation.grid import Grid, Note
from zipbridge.model.estimate import Problem, pose
from zipbridge.model.law import Law
from zipbridge.model.solver.basis import orthonormalise
from zipbridge.model.solver.likelihood import UNKNOWN
from zipbridge.model.zeros.plain import PLAIN

_NEVER = -1e4  # the logit of π where there is no zero part


class TimeModel(NamedTuple):
    """The problem's first rows are the subjects at this time; any later rows are borrowed observations, or else
    the subjects again at each of the `earlier` times.
    """

    problem: Problem | None  # None when every observed value is 0
    bound: int  # K
    cap: float
    note: Note
    borrowed: list[int]
    unseen: np.ndarray | None  # the subjects whose level was not observed
    earlier: Sequence[int] = ()  # the latest first


def model_for(grid: Grid, time: int, history: np.ndarray, law: Law) -> TimeModel:
    """The fullest model that has fewer coefficients than there are observed values.

    In turn: covariates and history in both parts; a constant zero part; the same two without history, on this
    time and its nearest neighbours; no covariates.
    """
    y = grid.y[time]
    seen = _tally(y)
    if seen.size and not seen.total:
        return TimeModel(None, 0, 0, Note.ALL_ZERO, [], None)
    design = Design(*(array[..., time, :] for array in grid.design))
    if seen.size and (model := _fullest(y, design, history, law, _limits(seen, grid))):
        return model
    borrowed: list[int] = []
    for distance in range(1, len(grid.y)):
        for other in (time - distance, time + distance):
            if 0 <= other < len(grid.y) and (known := ~np.isnan(grid.y[other])).any():
                borrowed.append(other)
                y = np.append(y, grid.y[other, known])
                pairs = zip(design, grid.design, strict=True)
                design = Design(*(np.append(old, new[..., other, known], axis=-1) for old, new in pairs))
        pooled = _tally(y)
        if borrowed and not pooled.total:
            return TimeModel(None, 0, 0, Note.ALL_ZERO | Note.BORROWED, borrowed, None)
        if not borrowed:
            continue
        if model := _fullest(y, design, np.empty((0, len(y))), law, _limits(seen if seen.size else pooled, grid)):
            return model._replace(note=model.note | Note.BORROWED, borrowed=sorted(borrowed))
    limits, ones = _limits(seen if seen.size else _tally(y), grid), np.ones((1, len(y)))
    note = Note.INTERCEPT_ONLY | Note.BORROWED if borrowed else Note.INTERCEPT_ONLY
    return TimeModel(_pose(y, ones, ones, design, law, limits), limits.bound, limits.cap, note, sorted(borrowed), None)


def with_earlier(model: TimeModel, grid: Grid, completed: np.ndarray, time: int, earlier: Sequence[int]) -> TimeModel:
    """That time's `model` for the completed `earlier` times too, each with its own level in both parts.

    A time that had to borrow, or needs no fit, keeps the model that it has.
    """
    if model.problem is None or not earlier or model.note & (Note.BORROWED | Note.INTERCEPT_ONLY):
        return model
    times, subjects = [time, *sorted(earlier, reverse=True)], grid.y.shape[1]
    y = np.concatenate([grid.y[time], completed[times[1:]].ravel()])
    design = Design(*(array[..., times, :].reshape(*array.shape[:-2], len(y)) for array in grid.design))
    ones = np.ones((1, len(y)))
    if Note.CONSTANT_MEAN in model.note:
        design = design._replace(count=ones)
    if Note.CONSTANT_ZERO_PART in model.note:
        design = design._replace(zero=ones)
    levels = np.eye(len(times))[1:].repeat(subjects, axis=1)
    limit = grid.censored_above
    if limit is not None and not _scatters_within(y, np.vstack([design.count, levels]), subjects, limit):
        return model
    stacked = _fullest(y, design, levels, model.problem.law, _Limits(model.bound, model.cap, limit))
    return model if stacked is None or stacked.note else stacked._replace(note=model.note, earlier=times[1:])


class _Tally(NamedTuple):
    """Of the observed counts."""

    size: int
    total: float
    largest: float


def _tally(y: np.ndarray) -> _Tally:
    return _Tally(*_count_sum_max(y))


@leaf
def _count_sum_max(y: np.ndarray) -> tuple[int, float, float]:
    size, total, largest = 0, 0.0, 0.0
    for value in y:
        if value >= 0:
            size, total, largest = size + 1, total + value, max(largest, value)
    return size, total, largest


class _Limits(NamedTuple):
    bound: int  # K, the largest candidate of a count
    cap: float  # on an imputation
    censored_above: float | None


def _limits(seen: _Tally, grid: Grid) -> _Limits:
    if grid.proportions:
        return _Limits(0, seen.largest, grid.censored_above)
    mean = seen.total / seen.size
    bound = math.floor(mean + 3 * math.sqrt(mean))
    return _Limits(bound, max(bound, int(seen.largest)), None)


def _pose(y: np.ndarray, count: np.ndarray, zero: np.ndarray, design: Design, law: Law, limits: _Limits) -> Problem:
    posed = Design(count, zero, np.ascontiguousarray(design.count_offset), np.ascontiguousarray(design.zero_offset))
    if law.zeros is PLAIN:
        posed = posed._replace(zero=zero[:0], zero_offset=np.full(len(y), _NEVER))
    if limits.censored_above is not None:
        posed = BoundedDesign(*posed)
        posed.ceilings = np.full(len(y), limits.censored_above)
    return pose(np.fmax(y, UNKNOWN), posed, law, bound=limits.bound)


def _fullest(y: np.ndarray, design: Design, history: np.ndarray, law: Law, limits: _Limits) -> TimeModel | None:
    count, zero = (np.ascontiguousarray(np.concatenate([part, history])) for part in design[:2])
    unseen, note = None, Note(0)
    if limits.censored_above is not None:
        if len(np.unique(y[y > 0])) < 2:
            return None
        count, unseen, note = _for_positives(y, count, limits.censored_above)
    problem = _pose(y, count, zero, design, law, limits)
    known, has_zero_part = problem.rows.y >= 0, law.zeros is not PLAIN
    if _drops_varying(count, problem.count.kept) or (has_zero_part and _drops_varying(zero, problem.zero.kept)):
        moved = _place_unseen(count[: len(design.count)], known) | _place_unseen(zero[: len(design.zero)], known)
        if moved.any():
            problem, unseen = _pose(y, count, zero, design, law, limits), moved if unseen is None else moved | unseen
    p, q, observed = len(problem.rows.X), len(problem.rows.Z), np.count_nonzero(known)
    if observed <= p + 1 or not p:
        return None
    if has_zero_part and (observed <= p + q or not q):
        problem, note = _pose(y, count, np.ones((1, len(y))), design, law, limits), note | Note.CONSTANT_ZERO_PART
    return TimeModel(problem, limits.bound, limits.cap, note, [], unseen)


def _for_positives(y: np.ndarray, columns: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray | None, Note]:
    """The columns of a proportion's mean, of which only the values above 0 say anything; and the cells that moved.

    Columns that fit those values exactly would make the precision infinite, so they give way to one mean.
    """
    positive, measured = y > 0, np.flatnonzero((y > 0) & (y <= limit))
    kept = orthonormalise(columns, positive.astype(float)).kept
    scatters = _last_is_independent(np.vstack([columns[:, measured], logit(y[measured])]))
    if np.count_nonzero(positive) <= np.count_nonzero(kept) + 1 or not scatters:
        return np.ones((1, len(y))), None, Note.CONSTANT_MEAN
    moved = _place_unseen(columns, positive) & np.isnan(y)
    return columns * kept[:, None], moved, Note(0)


def _scatters_within(y: np.ndarray, columns: np.ndarray, subjects: int, limit: float) -> bool:
    """Whether proportions still scatter once each subject has its own intercept. If not, the precision is infinite."""
    measured = np.flatnonzero((y > 0) & (y <= limit))
    _, firsts, owners = np.unique(measured % subjects, return_index=True, return_inverse=True)
    values = np.vstack([columns[:, measured], logit(y[measured])])
    return _last_is_independent(values - values[:, firsts[owners]])


def _last_is_independent(columns: np.ndarray) -> bool:
    return bool(orthonormalise(np.ascontiguousarray(columns), np.ones(columns.shape[1])).kept[-1])


@leaf
def _drops_varying(columns: np.ndarray, kept: np.ndarray) -> bool:
    """False in the usual case, where all that drops out is constant, as time itself is."""
    for j in range(len(columns)):
        for i in range(0 if kept[j] else columns.shape[1]):
            if columns[j, i] != columns[j, 0]:
                return True
    return False


def _place_unseen(columns: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Move the cells of a level that was not observed to the average of the observed cells, and return them.

    Merely dropping the level's column would give them the reference level's value, which depends on the labels.
    """
    everywhere = orthonormalise(columns, np.ones(len(known))).vectors
    if len(everywhere) == len(orthonormalise(columns, known.astype(float)).vectors):
        return np.zeros(len(known), bool)
    presence, directions = np.linalg.eigh(everywhere[:, known] @ everywhere[:, known].T / len(known))
    hidden = directions[:, presence < 1e-12].T @ everywhere * ~known
    columns -= (columns - columns[:, known].mean(axis=1, keepdims=True)) @ hidden.T @ hidden / len(known)
    return (np.abs(hidden) > 1e-6).any(axis=0)
