"""Says how a formula reads its covariates, since group codes taken as numbers are an easy mistake."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zipbridge.errors import listing
from zipbridge.formula.expressions import evaluate
from zipbridge.formula.parse import Formula

_MOST_CODES = 12  # a column with more whole numbers is likelier a measurement


def describe_covariates(
    formula: Formula, data: pd.DataFrame, time: str | Sequence[str] = (), name_reference: bool = True
) -> list[str]:
    """An analysis may compare with another level than the first, and then does not `name_reference` here."""
    data = data.dropna(subset=formula.covariates)
    lines = []
    for variable in formula.variables if len(data) else ():
        name, value = variable.text(), evaluate(variable, data, {})
        if isinstance(value, pd.Categorical):
            reference, *others = value.remove_unused_categories().categories
            first = f"{reference} (reference)" if name_reference else reference
            lines.append(f"{name} is a factor: {listing([first, *others])}.")
        elif len(variable.tokens) == 1 and pd.api.types.is_datetime64_any_dtype(data[variable.columns[0]]):
            lines.append(f"{name} is a date, and enters as a number of days. For a level each, write factor({name}).")
        elif (
            len(variable.tokens) == 1
            and variable.columns[0] not in np.atleast_1d(time)
            and _like_codes(codes := np.unique(value))
        ):
            shown = listing((f"{code:g}" for code in codes), _MOST_CODES)
            lines.append(f"{name} is numeric. If its values {shown} are group codes, write factor({name}).")
        elif not variable.is_offset:
            lines.append(f"{name} is numeric.")
    return lines


def _like_codes(values: np.ndarray) -> bool:
    """A few whole numbers. With only two, a factor gives the same fit."""
    return 2 < len(values) <= _MOST_CODES and bool((values % 1 == 0).all())
