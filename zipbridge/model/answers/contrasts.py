"""The weights that turn one column's means into comparisons: against a reference, every pair, or the user's own."""

import math
from collections.abc import Mapping
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.errors import DataError
from zipbridge.levels import find_level

Weights = Mapping[str, Mapping[Any, float]]
_ROUNDING = 1e-6  # how far from 0 weights such as three thirds and −1 may add up


class Contrasts(NamedTuple):
    weights: np.ndarray  # a row for each comparison and a column for each level
    levels: pd.Series  # the level that each is about; for the user's own, its name
    labels: list[str]
    bases: list[str]  # the label of the level that each is set against; blank for the user's own
    tested: np.ndarray  # weights that are all 0 if the comparisons are, with no more rows than it takes

    @classmethod
    def against(cls, levels: pd.Series, reference: Any, sign: str) -> "Contrasts":
        base = 0 if reference is None else find_level(reference, levels, str(levels.name))
        return cls._of_pairs(levels, [(level, base) for level in range(len(levels)) if level != base], sign)

    @classmethod
    def pairwise(cls, levels: pd.Series, sign: str) -> "Contrasts":
        return cls._of_pairs(levels, [(later, earlier) for earlier, later in combinations(range(len(levels)), 2)], sign)

    @classmethod
    def own(cls, levels: pd.Series, given: Weights) -> "Contrasts":
        check_weights(given)
        weights = np.zeros((len(given), len(levels)))
        for row, one in zip(weights, given.values(), strict=True):
            for level, weight in one.items():
                row[find_level(level, levels, str(levels.name))] += weight
        names, ranks = list(map(str, given)), [np.linalg.matrix_rank(weights[: end + 1]) for end in range(len(given))]
        tested = weights[np.diff(ranks, prepend=0) > 0]
        return cls(weights, pd.Series(names, name=levels.name), names, [""] * len(names), tested)

    @classmethod
    def _of_pairs(cls, levels: pd.Series, pairs: list[tuple[int, int]], sign: str) -> "Contrasts":
        (first, second), unit = np.transpose(pairs), np.eye(len(levels))
        names = list(map(label_of, levels))
        labels, bases = (
            [f"{names[one]} {sign} {names[other]}" for one, other in pairs],
            [names[one] for one in second],
        )
        return cls(unit[first] - unit[second], levels.iloc[first], labels, bases, unit[1:] - unit[0])


def check_weights(given: Any) -> None:
    if not (isinstance(given, Mapping) and given and all(isinstance(one, Mapping) for one in given.values())):
        raise DataError("Each contrast needs a name and weights, as in {'drugs': {'A': 0.5, 'B': 0.5, 'C': -1}}.")
    for name, weights in given.items():
        if odd := [one for one in weights.values() if not isinstance(one, Real) or not math.isfinite(one)]:
            raise DataError(f"The contrast {name!r} has the weight {odd[0]!r}, which is not a number.")
        total, size = sum(weights.values()), sum(map(abs, weights.values()))
        if not size or abs(total) > _ROUNDING * size:
            raise DataError(
                f"The weights of the contrast {name!r} add up to {total:g}. To set some levels against others they "
                "must add up to 0, as 1/3, 1/3, 1/3 and -1 do, and not all be 0."
            )
