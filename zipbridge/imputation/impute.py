"""`zb.impute`: one value for each missing count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.display import Summarised, Summary
from zipbridge.errors import check_choice, check_whole, plural
from zipbridge.imputation.check.verdict import SelfCheck, self_check
from zipbridge.imputation.grid import Filled, Note
from zipbridge.imputation.joint import predict
from zipbridge.imputation.methods import METHODS, em_options, fill, label
from zipbridge.imputation.paper import em
from zipbridge.imputation.paper.stages import Stage
from zipbridge.imputation.prepared import Prepared, prepare
from zipbridge.panel.keys import Names
from zipbridge.panel.panel import Panel

ONE_TABLE_ADVICE = (
    "One filled table makes errors too small if it is analysed as complete. For tests and intervals use "
    "analyse (zipbridge analyse), or multiple_impute (--m 20)."
)
_NEEDS_ZERO_PART = "The paper's algorithm needs a zero part, so it was given a constant one in place of | 0."
_CENSORED = "The fits take {} of 100% to mean above {:.6g}%, since a beta distribution does not reach 100%."


@dataclass(frozen=True)
class Completion:
    """A panel with a value for each gap, and how each came about."""

    prepared: Prepared
    filled: Filled
    extras: dict[str, np.ndarray]  # the joint model's predictive summaries, by time and subject
    options: em.Options
    seed: int
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Imputation(Summarised):
    """A completed panel, made by :func:`zipbridge.impute`.

    Attributes:
        method: The method that filled it.
        stages: For ``"em"``, a record of each time, in order; otherwise empty.
        check: For ``"joint"``, how well it predicted observed counts that were hidden from it; otherwise None.
    """

    method: str
    stages: tuple[Stage, ...]
    completion: Completion
    check: SelfCheck | None = None

    @property
    def panel(self) -> Panel:
        """The panel that was filled."""
        return self.completion.prepared.panel

    @cached_property
    def data(self) -> pd.DataFrame:
        """The caller's rows, order, index and columns, with the response and the formula's covariates filled in."""
        return self.completion.prepared.table(self.completion.filled.values)

    @property
    def filled_covariates(self) -> dict[str, int]:
        """Each covariate that had gaps, and how many rows of it were filled."""
        return self.completion.prepared.filled_covariates

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each imputed cell, in the order and with the index of `data`.

        ``pi`` and ``lambda`` are the model's, and NaN for ``"mode"``. ``"joint"`` adds the predictive ``mean``,
        ``mode``, ``p_zero`` and the 95% interval ``low`` to ``high``; its ``value`` is the predictive median.
        For proportions ``lambda`` is the mean of those above 0, from 0 to 1, and the values are in the table's units.
        """
        panel, filled, prepared = self.panel, self.completion.filled, self.completion.prepared
        gaps = np.flatnonzero(panel.gaps)
        gaps = gaps[np.argsort(panel.rows.flat[gaps])]
        rows = panel.keyed(panel.data).iloc[panel.rows.flat[gaps]]
        flags, codes = np.unique(filled.notes.flat[gaps], return_inverse=True)
        values = prepared.in_units(filled.values).flat[gaps]
        columns = {
            "subject": rows[panel.subject].array,
            "time": rows[panel.time].array,
            "pi": filled.pi.flat[gaps],
            "lambda": filled.lam.flat[gaps],
            "value": values if prepared.grid.proportions else values.astype("int64"),
            "note": np.array([Note(int(flag)).text() for flag in flags], dtype=object)[codes],
        }
        for name, grid in self.completion.extras.items():
            columns[name] = (grid if name == "p_zero" else prepared.in_units(grid)).flat[gaps]
        return pd.DataFrame(columns, rows.index)

    @property
    def notes(self) -> tuple[str, ...]:
        """Absent rows, filled covariates, how many cells each fallback touched, and the verdict of the self-check."""
        panel = self.panel
        flags = self.completion.filled.notes[panel.gaps]
        counts = {note: int(np.count_nonzero(flags & note.value)) for note in Note}
        fallbacks = [f"{plural(count, 'cell')}: {note.text()}." for note, count in counts.items() if count]
        return (
            *self.completion.prepared.notes,
            *self.completion.notes,
            *fallbacks,
            *(self.check.notes if self.check else ()),
        )

    def summary(self) -> Summary:
        panel = self.panel
        values = self.completion.filled.values[panel.gaps]
        filled = f"Filled {plural(len(values), 'cell')}, {np.count_nonzero(values == 0):,} of them with 0."
        title = f"{label(self.method, self.completion.options)}: {self.completion.prepared.coding.formula.text()}"
        return Summary(title, [panel.describe() + ".", filled, *self.notes, ONE_TABLE_ADVICE])


def impute(
    formula: str,
    data: pd.DataFrame | Panel,
    *,
    subject: Names | None = None,
    time: Names | None = None,
    method: str = "em",
    family: str = "poisson",
    steps: str = "history",
    threshold: float = 0.5,
    rounding: str = "nearest",
    support: str = "paper",
    components: int = 1,
    scale: bool = False,
    history: Mapping[Any, Sequence[Any]] | None = None,
    time_order: Sequence[Any] | None = None,
    complete_grid: bool = False,
    visits: str | None = None,
    until: str | None = None,
    out_of: int | str | None = None,
    seed: int = 1,
) -> Imputation:
    """Fill the missing counts and covariates of a long table. Observed values never change.

    Args:
        formula: The response and its covariates, as for :func:`zipbridge.fit`.
        data: A row for each subject and time; or a panel from :func:`zipbridge.make_panel`, which needs no
            `subject` or `time`.
        subject: The column that names the subject, or a list of them.
        time: The column of times, which are numbers, dates or labels; or a list such as ``["year", "month"]``.
            Without it a subject's rows are subsamples, and with no `subject` either each row stands alone.
        method: ``"em"`` (the paper's algorithm), ``"joint"`` (the most accurate) or ``"mode"``.
        family: For ``"em"``: ``"poisson"``, ``"negbin"`` or ``"geometric"``. With any method, ``"beta"`` says
            that the response holds proportions; ``"mode"`` then gives the subject's median.
        steps: For ``"em"``: what carries a subject's earlier times to the present one. ``"history"`` is the paper's
            principal component, ``"mixed"`` a random intercept, and ``"gee"`` a working correlation.
        threshold: For ``"em"``: impute 0 where π is at least this.
        rounding: For ``"em"``: how λ becomes a count, ``"nearest"`` or ``"floor"``.
        support: For ``"em"``: step 1's candidates, ``"paper"`` (0..K) or ``"full"``.
        components: For ``"em"``: principal components of the history to keep.
        scale: For ``"em"``: scale the earlier times before the PCA.
        history: For ``"em"``: the earlier times that each time uses. A time that is not listed uses none.
        time_order: The times from first to last, where their labels do not show it.
        complete_grid: Add and fill a row for each subject–time pair that has none.
        visits: Whether the subjects share their times, as for :func:`zipbridge.make_panel`.
        until: A column with each subject's last possible time, as for :func:`zipbridge.make_panel`.
        out_of: No count can exceed this number, or its row's value in this column. For proportions it is
            the whole, such as 100.
        seed: For ``"joint"`` and for missing covariates, which work by simulation.

    Example:
        >>> result = zb.impute("larvae ~ treatment", zb.datasets.corn_missing(), subject="plot", time="week")
        >>> print(result.cells.tail())
    """
    check_choice("method", method, METHODS)
    check_whole("seed", seed, 0)
    prepared = prepare(
        formula,
        data,
        subject,
        time,
        shared_times=method == "em",
        seed=seed,
        fixed_only=method != "joint",
        time_order=time_order,
        complete_grid=complete_grid,
        visits=visits,
        until=until,
        out_of=out_of,
        family=family,
    )
    options = em_options(
        prepared.panel.times, [method], family=family, threshold=threshold, rounding=rounding, support=support,
        components=components, scale=scale, history=history, steps=steps,
    )  # fmt: skip
    check, notes = None, tuple[str, ...]()
    if method == "em" and options.needs_zero_part and prepared.coding.formula.zero.is_empty:
        prepared, notes = prepared.with_constant_zero_part(), (_NEEDS_ZERO_PART,)
    limit = prepared.grid.censored_above
    if method == "em" and limit is not None and (ones := int((prepared.grid.y == 1).sum())):
        notes += (_CENSORED.format(plural(ones, "value"), 100 * limit),)
    rng, extras = np.random.default_rng(seed), dict[str, np.ndarray]()
    records: list[em.Record] = []
    if method == "em":
        filled = em.fill(prepared.grid, options, records)
    elif method == "joint":
        filled, extras, forecaster = predict.fill(prepared.grid, rng)
        check = self_check(prepared, forecaster, rng)
    else:
        filled = fill(method, prepared.grid, options, rng)
    stages = tuple(Stage(prepared, options, filled, record, place) for place, record in enumerate(records))
    for flags, stage in zip(filled.notes, stages, strict=False):
        if stage.step2 is not None and not stage.step2.identified.all():
            flags |= Note.SEPARATION.value
    return Imputation(method, stages, Completion(prepared, filled, extras, options, seed, notes), check)
