"""A table of means or comparisons, as weights on the means of a reference grid, and its estimates from some fits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.errors import DataError, check_choice
from zipbridge.inference.comparisons import comparisons_table, means_table
from zipbridge.inference.estimates import Estimates
from zipbridge.inference.joint_tests import JointTest
from zipbridge.inference.multiplicity import ADJUSTMENTS
from zipbridge.model.answers.axes import crossed_names
from zipbridge.model.answers.contrasts import Contrasts, Weights
from zipbridge.model.answers.empty_cells import with_stand_ins
from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.answers.grid import ReferenceGrid
from zipbridge.model.answers.observed import observed_fit
from zipbridge.model.answers.remarks import has_thin_level, remarks
from zipbridge.model.law import Part
from zipbridge.model.solution import Solution

LINKS = {"ratio": "log", "difference": "identity", "odds": "logit"}
PARTS = ("both", "count", "zero")
_MOST_COMPARISONS = 20_000


@dataclass(frozen=True)
class Estimand:
    """Each row of a table is `weights` times the grid's means, on the scale of the `link`."""

    grid: ReferenceGrid
    part: Part
    keys: pd.DataFrame  # the table's leading columns
    link: str = "identity"
    weights: np.ndarray | None = None  # None for a table of the means themselves
    tested: np.ndarray | None = None  # the weights of its joint test
    families: int = 1  # equal runs of rows, within which p-values are adjusted
    adjust: str = "none"
    # By the label of a row's level and then by its contrast: the level that it is set against in each compared column.
    against: dict[str, dict[str, list[str]]] = field(default_factory=dict)


@dataclass(frozen=True)
class Means:
    """The arguments of ``fit.means``."""

    by: str | Sequence[str] = ()
    at: Mapping[str, Any] | None = None
    part: Part = "both"
    per: float | None = None

    def estimand(self, observed: Solution) -> Estimand:
        check_part(self.part, observed.specification.law.zeros.name, self.per)
        if self.per is not None and observed.specification.law.family.bounded:
            raise DataError("A proportion is no rate. Leave out per= (--per).")
        grid = ReferenceGrid.of(observed, self.by, self.at, self.per)
        return Estimand(grid, self.part, grid.levels)


@dataclass(frozen=True)
class Comparison:
    """The arguments of ``fit.compare``."""

    columns: Sequence[str]  # several for a ratio of ratios
    by: Sequence[str] = ()
    at: Mapping[str, Any] = field(default_factory=dict)
    scale: str = "ratio"
    reference: Any = None
    pairs: bool = False
    contrasts: Weights | None = None
    adjust: str = "holm"
    part: Part = "both"
    per: float | None = None

    @classmethod
    def of(cls, column: str, by: str | Sequence[str] | None, observed: Solution, **options: Any) -> "Comparison":
        within = [] if by is None else [by] if isinstance(by, str) else list(by)
        return cls(crossed_names(column, observed.specification.coding.formula.covariates), within, **options)

    @property
    def means(self) -> Means:
        """Those that are compared."""
        return Means([*self.by, *self.columns], self.at, self.part, self.per)

    def check(self) -> None:
        check_choice("scale", self.scale, LINKS)
        check_choice("adjust", self.adjust, ADJUSTMENTS)
        if self.pairs + (self.reference is not None) + (self.contrasts is not None) > 1:
            raise DataError("Give only one of a reference, pairs and contrasts.")
        if self.adjust == "tukey" and len(self.columns) > 1:
            raise DataError("Tukey's adjustment is for the pairs of one column's levels. Use 'holm'.")
        if self.adjust == "tukey" and not self.pairs:
            raise DataError("Tukey's adjustment is for every pair of levels. Add pairs=True (--pairs), or use 'holm'.")

    def estimand(self, observed: Solution) -> Estimand:
        self.check()
        if self.scale == "odds" and not _are_chances(observed, self.part):
            raise DataError(
                "Odds need a chance: that of a zero, part='zero' (--part zero), or the mean of a family with "
                "out_of= (--out-of). Use a ratio."
            )
        grid = self.means.estimand(observed).grid
        within, columns = np.split(grid.levels.columns, [len(self.by)])
        levels = [grid.levels[name].drop_duplicates() for name in columns]
        families = len(grid.levels) // math.prod(map(len, levels))
        self._check_size(levels, families)
        each = [self._contrasts(one, place == 0) for place, one in enumerate(levels)]
        weights = reduce(np.kron, [np.eye(families), *(one.weights for one in each)])
        tested = reduce(np.kron, [np.eye(families), *(one.tested for one in each)])
        family, *places = np.indices([families, *(len(one.labels) for one in each)]).reshape(len(each) + 1, -1)
        keys = {name: one.levels.array.take(place) for name, one, place in zip(columns, each, places, strict=True)}
        keys |= {name: grid.levels[name].array.take(family * (len(grid.levels) // families)) for name in within}
        labels = [_crossed(one) for one in product(*(one.labels for one in each))] * families
        table = pd.concat([pd.DataFrame(keys), pd.DataFrame({"contrast": np.array(labels, object)})], axis=1)
        against = dict[str, dict[str, list[str]]]()
        for level, label, bases in zip(keys[columns[0]], labels, product(*(one.bases for one in each)), strict=False):
            against.setdefault(label_of(level), {})[label] = list(bases)
        return Estimand(grid, self.part, table, LINKS[self.scale], weights, tested, families, self.adjust, against)

    @property
    def _sign(self) -> str:
        return "-" if self.scale == "difference" else "/"

    def _contrasts(self, levels: pd.Series, is_first: bool) -> Contrasts:
        if self.pairs:
            return Contrasts.pairwise(levels, self._sign)
        if is_first and self.contrasts is not None:
            return Contrasts.own(levels, self.contrasts)
        return Contrasts.against(levels, self.reference if is_first else None, self._sign)

    def _check_size(self, levels: list[pd.Series], families: int) -> None:
        for one in levels:
            if len(one) < 2:
                raise DataError(f"Column {one.name!r} has only the level {label_of(one.iloc[0])}: nothing to compare.")
        if self.pairs and families * np.prod([len(one) * (len(one) - 1) / 2 for one in levels]) > _MOST_COMPARISONS:
            most = max(levels, key=len)
            raise DataError(f"The {len(most):,} levels of {most.name!r} make too many pairs. Compare with a reference.")


def _crossed(labels: tuple[str, ...]) -> str:
    """As "(S / WF) at 2010 / 2003"."""
    return labels[0] if len(labels) == 1 else " at ".join([f"({labels[0]})", *labels[1:]])


def _are_chances(fit: Solution, part: Part) -> bool:
    return part == "zero" or fit.specification.law.family.bounded


def check_part(part: str, zeros: str, per: float | None) -> None:
    check_choice("part", part, PARTS)
    if part == "zero" and zeros == "none":
        raise DataError("part='zero' (--part zero) needs a zero part, and '| 0' leaves it out.")
    if part == "zero" and per is not None:
        raise DataError("The chance of a zero is no rate. Leave out per= (--per).")


@dataclass(frozen=True)
class Estimated:
    """What one fit, or the fits to several imputations, say of an estimand."""

    estimand: Estimand
    evidence: Evidence
    level: float = 0.95

    @classmethod
    def of(cls, wanted: Means | Comparison, evidence: Evidence, level: float = 0.95) -> "Estimated":
        evidence = evidence.about(wanted.part)
        return cls(wanted.estimand(observed_fit(evidence)), evidence, level)

    @cached_property
    def table(self) -> pd.DataFrame:
        estimand, weights = self.estimand, self.estimand.weights
        pooled = self.evidence.contrasts(self.each, weights)
        if weights is None:
            numbers = means_table(pooled, self.level, _are_chances(self.evidence.fits[0], estimand.part))
        else:
            on_logs = estimand.link != "identity"
            numbers = comparisons_table(pooled, on_logs, estimand.families, estimand.adjust, self.level)
        table = pd.concat([estimand.keys.reset_index(drop=True), numbers], axis=1)
        table.attrs["notes"] = remarks(self.evidence, estimand.grid, numbers, estimand.link)
        if weights is not None:
            table.attrs["scale"] = next(scale for scale, link in LINKS.items() if link == estimand.link)
            table.attrs["against"] = estimand.against
        if estimand.adjust != "none" and (size := len(table) // estimand.families) > 1:
            where = " in each group" if estimand.families > 1 else ""
            note = f"p-values are adjusted ({estimand.adjust}) for {size} comparisons{where}; intervals are not."
            table.attrs["notes"].append(note)
        return table

    @cached_property
    def test(self) -> JointTest | None:
        """That no row shows an effect. None if the data allow no such test."""
        estimand, evidence = self.estimand, self.evidence
        if estimand.tested is None or has_thin_level(evidence, list(estimand.grid.levels)):
            return None
        test = evidence.test(self.each_tested, estimand.tested)
        return None if np.isnan(test.p_value) else test

    @cached_property
    def each_tested(self) -> list[Estimates]:
        """With stand-ins for the logs of levels whose counts are all 0."""
        estimand = self.estimand
        if estimand.link == "log" and estimand.part == "both" and not _are_chances(self.evidence.fits[0], "both"):
            return with_stand_ins(self.each, observed_fit(self.evidence).specification, estimand.grid.levels)
        return self.each

    @cached_property
    def each(self) -> list[Estimates]:
        """Each fit's means on the scale of the link."""
        estimand = self.estimand
        each = self.evidence.means(estimand.grid, estimand.link != "identity", estimand.part)
        return list(map(_as_logits, each) if estimand.link == "logit" else each)


def _as_logits(logs: Estimates) -> Estimates:
    """From the logs of chances, by the delta method."""
    rest = -np.expm1(np.where(logs.values < 0, logs.values, np.nan))
    scaled = logs.only(~np.isnan(rest)).combined(np.diag(1 / np.where(np.isnan(rest), 1.0, rest)))
    return scaled._replace(values=logs.values - np.log(rest))
