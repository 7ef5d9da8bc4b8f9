"""Degrees of freedom from the design, for the errors of a model with random effects.

Each grouping, and each random slope, makes a stratum. A combination of the fixed columns lies in it if it is a
multiple of the intercept or slope within every group. As in a nested analysis of variance, the stratum's degrees of
freedom are its groups, less those combinations, less what a coarser grouping that holds it has taken. The rest lie
among the rows. A contrast that spans strata gets Satterthwaite's (1946) combination, by their shares of its variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zipbridge.inference.degrees_of_freedom import DegreesOfFreedom, Denominator
from zipbridge.model.estimate import Problem
from zipbridge.model.gee.strata import GroupSums
from zipbridge.model.specification import lies_within

_ROUNDING = 1e-9


class Grouping(NamedTuple):
    label: str
    codes: np.ndarray  # of the fitted rows: 0, 1, ...
    slope: np.ndarray | None = None  # the covariate of a random slope
    is_random: bool = True  # False for subjects or clusters that have no random effect


class Stratum(NamedTuple):
    grouping: Grouping
    directions: np.ndarray  # a column for each combination of the fixed columns that lies in it
    df: int
    fixed: int  # the further degrees of freedom that it would have but for the fixed terms


def strata_of(columns: np.ndarray, groupings: Sequence[Grouping]) -> list[Stratum]:
    """`columns` are one part's, orthonormal, with a row for each observation."""
    own = [_contained(columns, grouping) for grouping in groupings]
    spare = [int(one.codes.max()) + 1 - directions.shape[1] for one, directions in zip(groupings, own, strict=True)]
    strata = []
    for place, grouping in enumerate(groupings):
        coarser = [other for other in range(len(groupings)) if _is_coarser(groupings[other], grouping)]
        df, fixed = spare[place], own[place].shape[1]
        if coarser:
            above = max(coarser, key=spare.__getitem__)
            df, fixed = df - spare[above], fixed - own[above].shape[1]
        strata.append(Stratum(grouping, own[place], df, fixed))
    return strata


class Containment(DegreesOfFreedom):
    def __init__(self, problem: Problem, covariance: np.ndarray, groupings: Sequence[Grouping]) -> None:
        """`covariance` is that of the solver's parameters."""
        rows, blocks = problem.rows, problem.blocks
        self._covariance, self._pieces = covariance, list[tuple[np.ndarray, float]]()
        for block, columns in ((blocks.count, rows.X.T), (blocks.zero, rows.Z.T)):
            if not columns.shape[1]:
                continue
            # Subjects with terms of their own are no stratum. A random term that is as crowded is one, however weak.
            strata = [one for one in strata_of(columns, groupings) if one.df > 0 or one.grouping.is_random]
            if block == blocks.count:
                self.count_strata = strata
            left = np.eye(blocks.size)[:, block]
            for stratum in sorted(strata, key=lambda one: (one.df, one.grouping.slope is not None)):
                inside = np.eye(blocks.size)[:, block] @ stratum.directions
                if stratum.grouping.slope is not None:  # a slope is taken about the covariate's mean
                    level = np.eye(blocks.size)[:, block] @ columns.mean(axis=0)
                    inside = inside - np.outer(level, level @ inside)
                taken, left = _split(left, inside)
                self._pieces.append((taken, max(stratum.df, 1)))
            among_rows = len(columns) - columns.shape[1] - sum(max(one.df, 0) for one in strata)
            self._pieces.append((left, max(among_rows, *(one.df for one in strata), 1)))
        others = np.eye(blocks.size)[:, blocks.zero.stop :]
        self._pieces.append((others, min(df for _, df in self._pieces)))

    def joint(self, gradients: np.ndarray) -> Denominator:
        parts = [directions @ (directions.T @ gradients) for directions, _ in self._pieces]
        variances = [part.T @ self._covariance @ part for part in parts]
        inverse = np.linalg.pinv(sum(variances), hermitian=True)
        shares = np.array([(inverse * variance).sum() for variance in variances])
        if not shares.sum() > 0:
            return Denominator(np.nan)
        return Denominator(float(shares.sum() ** 2 / (shares**2 / [df for _, df in self._pieces]).sum()))


def _contained(columns: np.ndarray, grouping: Grouping) -> np.ndarray:
    groups = GroupSums(grouping.codes)
    effect = np.ones(len(columns)) if grouping.slope is None else grouping.slope
    multiples = groups.sums(columns, effect) / np.maximum(groups.sums(effect**2), 1e-300)[:, None]
    rest = columns - multiples[groups.codes] * effect[:, None]
    sizes, directions = np.linalg.eigh(rest.T @ rest / len(rest))
    return directions[:, sizes < _ROUNDING]


def _is_coarser(other: Grouping, grouping: Grouping) -> bool:
    same_effect = np.array_equal(other.slope, grouping.slope)  # type: ignore[arg-type]
    return same_effect and other.codes.max() < grouping.codes.max() and lies_within(grouping.codes, other.codes)


def _split(directions: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal `directions` as those that `inside` reaches, and the others."""
    overlap = directions.T @ inside
    sizes, rotation = np.linalg.eigh(overlap @ overlap.T)
    return directions @ rotation[:, sizes > _ROUNDING], directions @ rotation[:, sizes <= _ROUNDING]
