"""The groups whose counts the joint model draws alike, beyond a subject's own times."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from zipbridge.formula.design import Coding, MixedDesign
from zipbridge.imputation.grid import GroupEffect
from zipbridge.levels import distinct_values
from zipbridge.panel.keys import group_key
from zipbridge.panel.overview import clock
from zipbridge.panel.panel import Panel

_COURSE_CURVES = 3  # a rise or fall, a hump and a wave; each costs as much as the group's own effect


def group_effects(
    panel: Panel, frame: pd.DataFrame, coding: Coding, groupings: Sequence[Sequence[str]]
) -> tuple[GroupEffect, ...]:
    """Those of subsamples' subjects and times, of each list of columns in `groupings`, and of any random slopes."""
    subjects, times = panel.cell_places.subjects, clock(panel)
    named = [group_codes(frame, names)[panel.rows] for names in groupings]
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
        if len(courses) and nested(subjects[panel.planned], codes[panel.planned]):
            effects.append(GroupEffect(codes, courses))
    if panel.places is not None and len(courses):
        effects.append(GroupEffect(np.zeros_like(subjects), courses))
    return (*effects, *_slopes(panel, frame, coding))


def group_codes(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Each row's group, in the order of the groups' labels; -1 where it is not known."""
    return distinct_values(group_key(frame, names))[0]


def nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether the rows that share a code of `inner` share one of `outer`."""
    _, firsts, places = np.unique(inner, return_index=True, return_inverse=True)
    return bool((outer[firsts][places] == outer).all())


def _slopes(panel: Panel, frame: pd.DataFrame, coding: Coding) -> Iterator[GroupEffect]:
    """Each is centred, which stands in for its correlation with the group's own effect. Both parts share it."""
    design, done = coding.apply(frame) if coding.formula.random else None, set()
    if not isinstance(design, MixedDesign):
        return
    for term, names, columns in zip(coding.formula.random, coding.effects, design.effects, strict=True):
        for name, column in zip(names, columns, strict=True):
            key, values = (frozenset(term.groups), name), column[panel.rows[panel.planned]]
            if np.ptp(values) > 0 and key not in done:
                done.add(key)
                curve = (column[panel.rows] - values.mean()) / values.std()
                yield GroupEffect(group_codes(frame, term.groups)[panel.rows], curve[None])


def _new(candidates: list[np.ndarray], known: list[np.ndarray], planned: np.ndarray) -> Iterator[np.ndarray]:
    for codes in candidates:
        own = codes[planned]
        if not any(nested(own, other[planned]) and nested(other[planned], own) for other in known):
            known = [*known, codes]
            yield codes


def _courses(times: np.ndarray, planned: np.ndarray) -> np.ndarray:
    """Smooth curves over the times' ranks, the slowest being the largest, by which a group has a course of its own."""
    distinct = np.unique(times[planned])
    rank = (np.searchsorted(distinct, times) + 0.5) / len(distinct)
    waves = np.arange(1, min(len(distinct) - 1, _COURSE_CURVES) + 1)[:, None, None]
    return np.cos(np.pi * waves * rank) / waves
