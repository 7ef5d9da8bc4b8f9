"""Writes completed values back into a file's own table, spelt as the file spells them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts, label_of
from zipbridge.errors import DataError


def restore(
    out: pd.DataFrame, long: pd.DataFrame, completed: pd.DataFrame, sources: Mapping[str, Sequence[str]], mark: bool
) -> pd.DataFrame:
    """`out` is the file's table and `long` its long form. `completed` has those rows, and then any added ones.

    `sources` gives the file's columns behind the response, and then behind each covariate that may have been filled.
    """
    if len(completed) > len(long):
        out = pd.concat([out, _added_rows(long, completed.iloc[len(long) :], out)])
    times = len(completed) // len(out)
    for number, (name, columns) in enumerate(sources.items()):
        in_added = out[columns[0]].iloc[len(long) :].isna().to_numpy() | (number == 0)
        gaps = np.append(long[name].isna(), in_added)
        for place, column in enumerate(columns):
            values, flags = completed[name].iloc[place::times], gaps[place::times]
            if number == 0:
                out[column] = pd.array(as_counts(values), dtype="Int64")
            elif flags.any():
                out[column] = _spelt(out[column], values, flags)
            if mark and (number == 0 or gaps.any()):
                if f"{column}_imputed" in out:
                    raise DataError(
                        f"The table already has a column {column + '_imputed'!r}. Rename it, or leave out --mark."
                    )
                out[f"{column}_imputed"] = flags
    return out


def _spelt(kept: pd.Series, values: pd.Series, gaps: np.ndarray) -> pd.Series:
    """Each filled value as the file has it elsewhere in that column, and otherwise as it is."""
    known = np.flatnonzero(~gaps)[~values[~gaps].duplicated().to_numpy()]
    places = pd.Index(values.iloc[known]).get_indexer(values)
    if (places[gaps] >= 0).all():
        return pd.Series(kept.array.take(np.where(gaps, known[places], np.arange(len(kept)))), kept.index)
    as_text = pd.api.types.infer_dtype(kept) == "string"
    filled = values.astype(object).map(label_of, na_action="ignore") if as_text else values.astype(object)
    return kept.astype(object).mask(gaps, filled.to_numpy()).infer_objects()


def _added_rows(long: pd.DataFrame, added: pd.DataFrame, out: pd.DataFrame) -> pd.DataFrame:
    """Rows made by complete_grid."""
    columns = {}
    for name in out:
        known = long[name].dropna().drop_duplicates()
        places = pd.Index(known).get_indexer(added[name])
        columns[name] = out[name].convert_dtypes().loc[known.index].array.take(places, allow_fill=True)
    return pd.DataFrame(columns, added.index)
