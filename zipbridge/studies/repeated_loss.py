"""`zb.repeated_loss`: hide observed cells, impute them, refit, and see what was recovered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.display import Summarised, Summary
from zipbridge.errors import DataError, check_choice, check_whole
from zipbridge.formula.design import BoundedDesign, Design, MixedDesign, build
from zipbridge.imputation.grid import Grid
from zipbridge.imputation.methods import METHODS, em_options, fill
from zipbridge.imputation.paper import em
from zipbridge.imputation.prepared import prepare
from zipbridge.model.estimate import describe, pose
from zipbridge.model.estimators.estimator import Estimator
from zipbridge.model.estimators.likelihood import LIKELIHOOD
from zipbridge.model.law import Law, law_of
from zipbridge.model.mixed.estimator import Laplace
from zipbridge.model.mixed.structure import Structure
from zipbridge.panel.keys import Names
from zipbridge.panel.long import long_table
from zipbridge.panel.panel import Panel
from zipbridge.studies.loss import at_random, check_share, folds_for, in_turn
from zipbridge.studies.runner import gather, generator

_BASELINES = ("mode", "zero")
_TRUTHS = ("all", "zero", "non-zero")
_CELLS_PER_TASK = 5_000
_SLOW = 20  # roughly how much longer a replicate takes with the joint model, mixed or GEE steps, or a mixed analysis


@dataclass(frozen=True, repr=False, eq=False)
class RepeatedLoss(Summarised):
    """The result of :func:`zipbridge.repeated_loss`.

    Attributes:
        accuracy: By loss, method and truth (all, zero, non-zero): ``success`` (exact matches) and ``mae``, each
            with its Monte Carlo error, and the number of ``replicates`` that hid such a cell. The error of
            proportions is in the table's units.
        coefficients: By loss, method and term: the ``mean`` and the percentiles ``low`` (2.5) and ``high`` (97.5)
            over all the refits, and in how many the term was ``not_identified`` or the fit ``not_converged``.
            A random effect's standard deviation is a term too, such as ``sd_count_plot_(Intercept)``.
        variance: By loss and time: the first component's mean ``share`` of the history's variance in ``"em"``.
        replicates: The success and error of every replicate.
    """

    accuracy: pd.DataFrame
    coefficients: pd.DataFrame
    variance: pd.DataFrame
    replicates: pd.DataFrame

    def summary(self) -> Summary:
        overall = self.accuracy[self.accuracy["truth"] == "all"].drop(columns="truth").set_index(["loss", "method"])
        return Summary("Repeated loss", [("Recovery of the hidden cells:", overall.round(3))])


class _Task(NamedTuple):
    grid: Grid
    wholes: np.ndarray  # by time and subject: 1 of the grid in the table's units
    analysis: Design
    law: Law  # of the analysis
    estimator: Estimator
    present: np.ndarray  # the cells that have a row, in the order of the analysis design
    methods: tuple[str, ...]
    options: em.Options
    seed: int
    overlap: bool
    loss: float
    replicates: range


def repeated_loss(
    formula: str,
    data: pd.DataFrame | Panel,
    *,
    subject: Names | None = None,
    time: Names | None = None,
    analysis: str | None = None,
    losses: Sequence[float] = (0.2, 0.3, 0.4, 0.5),
    replicates: int = 100,
    methods: Sequence[str] = ("em",),
    seed: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    time_order: Sequence[Any] | None = None,
    visits: str | None = None,
    out_of: int | str | None = None,
    overlap: bool = True,
    **options: Any,
) -> RepeatedLoss:
    """Hide a share of the observed cells many times; impute them; refit.

    Every method sees the same masks. The subject's mode and 0 everywhere are always run as baselines.

    Args:
        formula: The imputation model, as for :func:`zipbridge.impute`. ``"em"`` ignores its random terms.
        data: A row for each subject and time; or a panel from :func:`zipbridge.make_panel`, which needs no
            `subject` or `time`.
        subject: The column that names the subject, or a list of them.
        time: The column of times, or a list of them.
        analysis: The model refitted to each completed table; by default `formula`. It may have random terms.
        losses: Shares of the observed cells to hide.
        replicates: Masks for each share.
        methods: Any of ``"em"``, ``"joint"`` and ``"mode"``.
        seed: Fixes the masks and the draws, whatever the number of workers.
        jobs: Local worker processes; by default every core, unless the work is too small to gain from them.
        scheduler: The address of a Dask scheduler, to use in place of local workers.
        progress: Show progress on standard error.
        time_order: As for :func:`zipbridge.impute`.
        visits: As for :func:`zipbridge.make_panel`.
        out_of: As for :func:`zipbridge.impute`.
        overlap: If False, the masks take the cells in turn, as in cross-validation: at a loss of 0.2, five replicates
            hide each cell once.
        **options: `family`, `steps` and the other options of the paper's algorithm, as for :func:`zipbridge.impute`.
            Calls with one seed have the same masks, so they can compare the kinds of step.

    Example:
        >>> corn = zb.datasets.corn()
        >>> print(zb.repeated_loss("larvae ~ treatment", corn, subject="plot", time="week", replicates=5))
    """
    check_whole("replicates", replicates, 2)
    check_whole("seed", seed, 0)
    methods, losses = (
        [methods] if isinstance(methods, str) else methods,
        list(dict.fromkeys(np.atleast_1d(losses).tolist())),
    )
    for method in methods:
        check_choice("method", method, METHODS)
    for loss in losses or [0]:
        check_share(loss)
        if not overlap:
            folds_for(loss)
    layout: dict[str, Any] = {"time_order": time_order, "visits": visits, "out_of": out_of}
    layout["family"] = options.get("family")
    prepared = prepare(formula, data, subject, time, shared_times="em" in methods, seed=seed, **layout)
    panel, grid = prepared.panel, prepared.grid
    if np.count_nonzero(~np.isnan(grid.y)) < 2:
        raise DataError(f"Column {panel.response!r} needs at least two observed counts for one to be hidden.")
    model, planned = prepared.analysis(analysis or None, "The analysis"), panel.planned_rows
    if grid.proportions and model.zero.is_empty:
        raise DataError("Imputed proportions may be 0, so the analysis needs a zero part, such as '| 1' for '| 0'.")
    table, present = prepared.table(np.zeros_like(grid.y))[planned], np.flatnonzero(panel.rows < len(panel.data))
    present = present[planned[panel.rows.flat[present]]]
    design, coding = build(model, table)
    rows = (np.cumsum(planned) - 1)[panel.rows.flat[present]]
    exposed = np.isfinite(design.count_offset[rows])  # no exposure adds nothing
    present, rows, terms = present[exposed], rows[exposed], coding.names
    estimator: Estimator = LIKELIHOOD
    if isinstance(design, MixedDesign):
        structure = Structure.of(coding, design.take(rows), table.iloc[rows], np.ones(len(rows), bool))
        estimator = Laplace(structure)
        terms = terms + [
            f"sd_{term.part}_{term.written.label}_{name}" for term in structure.terms for name in term.names
        ]
    chosen = em_options(panel.times, methods, **options)
    law = law_of(chosen.family, "none" if model.zero.is_empty else "inflated")
    fitted, wholes = _with_limit(design.take(rows), grid), prepared.in_units(np.ones(grid.y.shape))
    shared = (grid, wholes, fitted, law, estimator, present, tuple(dict.fromkeys([*methods, *_BASELINES])))
    is_slow = model.random or chosen.steps != "history"
    batch = max(_CELLS_PER_TASK // grid.y.size // (_SLOW if is_slow else 1), 1)
    tasks = [
        _Task(*shared, chosen, seed, overlap, loss, range(first, min(first + batch, replicates)))
        for loss in losses
        for first in range(0, replicates, batch)
    ]
    if jobs is None and len(tasks) * (_SLOW if "joint" in methods else 1) < 50:
        jobs = 1  # starting workers would take longer than the work
    results = gather("Repeated loss", _replicates, tasks, jobs, scheduler, progress)
    scores, fits, shares = map(np.concatenate, zip(*results, strict=True))
    axes = {"loss": losses, "replicate": range(1, replicates + 1), "method": shared[-1]}
    scored = long_table(axes | {"truth": _TRUTHS}, {"success": scores[..., 0], "mae": scores[..., 1]})
    refits = long_table(
        axes | {"method": shared[-1][:-1], "term": terms},
        {"estimate": fits[..., 0], "not_identified": fits[..., 1], "not_converged": fits[..., 2]},
    )
    times = panel.times[: len(grid.y)]  # subsamples have one line in the grid
    kept = long_table({"loss": losses, "replicate": axes["replicate"], "time": times}, {"share": shares}).dropna()
    variance = kept.groupby(["loss", "time"], observed=True).agg(share=("share", "mean"), replicates=("share", "count"))
    return RepeatedLoss(_accuracy(scored), _coefficients(refits), variance.reset_index(), scored)


def _with_limit(design: Design, grid: Grid) -> Design:
    """A design of proportions also says where their censoring begins."""
    if grid.censored_above is None:
        return design
    bounded = design if isinstance(design, BoundedDesign) else BoundedDesign(*design)
    bounded.ceilings = np.full(len(design.count_offset), grid.censored_above)
    return bounded


def _mask(task: _Task, replicate: int, rng: np.random.Generator) -> np.ndarray:
    if task.overlap:
        return at_random(task.grid.y, task.loss, rng)
    folds = folds_for(task.loss)
    turn, fold = divmod(replicate, folds)
    return in_turn(task.grid.y, folds, fold, generator(task.seed, round(task.loss * 1e6), turn, folds))


def _replicates(task: _Task) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    grid, count = task.grid, len(task.replicates)
    scores = np.full((count, len(task.methods), len(_TRUTHS), 2), np.nan)
    fits = list[np.ndarray]()
    shares = np.full((count, len(grid.y)), np.nan)
    for row, replicate in enumerate(task.replicates):
        rng = generator(task.seed, round(task.loss * 1e6), replicate)
        hidden = _mask(task, replicate, rng)
        masked, truth = grid._replace(y=np.where(hidden, np.nan, grid.y)), grid.y[hidden]
        for column, method in enumerate(task.methods):
            if method == "em" and task.options.steps == "history":
                records: list[em.Record] = []
                values = em.fill(masked, task.options, records).values
                shares[row] = [
                    record.history.shares[0] if len(record.history.times) > 1 else np.nan for record in records
                ]
            else:
                values = fill(method, masked, task.options, rng).values
            errors = np.abs(values[hidden] - truth) * task.wholes[hidden]
            for kind, chosen in enumerate((errors, errors[truth == 0], errors[truth > 0])):
                if len(chosen):
                    scores[row, column, kind] = (chosen == 0).mean(), chosen.mean()
            if method != "zero":  # a table filled with zeros is not refitted
                fits.append(_refit(task, values.ravel()[task.present]))
    return scores, np.reshape(fits, (count, len(task.methods) - 1, -1, 3)), shares


def _refit(task: _Task, y: np.ndarray) -> np.ndarray:
    """A row for each term: its estimate, whether it is not identified, and whether the fit did not converge."""
    problem = pose(y, task.analysis, task.law, variances=task.estimator.variances)
    found = describe(problem, task.estimator.solve(problem).optimum)
    block, sds = found.blocks.coefficients, [sd for one in task.estimator.components(found) for sd in one.sd]
    estimates = np.append(np.where(found.aliased, np.nan, found.params)[block], sds)
    loose = np.append(~found.identified[block], [not found.identified[found.blocks.variance].all()] * len(sds))
    return np.column_stack([estimates, loose, np.full(len(estimates), not found.converged)])


def _accuracy(scored: pd.DataFrame) -> pd.DataFrame:
    measures = {
        name + suffix: (name, statistic)
        for name in ("success", "mae")
        for suffix, statistic in (("", "mean"), ("_mcse", "sem"))
    }
    return (
        scored.groupby(["loss", "method", "truth"], sort=False)
        .agg(**measures, replicates=("mae", "count"))
        .reset_index()
    )


def _coefficients(refits: pd.DataFrame) -> pd.DataFrame:
    groups = refits.groupby(["loss", "method", "term"], sort=False)
    estimates = groups["estimate"]
    table = pd.DataFrame(
        {"mean": estimates.mean(), "low": estimates.quantile(0.025), "high": estimates.quantile(0.975)}
    )
    return table.join(groups[["not_identified", "not_converged"]].sum().astype("int64")).reset_index()
