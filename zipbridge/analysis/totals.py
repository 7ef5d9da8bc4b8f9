"""Sums each imputation's cells by the levels of some columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import is_factor, label_of
from zipbridge.errors import DataError, listing, plural
from zipbridge.imputation.multiple import Imputations
from zipbridge.imputation.prepared import Prepared
from zipbridge.inference.totals import per_exposure, totals_table
from zipbridge.levels import distinct_values, find_columns, find_level
from zipbridge.model.answers.grid import check_per
from zipbridge.model.identification import Aliases


@dataclass(frozen=True)
class CompletedCells:
    """Every cell that could have been counted, whether or not the table has a row for it."""

    prepared: Prepared
    counts: np.ndarray  # a row for each imputation, or one if nothing is missing

    @classmethod
    def drawn(cls, draws: Imputations) -> "CompletedCells":
        completions, planned = draws.completions, draws.panel.planned
        return cls(completions.prepared, np.array([completions.counts(number)[planned] for number in range(draws.m)]))

    @classmethod
    def observed(cls, prepared: Prepared) -> "CompletedCells":
        return cls(prepared, prepared.grid.y[prepared.panel.planned][None])

    @cached_property
    def exposures(self) -> np.ndarray:
        """Shaped like the counts; 1 if the formula has no offset."""
        prepared = self.prepared
        designs = prepared.designs() if prepared.covariates else [prepared.grid.design]
        offsets = np.array([design.count_offset[prepared.panel.planned] for design in designs])
        return np.broadcast_to(np.exp(offsets), self.counts.shape)

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        panel = self.prepared.panel
        return panel.including(names).frame.iloc[panel.rows[panel.planned]].reset_index(drop=True)

    def totals(self, by: str | Sequence[str], base: Any, level: float, per: float | None) -> pd.DataFrame:
        panel, grid, planned = self.prepared.panel, self.prepared.grid, self.prepared.panel.planned
        check_per(per, bool(self.prepared.coding.formula.count.offsets))
        levels, groups = self.grouped(by)
        gaps = np.isnan(grid.y[planned])
        observed = np.bincount(groups, np.nan_to_num(grid.y[planned]))
        imputed = np.array([np.bincount(groups, counts) for counts in self.counts]) - observed
        bases = None if base is None else base_rows(levels, base, (panel.time, *panel.time_columns))
        if bases is not None and not (observed + imputed)[:, bases].all():
            raise DataError(f"The total at the base {base!r} is 0, or may be, so it gives no index. Choose another.")
        has_gaps = np.bincount(groups, gaps & grid.exposed[planned]) > 0
        if per is None:
            table = totals_table(observed, imputed, has_gaps, bases, level)
        else:
            exposure = np.array([np.bincount(groups, one) for one in self.exposures]) / per
            table = per_exposure(observed, imputed, exposure, has_gaps, bases, level)
        kind = "Indices" if bases is not None else "Totals" if per is None else "Rates"
        source = f"over {len(self.counts)} imputations" if len(self.counts) > 1 else "of the observed counts"
        notes = [f"{kind} {source}."]
        # A subject that was never observed is like the others; a combination of levels that never was is like nothing.
        design = grid.flat_design().take(np.flatnonzero(planned))
        seen_subject = (planned & (~grid.unseen_subjects | (not panel.subject_columns)))[planned]
        unknown = np.bincount(groups, seen_subject & ~Aliases.of(design, ~gaps).cover(design)) > 0
        if unknown.any():
            table.loc[unknown if bases is None else unknown | unknown[bases], table.columns.drop("share_imputed")] = (
                np.nan
            )
            notes.append(
                f"Not identified in {plural(int(unknown.sum()), 'row')}: the imputation's formula needs a combination "
                "of levels there that has no observed count. A formula without that term would borrow from the others."
            )
        if unseen := int(((np.bincount(groups, ~gaps) == 0) & ~unknown).sum()):
            notes.append(f"In {plural(unseen, 'row')} no count was observed, so the total rests on the model alone.")
        table = pd.concat([levels, table], axis=1)
        table.attrs["notes"] = notes
        return table

    def effort(self, by: str | Sequence[str]) -> np.ndarray:
        """The exposure behind each total."""
        return np.bincount(self.grouped(by)[1], self.exposures.mean(axis=0))

    def grouped(self, by: str | Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
        """The levels that occur, and each cell's place among them."""
        panel = self.prepared.panel
        if panel.visits == "own" and panel.layout["visits"] is None:
            raise DataError(
                f"Few subjects share a {panel.time}, so it is not clear which counts a total should include. Give "
                "visits='shared' (--visits) if every subject was due at every time, or 'own' if only the rows were."
            )
        names = find_columns(by, panel.keyed(panel.data).columns.drop(panel.response))
        cells = self.columns(names)
        codes = np.zeros((len(cells), len(names) + 1), np.intp)
        for place, name in enumerate(names):
            # The cells of a grid run in time.
            labels_times = name in (panel.time, *panel.time_columns) and is_factor(cells[name]) and panel.places is None
            codes[:, place] = (pd.factorize if labels_times else distinct_values)(cells[name])[0]
        _, firsts, groups = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        return cells[names].iloc[firsts].reset_index(drop=True), groups.ravel()


def base_rows(levels: pd.DataFrame, base: Any, times: Sequence[str]) -> np.ndarray:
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
