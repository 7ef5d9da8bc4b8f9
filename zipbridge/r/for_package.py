"""What the commands hand back to the R package. R's side is r-package/R/results.R.

A command's output keeps a file's own spelling. R analyses what comes back, so here each column that was used is as
the models saw it: its labels trimmed and merged, and its blanks and missing codes missing or filled.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis.study import Analysis
from zipbridge.files.contents import R_ATTRIBUTES
from zipbridge.files.r_objects.writing import serialise
from zipbridge.imputation.check.verdict import SelfCheck
from zipbridge.panel.source import Source
from zipbridge.panel.typed import one_spelling


@dataclass(frozen=True)
class DataFromR:
    """A data frame that the package sent, with the options of the command that changed it."""

    source: Source
    case: str | None
    since_last: str | None

    def imputations(
        self, incomplete: pd.DataFrame, completed: Sequence[pd.DataFrame], mark: bool = False
    ) -> dict[str, Any]:
        """The tables in the data frame's shape, and the names of the columns that R must take from them."""
        tables = [self._restored(incomplete, table, mark) for table in (incomplete, *completed)]
        added = tables[-1].columns.difference(self.source.table.kept.columns, sort=False)
        given = self.source.table.given_names
        used = pd.DataFrame({"name": [given.get(name, name) for name in (*self._used, *added)]})
        incomplete, *completed = (table.rename(columns=given) for table in tables)
        return {"used": used, "incomplete": incomplete, "completed": completed}

    def analysis(self, study: Analysis) -> dict[str, Any]:
        draws, given = study.draws, self.source.table.given_names
        tables = {"answer": study.answer, "means": study.means, "coefficients": study.fit.tidy()}
        return {
            **{name: None if table is None else table.rename(columns=given) for name, table in tables.items()},
            "test": None if study.test is None else dict(study.test),
            "findings": np.array(study.findings, object),
            "warnings": np.array(study.warnings, object),
            "tables": {name: table.rename(columns=given) for name, table in study.tables.items()},
            "self_check": None if draws is None else _self_check(draws.check),
            "page": str(study.summary()),
            "imputations": None if draws is None else self.imputations(draws.panel.data, draws.datasets),
        }

    def save(self, result: dict[str, Any], path: Path) -> None:
        table = self.source.table
        classes = table.kept.attrs.get(R_ATTRIBUTES, {})
        path.write_bytes(serialise(result, {table.given_names[name]: own for name, own in classes.items()}))

    @cached_property
    def _used(self) -> list[str]:
        source = self.source
        names = {*source.subject, *source.time, *chain(*source.groups), *chain(*source.sources.values())}
        return [name for name in source.table.frame if name in names]

    @cached_property
    def _as_modelled(self) -> Source:
        table = self.source.table
        kept = table.kept.copy()
        for name in self._used:
            column = table.frame[name]
            if pd.api.types.infer_dtype(column) in ("string", "categorical"):
                column = one_spelling(column, self.case or "keep")
            if isinstance(column.dtype, pd.CategoricalDtype):  # a level that never occurred stays
                gone = {str(level).strip() for level in table.kept[name].dropna().unique()} - set(column.dropna())
                column = column.cat.remove_categories([level for level in column.cat.categories if level in gone])
            kept[name] = column
        return replace(self.source, table=replace(table, kept=kept))

    def _restored(self, incomplete: pd.DataFrame, completed: pd.DataFrame, mark: bool) -> pd.DataFrame:
        source = self._as_modelled
        table = source.restore(incomplete, completed, mark, as_typed=False)
        for name, codes in source.table.codes.items():
            if isinstance(table[name].dtype, pd.CategoricalDtype):  # value labels, behind which R holds the codes
                behind = dict(zip(source.table.kept[name], codes, strict=True))
                table[name] = table[name].astype(object).map(behind, na_action="ignore").infer_objects()
        if self.since_last is not None:
            counts = source.sources[source.response]  # a wide table gets a column for each time
            for place, name in enumerate(counts):
                suffix = f"_{name}" if len(counts) > 1 else ""
                table[self.since_last + suffix] = completed[self.since_last].array[place :: len(counts)]
        return table


def _self_check(check: SelfCheck) -> dict[str, Any]:
    return {"passed": bool(check.passed), "verdict": " ".join([check.verdict, *check.advice]), "table": check.table}
