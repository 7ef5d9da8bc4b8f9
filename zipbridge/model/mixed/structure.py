"""The random terms on the fitted rows: which effects each row has, and their covariates.

A term's effects in one group are b = Λ u, with u standard normal and Λ lower triangular, or diagonal for ``||``. The
entries of Λ are the variance block. They are free in sign, so that a variance of 0 or a correlation of ±1 is an
ordinary point for the solver and not a boundary (as in Bates, Mächler, Bolker and Walker 2015, but without bounds).

Every row has the same number of effects. Each such place, one intercept or slope of one term, is a *slot*.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import require_complete
from zipbridge.errors import DataError, listing
from zipbridge.formula.design import Coding, MixedDesign
from zipbridge.formula.parse import RandomTerm
from zipbridge.levels import distinct_values
from zipbridge.model.mixed.pattern import Pattern, analyse_pattern
from zipbridge.model.solver.basis import orthonormalise
from zipbridge.panel.keys import group_key

PARTS = ("count", "zero")
_MOST_VARIANCES = 120  # each costs a pass over the data for every Hessian, and few tables determine a tenth as many


class RandomGrouping(NamedTuple):
    columns: tuple[str, ...]
    codes: np.ndarray  # of the fitted rows
    levels: pd.Index

    @classmethod
    def of(cls, columns: tuple[str, ...], data: pd.DataFrame, used: np.ndarray) -> "RandomGrouping":
        for name in columns:
            require_complete(data[name], "group", used)
        key = group_key(data[list(columns)][used], columns)
        codes, levels = distinct_values(key)
        if len(levels) < 2:
            raise DataError(f"{':'.join(columns)!r} has one group, and a random term needs several. Leave it out.")
        return cls(columns, codes, pd.Index(levels.to_numpy(), name=":".join(columns)))

    def find(self, data: pd.DataFrame) -> np.ndarray:
        """The codes of other rows: −1 for a group that was not fitted, or without its columns."""
        if not all(name in data for name in self.columns):
            return np.full(len(data), -1)
        return self.levels.get_indexer(group_key(data, self.columns))


class Term(NamedTuple):
    written: RandomTerm
    part: str
    names: list[str]  # of its intercept and slopes
    grouping: RandomGrouping
    slots: slice
    # The slots' covariates are this times the term's own, which frees the solver from their scale.
    transform: np.ndarray


@dataclass(frozen=True, eq=False)
class Structure:
    terms: tuple[Term, ...]  # in the formula's order
    covariates: np.ndarray  # slots × rows
    index: np.ndarray  # slots × rows: the place of each effect in u, ascending over the slots
    size: int  # of u

    @classmethod
    def of(cls, coding: Coding, design: MixedDesign, data: pd.DataFrame, used: np.ndarray) -> "Structure":
        formula = coding.formula
        parts = ["count"] * len(formula.count.random) + ["zero"] * len(formula.zero.random)
        groupings = [RandomGrouping.of(columns, data, used) for columns in formula.groupings]
        terms, index, size = dict[int, Term](), list[np.ndarray](), 0
        for grouping in sorted(groupings, key=lambda one: -len(one.levels)):  # the order that fills in least
            first = slot = len(index)
            for place, written in enumerate(formula.random):
                if set(written.groups) == set(grouping.columns):
                    names = coding.effects[place]
                    transform = _standardising(written, names, design.effects[place])
                    slots = slice(slot, slot := slot + len(names))
                    terms[place] = Term(written, parts[place], names, grouping, slots, transform)
            ranks = np.argsort(np.argsort(np.bincount(grouping.codes), kind="stable"))  # small groups first, likewise
            index += [size + ranks[grouping.codes] * (slot - first) + offset for offset in range(slot - first)]
            size += len(grouping.levels) * (slot - first)
        ordered = tuple(terms[place] for place in sorted(terms))
        structure = cls(ordered, standardised(ordered, design), np.array(index, np.uint32), size)
        if (variances := len(structure.free[0])) > _MOST_VARIANCES:
            raise DataError(
                f"The model is too large to fit: its random terms have {variances:,} variances and correlations, and "
                f"the limit is {_MOST_VARIANCES}. For an effect at each level of a factor f, write (1 | group/f)."
            )
        structure.pattern  # noqa: B018 (it refuses a model that is too large, before any fitting)
        return structure

    def take(self, rows: np.ndarray) -> "Structure":
        """Some rows, with the effects that they have. Only the arrays describe them: `terms` are still the whole's."""
        present, index = np.unique(self.index[:, rows], return_inverse=True)
        index = index.reshape(len(self.index), -1).astype(np.uint32)
        return Structure(self.terms, self.covariates.take(rows, axis=1), index, len(present))

    @cached_property
    def parts(self) -> np.ndarray:
        """Of each slot: 0 for the count part and 1 for the zero part."""
        parts = np.empty(len(self.index), np.int64)
        for term in self.terms:
            parts[term.slots] = PARTS.index(term.part)
        return parts

    @cached_property
    def free(self) -> tuple[np.ndarray, ...]:
        """The row and the column of each variance parameter in `factor`."""
        free = np.eye(len(self.index), dtype=bool)
        for term in self.terms:
            if term.written.correlated:
                free[term.slots, term.slots] = np.tri(len(term.names))
        return free.nonzero()

    def factor(self, variances: np.ndarray) -> np.ndarray:
        """Every term's Λ in one matrix, slots × slots."""
        factor = np.zeros((len(self.index), len(self.index)))
        factor[self.free] = variances
        return factor

    @cached_property
    def pattern(self) -> Pattern:
        return analyse_pattern(self.index, self.size)

    @cached_property
    def positions(self) -> np.ndarray:
        """Where in the pattern each row's effects meet: slot 0 with 0, then 1 with 0 and 1, and so on."""
        index, pairs = self.index.astype(np.int64), zip(*np.tril_indices(len(self.index)), strict=True)
        return np.array([self.pattern.positions(index[k], index[j]).astype(np.uint32) for k, j in pairs])

    @cached_property
    def identity(self) -> np.ndarray:
        """Where the pattern's diagonal is."""
        return self.pattern.positions(np.arange(self.size), np.arange(self.size))


def standardised(terms: tuple[Term, ...], design: MixedDesign) -> np.ndarray:
    """The slots' covariates on a design's rows."""
    covariates = np.empty((sum(len(term.names) for term in terms), design.count.shape[1]))
    for term, columns in zip(terms, design.effects, strict=True):
        covariates[term.slots] = term.transform @ columns
    return covariates


def _standardising(term: RandomTerm, names: list[str], columns: np.ndarray) -> np.ndarray:
    """Correlated effects may be recombined without changing the model. Uncorrelated ones may only be scaled."""
    if term.correlated:
        _, transform, kept = orthonormalise(columns, np.ones(columns.shape[1]))
    else:
        sizes = np.sqrt((columns**2).mean(axis=1))
        kept = sizes > 0
        transform = np.diag(1 / np.where(kept, sizes, 1.0))
    if not kept.all():
        raise DataError(
            f"In {term.text()}, {listing(np.array(names)[~kept])} is 0 throughout or a combination of the earlier "
            "effects, so it can have no variance of its own. Leave it out."
        )
    return transform
