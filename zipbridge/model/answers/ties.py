"""Covariates that cannot keep their own values when a row is given a level.

A site lies within one treatment, so a row that is given a treatment must be given one of its sites. A row that is
given a level of ``I(phase > 0)`` must be given a phase with that level. Each level's mean then averages over such
*cells*: the combinations that the data hold.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import fixed_by, label_of
from zipbridge.formula.parse import Formula
from zipbridge.model.answers.axes import axis_values, term_of
from zipbridge.model.solution import Solution


class TiedCells(NamedTuple):
    """Each level has as many cells as the largest has; those that it lacks weigh 0."""

    values: pd.DataFrame  # the tied covariates, level by level
    weights: np.ndarray  # by level and cell; all 0 for a level that the data rule out
    clusters: np.ndarray | None  # the same shape, where each cell is one cluster
    on_logs: bool  # whether the cells are averaged on the log scale

    @classmethod
    def single(cls, levels: int) -> "TiedCells":
        return cls(pd.DataFrame(index=range(levels)), np.ones((levels, 1)), None, False)


def nested_within(name: str, formula: Formula, data: pd.DataFrame) -> list[str]:
    """The model's factors that have each of their levels within one value of this covariate."""
    return [other for other in formula.in_terms if other != name and _determines(other, name, formula, data)]


def _determines(factor: str, other: str, formula: Formula, data: pd.DataFrame) -> bool:
    if not formula.reads_as_groups(data[factor]) or not 1 < data[other].nunique() <= data[factor].nunique():
        return False
    return fixed_by(data[other], pd.factorize(data[factor])[0])


def cells_of(fit: Solution, levels: pd.DataFrame, averaged: Sequence[str]) -> TiedCells:
    """`levels` has what each mean sets; `averaged` are the covariates that run over values of the user's choice."""
    spec = fit.specification
    formula, rows = spec.coding.formula, spec.data[spec.used]
    free = [name for name in formula.covariates if name not in levels and name not in averaged]
    anchors, tied, terms = list[str](), list[str](), list[str]()
    for name in levels:
        if (term := term_of(name, formula)) is not None:
            terms.append(name)
            anchors += [name, *(column for column in term.columns if column in levels)]
            tied += [column for column in term.columns if column in free]
        elif fit.estimate.aliased.any():  # without aliased columns the model predicts any combination
            inner = nested_within(name, formula, rows)
            outer = [other for other in formula.in_terms if _determines(name, other, formula, rows)]
            if partners := [other for other in inner + outer if other in free]:
                anchors.append(name)
                tied += partners
    if not anchors:
        return TiedCells.single(len(levels))
    anchors, tied = list(dict.fromkeys(anchors)), list(dict.fromkeys(tied))
    keys = pd.DataFrame({name: axis_values(name, formula, rows).array for name in anchors})
    # Values that enter the model through the compared terms alone all give the same prediction.
    elsewhere = {column for one in formula.variables if one.text() not in terms for column in one.columns}
    telling = [*(keys[name] for name in anchors), *(rows[name] for name in tied if name in elsewhere)]
    codes = pd.MultiIndex.from_arrays([pd.factorize(column)[0] for column in telling]).factorize()[0]
    firsts = np.unique(codes, return_index=True)[1]
    sizes = np.bincount(codes) if terms else np.ones(len(firsts))
    places, weights = _matching(_labels(levels[anchors]), _labels(keys.iloc[firsts]), sizes)
    chosen = firsts[places]
    clusters = None
    if spec.cluster_codes is not None and not terms and fixed_by(pd.Series(spec.cluster_codes), codes):
        clusters = spec.cluster_codes[chosen]
    # As in emmeans, unless a cell has no log, or the cells are the sample from which the error comes.
    on_logs = not terms and clusters is None and bool(np.bincount(codes, spec.y).all())
    return TiedCells(rows[tied].iloc[chosen.ravel()].reset_index(drop=True), weights, clusters, on_logs)


def _labels(table: pd.DataFrame) -> list[tuple[str, ...]]:
    return [tuple(map(label_of, row)) for row in table.to_numpy(object)]


def _matching(
    levels: list[tuple[str, ...]], cells: list[tuple[str, ...]], sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The places of each level's cells, and their weights."""
    members: dict[tuple[str, ...], list[int]] = {}
    for place, key in enumerate(cells):
        members.setdefault(key, []).append(place)
    shape = len(levels), max(map(len, members.values()))
    places, weights = np.zeros(shape, np.intp), np.zeros(shape)
    for level, key in enumerate(levels):
        if own := members.get(key):
            places[level] = np.resize(own, shape[1])
            weights[level, : len(own)] = sizes[own] / sizes[own].sum()
    return places, weights
