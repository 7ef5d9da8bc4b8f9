"""What a mean can be asked by: a covariate, or a term such as ``I(phase > 0)``, with the levels that it runs over."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from zipbridge.columns import find_column, is_factor, label_of, name_key
from zipbridge.errors import DataError, listing
from zipbridge.formula.expressions import evaluate
from zipbridge.formula.parse import Formula, Variable
from zipbridge.levels import distinct_values, find_level
from zipbridge.model.specification import Specification

_OUTER_COLON = re.compile(r":(?![^()]*\))")


def grouping_terms(formula: Formula, data: pd.DataFrame) -> dict[str, Variable]:
    """The terms that sort the rows into groups of their own, which no single column names."""
    known, found = data.dropna(subset=formula.covariates), {}
    for variable in formula.variables:
        if len(variable.tokens) > 1 and isinstance(value := evaluate(variable, known, {}), pd.Categorical):
            columns = set(variable.columns)
            if len(columns) > 1 or known[variable.columns[0]].nunique() > len(value.unique()):
                found[variable.text()] = variable
    return found


def find_axis(name: str, formula: Formula, data: pd.DataFrame) -> str:
    """The covariate that `name` means, also if it is written ``factor(year)``; or else the term."""
    if not isinstance(name, str):
        raise DataError(f"A column must be given by its name, not as {name!r}.")
    for variable in formula.variables:
        if len(variable.tokens) > 1 and _unspaced(variable.text()) == _unspaced(name) and name not in data:
            if len(set(variable.columns)) == 1 and variable.text() not in grouping_terms(formula, data):
                return variable.columns[0]
            if variable.text() in grouping_terms(formula, data):
                return variable.text()
    try:
        return find_column(name, formula.covariates)
    except DataError as error:
        if not formula.covariates:
            raise DataError(f"The model {formula.text()} has no covariate, so it cannot use {name!r}.") from None
        raise DataError(f"The model {formula.text()} can answer only for its own covariates. {error}") from None


def find_axes(names: str | Sequence[str], formula: Formula, data: pd.DataFrame) -> list[str]:
    given = list(names) if pd.api.types.is_list_like(names) else [names]
    found = [find_axis(name, formula, data) for name in given]  # type: ignore[arg-type]
    if repeated := [name for name in found if found.count(name) > 1]:
        raise DataError(f"Column {repeated[0]!r} is named twice.")
    return found


def crossed_names(name: str, columns: Sequence[Any]) -> list[str]:
    """The parts of "zone:year", unless a column has that very name."""
    if not isinstance(name, str) or name_key(name) in map(name_key, columns):
        return [name]
    return [piece.strip().strip("`") for piece in _OUTER_COLON.split(name)]


def term_of(name: str, formula: Formula) -> Variable | None:
    """None for an axis that is a covariate."""
    if name in formula.covariates:
        return None
    return next(variable for variable in formula.variables if variable.text() == name)


def axis_values(name: str, formula: Formula, data: pd.DataFrame) -> pd.Series:
    """Each row's value."""
    if (term := term_of(name, formula)) is None:
        return data[name]
    known = data[term.columns].notna().all(axis=1).to_numpy()
    values = pd.Series(evaluate(term, data[known], {}), known.nonzero()[0], name=name)
    return values.reindex(range(len(data))).set_axis(data.index)


def levels_of(name: str, spec: Specification) -> pd.Series:
    """In the model's order, where it has one, so that its reference level comes first."""
    values = distinct_values(axis_values(name, spec.coding.formula, spec.data))[1]
    labels = [label_of(value) for value in values]
    for variable, levels in spec.coding.levels.items():
        if variable.columns == [name] and sorted(levels) == sorted(labels):
            return values.iloc[[labels.index(level) for level in levels]]
    return values


def chosen_levels(name: str, spec: Specification, values: list[Any]) -> pd.Series:
    """A factor's own levels; any numbers or dates for another column."""
    column = axis_values(name, spec.coding.formula, spec.data)
    if is_factor(column) or any(variable.tokens[-2:-1] == (("column", name),) for variable in spec.coding.levels):
        levels = levels_of(name, spec)
        return levels.iloc[[find_level(value, levels, name) for value in values]].reset_index(drop=True)
    try:
        if pd.api.types.is_datetime64_any_dtype(column) or pd.api.types.is_timedelta64_dtype(column):
            return pd.Series(values).astype(column.dtype)
        return pd.to_numeric(pd.Series(values))
    except (TypeError, ValueError):
        raise DataError(f"at gives {name!r} the value {listing(map(repr, values))}, which it cannot hold.") from None


def _unspaced(text: str) -> str:
    return "".join(text.split()).replace("'", '"').casefold()
