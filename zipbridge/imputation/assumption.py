"""What the missing counts are supposed to be like: as if observed, like a reference arm's, or shifted by a delta."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import fixed_by, label_of, require_complete, with_columns
from zipbridge.errors import DataError, check_choice, listing
from zipbridge.formula.derived import Derived, follow
from zipbridge.formula.design import Design
from zipbridge.imputation.following import arm_followers
from zipbridge.imputation.joint.sample import ASSUMPTIONS
from zipbridge.imputation.prepared import Prepared
from zipbridge.levels import distinct_values, find_columns, find_level

Delta = float | Mapping[Any, float]
AT_RANDOM = ASSUMPTIONS[0]
_DEFINITIONS = {
    "jump-to-reference": "has the mean of {} from then on, and keeps its own distance from its former arm's",
    "copy-reference": "is drawn as if it had been in {} throughout",
}


@dataclass(frozen=True)
class Arms:
    """A column's levels, and each row's among them, for the rows of the panel's frame."""

    name: str
    levels: pd.Series
    codes: np.ndarray

    @classmethod
    def of(cls, prepared: Prepared, name: str) -> "Arms":
        panel = prepared.panel
        (name,) = find_columns([name], panel.data.columns.drop(panel.response))
        column = (panel if name in panel.frame else panel.including([name])).frame[name]
        require_complete(column, "arm")
        codes, levels = distinct_values(column)
        return cls(name, levels, codes)

    def place(self, level: Any) -> int:
        return find_level(level, self.levels, self.name)


@dataclass(frozen=True)
class Assumption:
    name: str
    arms: Arms | None
    reference: int | None  # a place among the arms
    followers: tuple[Derived, ...] = ()  # the columns that change with the arm
    bounded: bool = False  # whether the counts have a ceiling

    @classmethod
    def of(cls, prepared: Prepared, assume: str, arm: str | None, reference: Any) -> "Assumption":
        if arm is None and (assume != AT_RANDOM or reference is not None):
            raise DataError("Name the column of arms with arm= (--arm), and its reference level with reference=.")
        arms = None if arm is None else Arms.of(prepared, arm)
        place = None if arms is None or reference is None else arms.place(reference)
        followers = []
        if arms is not None and assume != AT_RANDOM:
            if place is None:
                levels = listing(map(label_of, arms.levels), 20)
                raise DataError(f"{assume} needs reference= (--reference): one of {arms.name}'s levels, {levels}.")
            if arms.name not in prepared.coding.formula.covariates:
                raise DataError(f"{assume} needs {arms.name!r} in the formula, so that the arms' means differ.")
            if assume == "copy-reference" and prepared.panel.visits == "subsamples":
                raise DataError(f"{assume} needs one count for each subject and time. Use jump-to-reference.")
            panel = prepared.panel
            if not fixed_by(pd.Series(arms.codes[panel.rows].ravel()), panel.cell_places.subjects.ravel()):
                raise DataError(
                    f"{assume} needs each subject to stay in one arm, but {arms.name!r} changes within one."
                )
            followers = arm_followers(panel, prepared.coding.formula, arms.name)
        return cls(assume, arms, place, tuple(followers), prepared.out_of is not None)

    def references(self, prepared: Prepared) -> list[Design]:
        """The designs with every subject in the reference arm."""
        if self.arms is None or self.name == AT_RANDOM:
            return []
        arm = {self.arms.name: self.arms.levels.iloc[[self.reference] * len(self.arms.codes)]}
        return prepared.designs(lambda frame: follow(self.followers, with_columns(frame, arm)))

    def shifts(self, prepared: Prepared, delta: Delta) -> float | np.ndarray:
        """What is added to log(λ), by time and subject."""
        if not isinstance(delta, Mapping):
            return delta
        if self.arms is None:
            raise DataError("A delta for each arm needs the column of arms: give arm= (--arm).")
        by_arm = np.zeros(len(self.arms.levels))
        for level, shift in delta.items():
            by_arm[self.arms.place(level)] = shift
        return by_arm[self.arms.codes[prepared.panel.rows]]

    def notes(self, delta: Delta) -> list[str]:
        notes, scaled = [], "the odds of each missing cell are" if self.bounded else "λ of each missing cell is"
        if self.arms is not None and self.name != AT_RANDOM:
            reference = f"{self.arms.name} {label_of(self.arms.levels.iloc[self.reference])}"
            notes.append(
                f"{self.name.capitalize()}: after its last observed count, a subject "
                f"{_DEFINITIONS[self.name].format(reference)}. Rubin's variance is conservative under such draws."
            )
            notes += [f"In the data {one}, so it is then the reference arm's too." for one in self.followers]
        if isinstance(delta, Mapping):
            factors = listing(f"{math.exp(shift):.3g} in {label_of(level)}" for level, shift in delta.items())
            if delta:
                notes.append(f"Not missing at random: {scaled} multiplied by {factors}.")
        elif delta:
            notes.append(f"Not missing at random: {scaled} multiplied by {math.exp(delta):.3g}.")
        return notes


def check_assumption(assume: str) -> None:
    check_choice("assume", assume, ASSUMPTIONS)


def checked_delta(delta: object) -> Delta:
    return (
        {level: checked_shift(one) for level, one in delta.items()}
        if isinstance(delta, Mapping)
        else checked_shift(delta)
    )


def checked_shift(delta: object) -> float:
    if not isinstance(delta, Real) or not abs(float(delta)) <= 10:
        raise DataError(
            "delta multiplies the missing counts by exp(delta), so 0.3 raises them by 35%. "
            f"It must be a number from -10 to 10, not {delta!r}."
        )
    return float(delta)
