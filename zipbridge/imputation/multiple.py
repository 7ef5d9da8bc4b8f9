"""`zb.multiple_impute`: several plausible completions, to be analysed alike and pooled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.display import Summarised, Summary
from zipbridge.errors import DataError, check_whole, listing
from zipbridge.imputation.analyses import Analyses
from zipbridge.imputation.check.verdict import SelfCheck, self_check
from zipbridge.imputation.grid import Prepared, prepare
from zipbridge.imputation.joint import convergence
from zipbridge.imputation.joint.sample import TRACED, Draws, sample, sample_and_forecaster
from zipbridge.limits import MAX_DESIGN_CELLS
from zipbridge.panel.panel import Panel


@dataclass(frozen=True)
class Completions:
    """A panel with several values for each gap, and all that is needed to draw them again."""

    prepared: Prepared
    draws: Draws
    seed: int

    def counts(self, number: int) -> np.ndarray:
        """One completed grid, by time and subject."""
        y = self.prepared.grid.y.copy()
        y[self.prepared.grid.gaps] = self.draws.values[0, number]
        return y


@dataclass(frozen=True, repr=False, eq=False)
class MultipleImputation(Analyses, Summarised):
    """Completed tables drawn from the joint model, made by :func:`zipbridge.multiple_impute`.

    Attributes:
        m: The number of tables.
        delta: What was added to log(λ) of the missing cells.
        check: How well the model predicted observed counts that were hidden from it.
    """

    m: int
    delta: float
    completions: Completions
    check: SelfCheck

    @cached_property
    def datasets(self) -> list[pd.DataFrame]:
        """The m tables, each with the caller's rows, order, index and columns."""
        return [self.panel.filled(self.completions.counts(number)) for number in range(self.m)]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For three summaries of the chain: split R-hat, the autocorrelation between imputations, and a verdict."""
        return convergence.diagnostics(self.completions.draws)

    @property
    def trace(self) -> pd.DataFrame:
        """Those summaries at every sweep."""
        return pd.DataFrame(
            self.completions.draws.trace, pd.RangeIndex(1, len(self.completions.draws.trace) + 1, name="sweep"), TRACED
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Absent rows, unobserved times, a slow chain, any delta, and the verdict of the self-check."""
        panel, checks = self.panel, self.diagnostics
        notes = list(panel.notes)
        if (unseen := np.isnan(panel.y).all(axis=1)).any():
            notes.append(
                f"Nothing was observed at {panel.time} "
                f"{listing(panel.times[unseen])}: its draws rest on the model alone."
            )
        if not checks["settled"].all():
            notes.append(
                f"The chain moves slowly in: {listing(checks['quantity'][~checks['settled']])}. "
                f"Try spacing={4 * self.completions.draws.spacing} (--spacing), and see the diagnostics."
            )
        if self.delta:
            notes.append(f"Not missing at random: λ of each missing cell is multiplied by {math.exp(self.delta):.3g}.")
        return (*notes, *self.check.notes)

    def stacked(self) -> pd.DataFrame:
        """One long table with ``.imp`` and ``.id``, ``.imp = 0`` being the incomplete data, for ``mice::as.mids``."""
        return stack([self.panel.data, *self.datasets])

    def sensitivity(
        self, formula: str | None = None, *, deltas: Sequence[float] = (-1.0, -0.5, 0.0, 0.5, 1.0), **options: Any
    ) -> pd.DataFrame:
        """The pooled table under each delta, from the same random numbers. `options` go to :meth:`fit`."""
        deltas = [_checked_delta(delta) for delta in deltas]
        if not deltas:
            raise DataError("deltas must hold at least one number.")
        own, tables = self.completions, {}
        draws = sample(own.prepared.grid, self.m, np.random.default_rng(own.seed), deltas, own.draws.spacing)
        for delta, values in zip(deltas, draws.values, strict=True):
            shifted = replace(own, draws=draws._replace(values=values[None]))
            tables[delta] = replace(self, delta=delta, completions=shifted).fit(formula, **options).tidy()
        return pd.concat(tables, names=["delta", None]).reset_index(level=0).reset_index(drop=True)

    def summary(self) -> Summary:
        title = f"{self.m} imputations from the joint model: {self.completions.prepared.coding.formula.text()}"
        checks = self.diagnostics.set_index("quantity").rename_axis(None).round(2)
        return Summary(title, [self.panel.describe() + ".", ("Convergence:", checks), *self.notes])


def multiple_impute(
    formula: str,
    data: pd.DataFrame | Panel,
    *,
    subject: str | None = None,
    time: str | None = None,
    m: int = 20,
    seed: int = 1,
    delta: float = 0.0,
    spacing: int | None = None,
    time_order: Sequence[Any] | None = None,
    complete_grid: bool = False,
) -> MultipleImputation:
    """Draw m completed tables that carry the uncertainty of the parameters and the dependence within subjects.

    Args:
        formula: Every covariate and interaction that the analysis will use.
        data: A row for each subject and time; or a panel from :func:`zipbridge.make_panel`, which needs no
            `subject` or `time`.
        subject: The column that names the subject.
        time: The column of times.
        m: The number of tables.
        seed: Fixes the draws.
        delta: Added to log(λ) of the missing cells, to suppose that they are not missing at random.
        spacing: Sweeps of the chain between tables. The default grows with the share that is missing.
        time_order: As for :func:`zipbridge.impute`.
        complete_grid: As for :func:`zipbridge.impute`.
    """
    check_whole("m", m, 2)
    check_whole("seed", seed, 0)
    if spacing is not None:
        check_whole("spacing", spacing, 1)
    delta = _checked_delta(delta)
    prepared = prepare(formula, data, subject, time, time_order=time_order, complete_grid=complete_grid)
    if m * prepared.grid.y.size > MAX_DESIGN_CELLS:
        raise DataError(
            f"{m:,} tables of {prepared.grid.y.size:,} cells exceed the limit of {MAX_DESIGN_CELLS:,} cells. Lower m."
        )
    rng = np.random.default_rng(seed)
    draws, forecaster = sample_and_forecaster(prepared.grid, m, rng, [delta], spacing)
    return MultipleImputation(m, delta, Completions(prepared, draws, seed), self_check(prepared, forecaster, rng))


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The incomplete table and its completions, one under another."""
    if clash := [name for name in (".imp", ".id") if name in tables[0]]:
        raise DataError(f"The table already has a column {clash[0]!r}. Rename it.")
    table, rows = pd.concat(tables, ignore_index=True), len(tables[0])
    table.insert(0, ".imp", np.repeat(np.arange(len(tables)), rows))
    table.insert(1, ".id", np.tile(np.arange(1, rows + 1), len(tables)))
    return table


def _checked_delta(delta: object) -> float:
    if not isinstance(delta, Real) or not abs(float(delta)) <= 10:
        raise DataError(f"delta is a shift of log(λ), and must be a number from -10 to 10, not {delta!r}.")
    return float(delta)
