"""`zb.multiple_impute`: several plausible completions, to be analysed alike and pooled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.display import Summarised, Summary
from zipbridge.errors import DataError, check_whole, listing
from zipbridge.imputation.analyses import Analyses
from zipbridge.imputation.assumption import Arms, Assumption, Delta, check_assumption, checked_delta, checked_shift
from zipbridge.imputation.check.verdict import SelfCheck, self_check
from zipbridge.imputation.completions import Completions, draw
from zipbridge.imputation.joint import convergence
from zipbridge.imputation.joint.sample import TRACED
from zipbridge.imputation.prepared import prepare
from zipbridge.inference.tipping import with_tipping_points
from zipbridge.limits import MAX_DESIGN_CELLS
from zipbridge.panel.keys import Names
from zipbridge.panel.panel import Panel

_TIPPING_DELTAS = (-3.0, -2.0, -1.5, -1.0, -0.5, -0.25, 0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0)


@dataclass(frozen=True, repr=False, eq=False)
class MultipleImputation(Analyses, Summarised):
    """Completed tables drawn from the joint model, made by :func:`zipbridge.multiple_impute`.

    Attributes:
        m: The number of tables.
        delta: What was added to log(λ) of the missing cells: a number, or one for each arm.
        check: How well the model predicted observed counts that were hidden from it.
    """

    m: int
    delta: Delta
    completions: Completions
    check: SelfCheck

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
        return pd.DataFrame(
            self.completions.draws.trace, pd.RangeIndex(1, len(self.completions.draws.trace) + 1, name="sweep"), TRACED
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Absent rows, drawn covariates, unobserved times, a slow chain, the assumption, and the self-check."""
        panel, checks = self.panel, self.diagnostics
        notes = list(self.completions.prepared.notes)
        if panel.visits == "shared" and (unseen := np.isnan(panel.y).all(axis=1)).any():
            notes.append(
                f"Nothing was observed at {panel.time} "
                f"{listing(panel.times[unseen])}: its draws rest on the model alone."
            )
        if not checks["settled"].all():
            notes.append(
                f"The chain moves slowly in: {listing(checks['quantity'][~checks['settled']])}. "
                f"Try spacing={4 * self.completions.draws.spacing} (--spacing), and see the diagnostics."
            )
        return (*notes, *self.completions.assumption.notes(self.delta), *self.check.notes)

    def stacked(self) -> pd.DataFrame:
        """One long table with ``.imp`` and ``.id``, ``.imp = 0`` being the incomplete data, for ``mice::as.mids``."""
        return stack([self.panel.data, *self.datasets])

    def sensitivity(
        self, formula: str | None = None, *, deltas: Sequence[Delta] = (-1.0, -0.5, 0.0, 0.5, 1.0), **options: Any
    ) -> pd.DataFrame:
        """The pooled table of coefficients under each delta, from the same random numbers.

        Args:
            formula: As for `fit`.
            deltas: Each takes the place of the draws' own: a number, or one for each arm.
            **options: The other arguments of `fit`.

        Returns:
            ``delta``, then the columns of the pooled ``tidy()``.
        """
        own, deltas = self.completions, [checked_delta(delta) for delta in deltas]
        shifts = [own.assumption.shifts(own.prepared, delta) for delta in deltas]
        tables = [draws.fit(formula, **options).tidy() for draws in self._under(shifts)]
        for table, delta in zip(tables, deltas, strict=True):
            table.insert(0, "delta", [delta] * len(table))
        return pd.concat(tables, ignore_index=True)

    def tipping_point(
        self,
        column: str,
        formula: str | None = None,
        *,
        reference: Any = None,
        deltas: Sequence[float] = _TIPPING_DELTAS,
        scale: str = "ratio",
        at: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """How far the missing counts must depart from the assumption for a comparison's conclusion to change.

        Each delta is added to log(λ) of the missing counts outside the reference level, on top of the draws' own
        assumption and delta, and the comparison is made again. The conclusion is whether its p-value is under 0.05.

        Args:
            column: The arms to compare.
            formula: As for `fit`.
            reference: The level to compare with; by default that of the draws, or else the first.
            deltas: Those to try, besides 0.
            scale: As for ``compare``.
            at: As for ``compare``.
            **options: The other arguments of `fit`.

        Returns:
            The table of ``compare`` for each ``delta``, and each contrast's ``tipping_point``: the delta nearest 0
            at which the conclusion changes, interpolated between those tried, or NaN if there is none among them.

        Example:
            >>> gaps = zb.datasets.corn_missing()
            >>> draws = zb.multiple_impute("larvae ~ treatment + week | 1", gaps, subject="plot", time="week", m=5)
            >>> print(draws.tipping_point("treatment", deltas=[-1, 1, 2]).attrs["notes"])
        """
        own = self.completions
        arms, supposed = Arms.of(own.prepared, column), own.assumption
        if reference is None and supposed.reference is not None and supposed.arms and supposed.arms.name == arms.name:
            reference = arms.levels.iloc[supposed.reference]

        def compared(draws: MultipleImputation) -> pd.DataFrame:
            return draws.fit(formula, **options).compare(arms.name, scale=scale, reference=reference, at=at)

        unshifted = compared(self)
        shifted = np.isin(arms.codes, [arms.place(level) for level in unshifted[arms.name]])[self.panel.rows]
        others = [delta for delta in dict.fromkeys(map(checked_shift, deltas)) if delta]
        shifts = [supposed.shifts(own.prepared, self.delta) + delta * shifted for delta in others]
        tables = [unshifted, *map(compared, self._under(shifts))]
        for table, delta in zip(tables, [0.0, *others], strict=True):
            table.insert(2, "delta", delta)
        table, sentences = with_tipping_points(pd.concat(tables, ignore_index=True), float(scale == "ratio"))
        moved = listing(map(label_of, unshifted[arms.name]))
        table.attrs = {"notes": [*sentences, f"Delta moves the missing counts of {arms.name} {moved}."]}
        return table

    def _under(self, shifts: list[Any]) -> Iterator["MultipleImputation"]:
        if not shifts:
            raise DataError("deltas must hold at least one number to try.")
        return (replace(self, completions=completions) for completions in self.completions.shifted(shifts))

    def summary(self) -> Summary:
        title = f"{self.m} imputations from the joint model: {self.completions.prepared.coding.formula.text()}"
        checks = self.diagnostics.set_index("quantity").rename_axis(None).round(2)
        return Summary(title, [self.panel.describe() + ".", ("Convergence:", checks), *self.notes])


def multiple_impute(
    formula: str,
    data: pd.DataFrame | Panel,
    *,
    subject: Names | None = None,
    time: Names | None = None,
    m: int = 20,
    seed: int = 1,
    delta: Delta = 0.0,
    assume: str = "at-random",
    arm: str | None = None,
    reference: Any = None,
    spacing: int | None = None,
    time_order: Sequence[Any] | None = None,
    complete_grid: bool = False,
    visits: str | None = None,
) -> MultipleImputation:
    """Draw m completed tables that carry the uncertainty of the parameters and the dependence within subjects.

    Args:
        formula: Every covariate and interaction that the analysis will use. Gaps in them are drawn too.
        data: A row for each subject and time; or a panel from :func:`zipbridge.make_panel`, which needs no
            `subject` or `time`.
        subject: The column that names the subject, or a list of them.
        time: The column of times, or a list of them.
        m: The number of tables.
        seed: Fixes the draws.
        delta: Added to log(λ) of the missing cells, to suppose that they are not missing at random. With `arm`,
            a mapping such as ``{"drug": 0.3}`` gives each arm its own, and 0 to those that it leaves out.
        assume: For the counts after a subject's last observed one: ``"at-random"``, ``"jump-to-reference"`` or
            ``"copy-reference"``.
        arm: The column of arms, for `assume` and `delta`.
        reference: The arm that dropouts come to resemble.
        spacing: Sweeps of the chain between tables. The default grows with the share that is missing.
        time_order: As for :func:`zipbridge.impute`.
        complete_grid: As for :func:`zipbridge.impute`.
        visits: As for :func:`zipbridge.make_panel`.

    Example:
        >>> gaps = zb.datasets.corn_missing()
        >>> draws = zb.multiple_impute("larvae ~ treatment + week | 1", gaps, subject="plot", time="week")
        >>> print(draws.fit().compare("treatment"))
    """
    check_whole("m", m, 2)
    check_whole("seed", seed, 0)
    if spacing is not None:
        check_whole("spacing", spacing, 1)
    check_assumption(assume)
    delta = checked_delta(delta)
    layout = {"time_order": time_order, "complete_grid": complete_grid, "visits": visits}
    prepared = prepare(formula, data, subject, time, shared_times=False, m=m, seed=seed, **layout)
    if m * prepared.grid.y.size > MAX_DESIGN_CELLS:
        raise DataError(
            f"{m:,} tables of {prepared.grid.y.size:,} cells exceed the limit of {MAX_DESIGN_CELLS:,} cells. Lower m."
        )
    rng, assumption = np.random.default_rng(seed), Assumption.of(prepared, assume, arm, reference)
    draws, forecaster = draw(prepared, assumption, m, rng, [assumption.shifts(prepared, delta)], spacing)
    check = self_check(prepared, forecaster, rng)
    return MultipleImputation(m, delta, Completions(prepared, draws, seed, assumption), check)


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The incomplete table and its completions, one under another."""
    if clash := [name for name in (".imp", ".id") if name in tables[0]]:
        raise DataError(f"The table already has a column {clash[0]!r}. Rename it.")
    table, rows = pd.concat(tables, ignore_index=True), len(tables[0])
    table.insert(0, ".imp", np.repeat(np.arange(len(tables)), rows))
    table.insert(1, ".id", np.tile(np.arange(1, rows + 1), len(tables)))
    return table
