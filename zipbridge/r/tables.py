"""Imputed tables as R should see them."""

from collections.abc import Iterable

import pandas as pd

from zipbridge.columns import with_factors
from zipbridge.files.r_objects.stream import Node
from zipbridge.formula.expressions import with_labels_as_numbers
from zipbridge.formula.parse import Formula
from zipbridge.imputation.multiple import Imputations
from zipbridge.r.objects.mids import mids


def table_for_r(table: pd.DataFrame, response: str, factors: Iterable[str]) -> pd.DataFrame:
    """Whole counts, and the text columns among `factors` as factors with zipbridge's order of levels."""
    table = table.reset_index(drop=True)
    numbers = pd.to_numeric(table[response].astype(object))
    is_whole = bool(((numbers - numbers.round()).abs().dropna() < 1e-8).all())  # proportions are not
    table[response] = numbers.round().astype("Int64") if is_whole else numbers
    return with_factors(table, factors)


def draws_for_r(draws: Imputations) -> list[pd.DataFrame]:
    """The incomplete table and then each completed one. Any text may enter a model in R, so all of it is factors."""
    tables = [draws.panel.data, *draws.datasets]
    return [table_for_r(table, draws.panel.response, table.columns) for table in tables]


def draws_as_mids(draws: Imputations, formula: Formula | None = None) -> Node:
    """A labelled column is a number if the `formula`, by default the imputation's, computes with it."""
    formula = formula or draws.completions.prepared.coding.formula
    incomplete, *completed = (with_labels_as_numbers(formula, table) for table in draws_for_r(draws))
    return mids(incomplete, completed)
