"""Imputed tables as R should see them."""

from collections.abc import Iterable

import pandas as pd

from zipbridge.columns import as_counts, with_factors
from zipbridge.files.r_objects.stream import Node
from zipbridge.imputation.multiple import Imputations
from zipbridge.r.objects.mids import mids


def table_for_r(table: pd.DataFrame, response: str, factors: Iterable[str]) -> pd.DataFrame:
    """Whole counts, and the text columns among `factors` as factors with zipbridge's order of levels."""
    table = table.reset_index(drop=True)
    table[response] = pd.array(as_counts(table[response]), dtype="Int64")
    return with_factors(table, factors)


def draws_for_r(draws: Imputations) -> list[pd.DataFrame]:
    """The incomplete table and then each completed one. Any text may enter a model in R, so all of it is factors."""
    tables = [draws.panel.data, *draws.datasets]
    return [table_for_r(table, draws.panel.response, table.columns) for table in tables]


def draws_as_mids(draws: Imputations) -> Node:
    incomplete, *completed = draws_for_r(draws)
    return mids(incomplete, completed)
