"""Writes completed values back into a file's own table, spelt as the file spells them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from zipbridge.columns import as_response, label_of, response_array
from zipbridge.errors import DataError


def restore(
    out: pd.DataFrame,
    rows: int,
    incomplete: pd.DataFrame,
    completed: pd.DataFrame,
    sources: Mapping[str, Sequence[str]],
    mark: bool,
    proportions: bool = False,
) -> pd.DataFrame:
    """`out` is the file's table. The two long ones begin with its `rows` rows in long form, and end with any added.

    `sources` gives the file's columns behind the response, and then behind each covariate that may have been filled.
    """
    if len(completed) > rows:
        out = pd.concat([out, _added_rows(incomplete.iloc[:rows], completed.iloc[rows:], out)])
    times = len(completed) // len(out)
    for number, (name, columns) in enumerate(sources.items()):
        gaps = incomplete[name].isna().to_numpy()
        each = slice(None, None, times // len(columns))  # a wide file may have one column for all times
        cells = out[list(columns)]
        for place, column in enumerate(columns):
            values = completed[name].iloc[place::times]
            flags = gaps[place::times] & values.notna().to_numpy()  # a time after `until` stays blank
            if number == 0:
                out[column] = response_array(as_response(values, proportions), proportions)
            elif flags.any():
                spellings = _spellings(cells, completed[name].iloc[each], gaps[each])
                out[column] = _spelt(out[column], values, flags, spellings)
            if mark and (number == 0 or gaps.any()):
                if f"{column}_imputed" in out:
                    raise DataError(
                        f"The table already has a column {column + '_imputed'!r}. Rename it, or leave out --mark."
                    )
                out[f"{column}_imputed"] = flags
    return out


def _spellings(columns: pd.DataFrame, values: pd.Series, gaps: np.ndarray) -> pd.Series:
    """How the file's `columns` spell each observed value of a covariate. `values` runs along their rows."""
    cells = pd.Series(columns.to_numpy(dtype=object).ravel(), pd.Index(values), dtype=object)[~gaps]
    return cells[~cells.index.duplicated()]


def _spelt(kept: pd.Series, values: pd.Series, gaps: np.ndarray, spellings: pd.Series) -> pd.Series:
    """Each filled value as the file has it elsewhere, and otherwise as it is. The column keeps its type if it can."""
    cells, places = kept.to_numpy(dtype=object, copy=True), spellings.index.get_indexer(values[gaps])
    cells[gaps] = np.where(places < 0, values[gaps].to_numpy(dtype=object), spellings.to_numpy()[places])
    filled = pd.Series(cells, kept.index, dtype=object)
    if pd.api.types.infer_dtype(kept.dropna()) == "string":
        filled = filled.map(label_of, na_action="ignore").astype(object)
    with suppress(TypeError, ValueError):
        if (typed := filled.astype(kept.dtype)).astype(object).equals(filled):
            return typed
    return filled.infer_objects()


def _added_rows(long: pd.DataFrame, added: pd.DataFrame, out: pd.DataFrame) -> pd.DataFrame:
    """Rows made by complete_grid."""
    columns = {}
    for name in out:
        known = long[name].dropna().drop_duplicates()
        places = pd.Index(known).get_indexer(added[name])
        columns[name] = out[name].convert_dtypes().loc[known.index].array.take(places, allow_fill=True)
    return pd.DataFrame(columns, added.index)
