"""The regression for one time, with the simpler models that stand in when little was observed there."""

import math
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import leaf
from zipbridge.formula.design import Design
from zipbridge.imputation.grid import Grid, Note
from zipbridge.model.estimate import Problem, pose
from zipbridge.model.law import Law
from zipbridge.model.solver.basis import orthonormalise
from zipbridge.model.solver.likelihood import UNKNOWN


class TimeModel(NamedTuple):
    """The problem's first rows are the subjects at this time; any later rows are borrowed observations."""

    problem: Problem | None  # None when every observed value is 0
    bound: int  # K
    cap: int
    note: Note
    borrowed: list[int]
    unseen: np.ndarray | None  # the subjects whose level was not observed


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
    if seen.size and (model := _fullest(y, design, history, law, seen)):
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
        if borrowed and (model := _fullest(y, design, np.empty((0, len(y))), law, seen if seen.size else pooled)):
            return model._replace(note=model.note | Note.BORROWED, borrowed=sorted(borrowed))
    bound, cap = _limits(seen if seen.size else _tally(y))
    ones = np.ones((1, len(y)))
    problem = _pose(y, ones, ones, design, law, bound)
    return TimeModel(
        problem, bound, cap, Note.INTERCEPT_ONLY | (Note.BORROWED * bool(borrowed)), sorted(borrowed), None
    )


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


def _limits(seen: _Tally) -> tuple[int, int]:
    """K, the largest candidate, and the cap on an imputation."""
    mean = seen.total / seen.size
    bound = math.floor(mean + 3 * math.sqrt(mean))
    return bound, max(bound, int(seen.largest))


def _pose(y: np.ndarray, count: np.ndarray, zero: np.ndarray, design: Design, law: Law, bound: int) -> Problem:
    offsets = np.ascontiguousarray(design.count_offset), np.ascontiguousarray(design.zero_offset)
    return pose(np.fmax(y, UNKNOWN), Design(count, zero, *offsets), law, bound=bound)


def _fullest(y: np.ndarray, design: Design, history: np.ndarray, law: Law, seen: _Tally) -> TimeModel | None:
    bound, cap = _limits(seen)
    count, zero = (np.ascontiguousarray(np.concatenate([part, history])) for part in design[:2])
    problem, unseen, note = _pose(y, count, zero, design, law, bound), None, Note(0)
    known = problem.rows.y >= 0
    if _drops_varying(count, problem.count.kept) or _drops_varying(zero, problem.zero.kept):
        moved = _place_unseen(count[: len(design.count)], known) | _place_unseen(zero[: len(design.zero)], known)
        if moved.any():
            problem, unseen = _pose(y, count, zero, design, law, bound), moved
    p, q, observed = len(problem.rows.X), len(problem.rows.Z), np.count_nonzero(known)
    if observed <= p + 1 or not p:
        return None
    if observed <= p + q or not q:
        problem, note = _pose(y, count, np.ones((1, len(y))), design, law, bound), Note.CONSTANT_ZERO_PART
    return TimeModel(problem, bound, cap, note, [], unseen)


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
