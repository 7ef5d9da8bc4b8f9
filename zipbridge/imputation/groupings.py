"""The groups whose counts the joint model draws alike, beyond a subject's own times."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from zipbridge.imputation.grid import GroupEffect
from zipbridge.levels import distinct_values
from zipbridge.panel.keys import group_key
from zipbridge.panel.overview import clock
from zipbridge.panel.panel import Panel

_COURSE_CURVES = 3  # a rise or fall, a hump and a wave; each costs as much as the group's own effect


def group_effects(panel: Panel, frame: pd.DataFrame, groupings: Sequence[Sequence[str]]) -> tuple[GroupEffect, ...]:
    """Those of subsamples' subjects and times, and of each list of columns in `groupings`, without repeats."""
    subjects, times = panel.cell_places.subjects, clock(panel)
    named = [distinct_values(group_key(frame, names))[0][panel.rows] for names in groupings]
    # What the model has already needs no effect: the whole, each cell, and in a grid, its subjects and shared times.
    known = [np.zeros_like(subjects), panel.rows]
    if panel.places is None:
        known += [subjects, times] if panel.visits == "shared" else [subjects]
        candidates = named
    else:
        candidates = [subjects, times, subjects * (times.max() + 1) + times, *named]
    effects, courses = [], _courses(times, panel.planned)
    for codes in _new(candidates, known, panel.planned):
        effects.append(GroupEffect(codes, np.ones((1, *codes.shape))))
        if len(courses) and _nested(subjects, codes, panel.planned):
            effects.append(GroupEffect(codes, courses))
    if panel.places is not None and len(courses):
        effects.append(GroupEffect(np.zeros_like(subjects), courses))
    return tuple(effects)


def _new(candidates: list[np.ndarray], known: list[np.ndarray], planned: np.ndarray) -> Iterator[np.ndarray]:
    for codes in candidates:
        if not any(_nested(codes, other, planned) and _nested(other, codes, planned) for other in known):
            known = [*known, codes]
            yield codes


def _nested(inner: np.ndarray, outer: np.ndarray, planned: np.ndarray) -> bool:
    """Whether the cells that share a code of `inner` share one of `outer`."""
    _, firsts, places = np.unique(inner[planned], return_index=True, return_inverse=True)
    return bool((outer[planned][firsts][places] == outer[planned]).all())


def _courses(times: np.ndarray, planned: np.ndarray) -> np.ndarray:
    """Smooth curves over the times' ranks, the slowest being the largest, by which a group has a course of its own."""
    distinct = np.unique(times[planned])
    rank = (np.searchsorted(distinct, times) + 0.5) / len(distinct)
    waves = np.arange(1, min(len(distinct) - 1, _COURSE_CURVES) + 1)[:, None, None]
    return np.cos(np.pi * waves * rank) / waves
