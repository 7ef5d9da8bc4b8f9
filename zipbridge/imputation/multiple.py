"""Several plausible completions of one panel, with what is known of their quality."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from zipbridge.display import Summarised, Summary
from zipbridge.errors import Caution, DataError, listing
from zipbridge.imputation.assumption import Assumption, Delta
from zipbridge.imputation.check.verdict import SelfCheck, self_check
from zipbridge.imputation.completions import Completions, draw
from zipbridge.imputation.joint import convergence
from zipbridge.imputation.prepared import Prepared
from zipbridge.limits import MAX_DESIGN_CELLS
from zipbridge.panel.panel import Panel


@dataclass(frozen=True, repr=False, eq=False)
class Imputations(Summarised):
    """Completed tables drawn from the joint model. What can be asked of them is in analysis/draws.py."""

    m: int
    delta: Delta
    completions: Completions
    check: SelfCheck

    @classmethod
    def drawn(
        cls, prepared: Prepared, assumption: Assumption, m: int, seed: int, delta: Delta, spacing: int | None
    ) -> Self:
        if m * prepared.grid.y.size > MAX_DESIGN_CELLS:
            raise DataError(
                f"{m:,} tables of {prepared.grid.y.size:,} cells exceed the limit of {MAX_DESIGN_CELLS:,} cells. "
                "Lower m."
            )
        rng = np.random.default_rng(seed)
        draws, forecaster = draw(prepared, assumption, m, rng, spacing)
        check = self_check(prepared, forecaster, rng)
        (completions,) = Completions(prepared, draws, seed, assumption).shifted([assumption.shifts(prepared, delta)])
        return cls(m, delta, completions, check)

    @property
    def panel(self) -> Panel:
        """The panel that was filled."""
        return self.completions.prepared.panel

    @property
    def observed(self) -> np.ndarray:
        """For each row of the tables, whether its count was observed."""
        return self.panel.data[self.panel.response].notna().to_numpy()

    @cached_property
    def datasets(self) -> list[pd.DataFrame]:
        """The m tables, each with the caller's rows, order, index and columns."""
        return [self.completions.prepared.table(self.completions.counts(number), number) for number in range(self.m)]

    @property
    def filled_covariates(self) -> dict[str, int]:
        """Each covariate that had gaps, and how many rows of it were drawn."""
        return self.completions.prepared.filled_covariates

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For three summaries of the chain: split R-hat, the autocorrelation between imputations, and a verdict."""
        return convergence.diagnostics(self.completions.draws)

    @property
    def trace(self) -> pd.DataFrame:
        """Those summaries at every sweep."""
        draws = self.completions.draws
        return pd.DataFrame(draws.trace, pd.RangeIndex(1, len(draws.trace) + 1, name="sweep"), draws.traced)

    @property
    def notes(self) -> tuple[str, ...]:
        """On the panel, the terms that were shrunk, a slow chain, the assumption, and the self-check."""
        panel = self.panel
        notes = list(self.completions.prepared.notes)
        unseen = np.isnan(panel.y).all(axis=1) & panel.planned.any(axis=1)
        if panel.visits == "shared" and unseen.any():
            times = listing(panel.times[unseen])
            notes.append(Caution(f"Nothing was observed at {panel.time} {times}: its draws rest on the model alone."))
        for term in self.completions.draws.random_terms:
            notes.append(f"{term} has so many levels that the imputations shrink them, as random effects.")
        notes += convergence.doubts(self.completions.draws)
        return (*notes, *self.completions.assumption.notes(self.delta), *self.check.notes)

    def stacked(self) -> pd.DataFrame:
        """One long table with ``.imp`` and ``.id``, ``.imp = 0`` being the incomplete data, for ``mice::as.mids``."""
        return stack([self.panel.data, *self.datasets])

    def summary(self) -> Summary:
        title = f"{self.m} imputations from the joint model: {self.completions.prepared.coding.formula.text()}"
        checks = self.diagnostics.set_index("quantity").rename_axis(None).round(2)
        return Summary(title, [self.panel.describe() + ".", ("Convergence:", checks), *self.notes])


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The incomplete table and its completions, one under another."""
    if clash := [name for name in (".imp", ".id") if name in tables[0]]:
        raise DataError(f"The table already has a column {clash[0]!r}. Rename it.")
    table, rows = pd.concat(tables, ignore_index=True), len(tables[0])
    table.insert(0, ".imp", np.repeat(np.arange(len(tables)), rows))
    table.insert(1, ".id", np.tile(np.arange(1, rows + 1), len(tables)))
    return table
