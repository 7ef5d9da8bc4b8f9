"""The response as its family reads it: counts, counts out of a number, or proportions."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import as_ceilings, as_numbers, as_response, fault, find_ceiling, is_factor, require_complete
from zipbridge.errors import DataError
from zipbridge.model.families import BETA
from zipbridge.model.law import Law
from zipbridge.model.zeros.plain import PLAIN

_WIDEST_CENSORING = 0.025  # half of 5%, the coarsest step in which cover is usually recorded
_NOT_A_PROPORTION = "Correct it; if it marks a missing value, make it NA or name it with --na."


class Response(NamedTuple):
    """Its arrays cover every row of the table."""

    y: np.ndarray  # NaN where it is missing; for the beta family, proportions
    out_of: int | str | None = None
    ceiling: float | str | None = None  # the trials or their column; for the beta family, where censoring begins
    without_trials: np.ndarray | bool = False

    @classmethod
    def of(cls, data: pd.DataFrame, name: str, law: Law, out_of: object) -> "Response":
        family = law.family
        if not family.bounded:
            if out_of is not None:
                raise DataError(
                    f"The family {family.name!r} has no ceiling. With out_of= (--out-of), give family= (--family) "
                    "as 'binomial' or 'betabinomial' for counts, or as 'beta' for percentages."
                )
            return cls(as_response(data[name], proportions=False))
        found = None if out_of is None else find_ceiling(out_of, data)
        if family is BETA:
            y = as_proportions(data, name, found)
            if law.zeros is PLAIN and (y == 0).any():
                remedy = "Give the formula a zero part, such as '| 1' in place of '| 0'."
                raise fault(data[name], y == 0, "a beta distribution cannot give {}", remedy)
            if len(np.unique(y[y > 0])) == 1:
                raise DataError(f"Column {name!r} has only one value above 0, so no beta distribution can be fitted.")
            return cls(y, found, _censored_above(y))
        if found is None:
            raise DataError(
                f"The family {family.name!r} needs what each count is out of: a number or a column, in out_of= "
                "(--out-of). For proportions that are no counts, the family is 'beta'."
            )
        y = as_response(data[name], proportions=False)
        return cls(y, found, found, as_ceilings(found, data, name, y) == 0)


def as_proportions(data: pd.DataFrame, name: str, out_of: int | str | None) -> np.ndarray:
    """NaN where the response is missing. A value outside the range is refused by row."""
    column = data[name]
    numbers = pd.to_numeric(column.astype(object), errors="coerce") if is_factor(column) else column
    if (text := (numbers.isna() & column.notna()).to_numpy()).any():
        raise fault(column, text, "{} is not a number", _NOT_A_PROPORTION)
    values, whole = as_numbers(numbers), np.full(len(column), 1.0 if isinstance(out_of, str) else float(out_of or 1))
    if isinstance(out_of, str):
        require_complete(data[out_of], "whole that the response is a part of", ~np.isnan(values))
        whole = as_numbers(data[out_of])
        if (bad := ~np.isnan(values) & ~((whole > 0) & np.isfinite(whole))).any():
            raise fault(data[out_of], bad, "nothing can be a part of {}", "Correct it, or make the response NA.")
    if (bad := values < 0).any():
        raise fault(column, bad, "the proportion {} is negative", _NOT_A_PROPORTION)
    if (bad := values > whole).any():
        remedy = "For percentages, give out_of=100 (--out-of 100)." if out_of is None else "Correct it."
        raise fault(column, bad, f"{{}} is above {whole[bad.argmax()]:g}, the whole", remedy)
    return values / np.where(np.isnan(values), 1.0, whole)


def _censored_above(y: np.ndarray) -> float:
    """A recorded 1 says only that the proportion was nearer to 1 than to the highest other value."""
    return 1 - min((1 - y[y < 1].max(initial=0.0)) / 2, _WIDEST_CENSORING)
