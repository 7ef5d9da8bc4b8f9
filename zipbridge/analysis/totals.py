"""Sums each imputation's cells by the levels of some columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import is_factor, label_of
from zipbridge.errors import DataError, listing, plural
from zipbridge.imputation.completions import Completions
from zipbridge.inference.totals import totals_table
from zipbridge.levels import distinct_values, find_columns, find_level
from zipbridge.model.identification import Aliases


def totals(completions: Completions, m: int, by: str | Sequence[str], base: Any, level: float) -> pd.DataFrame:
    panel, grid = completions.prepared.panel, completions.prepared.grid
    if panel.visits == "own" and panel.layout["visits"] is None:
        raise DataError(
            f"Few subjects share a {panel.time}, so it is not clear which counts a total should include. Give "
            "visits='shared' (--visits) if every subject was due at every time, or 'own' if only the rows were."
        )
    names, planned = find_columns(by, panel.keyed(panel.data).columns.drop(panel.response)), panel.planned
    cells = panel.including(names).frame.iloc[panel.rows[planned]]
    codes = np.zeros((len(cells), len(names) + 1), np.intp)
    for place, name in enumerate(names):
        labels_times = name in (panel.time, *panel.time_columns) and is_factor(cells[name])  # the cells run in time
        codes[:, place] = (pd.factorize if labels_times else distinct_values)(cells[name])[0]
    _, firsts, groups = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    levels, groups = cells[names].iloc[firsts].reset_index(drop=True), groups.ravel()
    gaps = np.isnan(grid.y[planned])
    observed = np.bincount(groups, np.nan_to_num(grid.y[planned]))
    imputed = np.array([np.bincount(groups, completions.counts(number)[planned]) for number in range(m)]) - observed
    bases = None if base is None else _bases(levels, base, (panel.time, *panel.time_columns))
    if bases is not None and not (observed + imputed)[:, bases].all():
        raise DataError(f"The total at the base {base!r} is 0, or may be, so it gives no index. Choose another base.")
    has_gaps = np.bincount(groups, gaps & np.isfinite(grid.design.count_offset[planned])) > 0
    table, notes = totals_table(observed, imputed, has_gaps, bases, level), []
    # A subject that was never observed is like the others; a combination of levels that never was is like nothing.
    design = grid.flat_design().take(np.flatnonzero(planned))
    seen_subject = (planned & ~np.isnan(grid.y).all(axis=0))[planned]
    unknown = np.bincount(groups, seen_subject & ~Aliases.of(design, ~gaps).cover(design)) > 0
    if unknown.any():
        table.loc[unknown if bases is None else unknown | unknown[bases], table.columns.drop("share_imputed")] = np.nan
        notes.append(
            f"Not identified in {plural(int(unknown.sum()), 'row')}: the imputation's formula needs a combination of "
            "levels there that has no observed count. A formula without that term would borrow from the others."
        )
    if unseen := int(((np.bincount(groups, ~gaps) == 0) & ~unknown).sum()):
        notes.append(f"In {plural(unseen, 'row')} no count was observed, so the total rests on the model alone.")
    table = pd.concat([levels, table], axis=1)
    table.attrs["notes"] = [f"{'Totals' if bases is None else 'Indices'} over {m} imputations.", *notes]
    return table


def _bases(levels: pd.DataFrame, base: Any, times: Sequence[str]) -> np.ndarray:
    """For each row of `levels`, the row that has the base's levels and is otherwise the same."""
    labels, names = levels.astype(object).map(label_of), list(levels.columns)
    if not names:
        raise DataError("An index needs totals by some column, such as the time.")
    if isinstance(base, tuple | list):
        if len(base) != len(names):
            raise DataError(f"base must have a level for each of {listing(names)}, or be a single level.")
        base = dict(zip(names, base, strict=True))
    elif not isinstance(base, Mapping):
        holders = [name for name in names if label_of(base) in set(labels[name])] or names
        base = {min(holders, key=lambda name: name not in times): base}
    wanted = labels.copy()
    for name, value in zip(find_columns(list(base), names), base.values(), strict=True):
        own = labels[name].unique()
        wanted[name] = own[find_level(value, own, name)]
    bases = pd.MultiIndex.from_frame(labels).get_indexer(pd.MultiIndex.from_frame(wanted))
    if (bases < 0).any():
        lacking = ", ".join(f"{name} {value}" for name, value in wanted.iloc[int(bases.argmin())].items())
        raise DataError(f"There is no total for {lacking} to serve as a base. Choose another base.")
    return bases
