"""The reference grid: which means are wanted."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.errors import DataError, listing
from zipbridge.formula.derived import Derived, followers
from zipbridge.limits import MAX_MEANS
from zipbridge.model.answers.axes import chosen_levels, find_axes, levels_of, term_of
from zipbridge.model.answers.ties import TiedCells, cells_of
from zipbridge.model.solution import Solution


class ReferenceGrid(NamedTuple):
    levels: pd.DataFrame  # a row for each mean, the first column running slowest
    fixed: pd.DataFrame  # one row, with the covariates that are held at a value
    averaged: pd.DataFrame  # every combination of the values that other covariates are averaged over
    cells: TiedCells
    followers: Sequence[Derived]  # the covariates that are functions of those that are set
    per: float | None  # the exposure that a rate is given for; None for the mean of a row

    @classmethod
    def of(
        cls, fit: Solution, by: str | Sequence[str], at: Mapping[str, Any] | None, per: float | None = None
    ) -> "ReferenceGrid":
        """`fit` is the one to the observed counts, which shows what combinations exist."""
        spec, formula = fit.specification, fit.specification.coding.formula
        if at is not None and not isinstance(at, Mapping):
            raise DataError("at must map columns to values, such as at={'days': 1}.")
        check_per(per, bool(formula.count.offsets))
        axes = {name: levels_of(name, spec) for name in find_axes(by, formula, spec.data)}
        fixed, averaged = dict[str, pd.Series](), dict[str, pd.Series]()
        for name, values in zip(find_axes(list(at or ()), formula, spec.data), (at or {}).values(), strict=True):
            chosen = chosen_levels(name, spec, list(values) if pd.api.types.is_list_like(values) else [values])
            if name in axes:
                axes[name] = chosen
            elif len(chosen) == 1:
                fixed[name] = chosen
            elif len(chosen) and term_of(name, formula) is None:
                averaged[name] = chosen
            else:
                raise DataError(f"at gives {name!r} {len(chosen)} values. Give it one, or ask for means by it too.")
        levels, held = _combinations(axes), pd.DataFrame(fixed, [0])
        cells = cells_of(fit, with_fixed(levels, held), list(averaged))
        moved = [*(name for name in (*axes, *fixed, *averaged) if name in formula.covariates), *cells.values]
        units = [] if spec.cluster_codes is None else [spec.cluster_codes]
        derived = followers(formula, spec.data[spec.used], moved, units) if moved else []
        return cls(levels, held, _combinations(averaged), cells, derived, per)


def with_fixed(levels: pd.DataFrame, fixed: pd.DataFrame) -> pd.DataFrame:
    return levels.assign(**{name: one.array.repeat(len(levels)) for name, one in fixed.items()})


def check_per(per: object, has_exposure: bool) -> None:
    if per is None:
        return
    if isinstance(per, bool) or not isinstance(per, Real) or not 0 < float(per) < math.inf:
        raise DataError(f"per is an amount of exposure, and must be a number above 0, not {per!r}.")
    if not has_exposure:
        raise DataError("per= (--per) gives a rate, which needs an exposure. Add offset(log(...)) to the formula.")


def _combinations(axes: dict[str, pd.Series]) -> pd.DataFrame:
    if not 0 < (size := math.prod(map(len, axes.values()))) <= MAX_MEANS:
        raise DataError(
            f"That asks for {size:,} means of {listing(axes)}; there may be from 1 to {MAX_MEANS:,}. "
            "Choose some values with at= (--at)."
        )
    places = np.indices([len(axis) for axis in axes.values()]).reshape(len(axes), size)
    columns = {name: axis.array.take(place) for (name, axis), place in zip(axes.items(), places, strict=True)}
    return pd.DataFrame(columns, range(size))
