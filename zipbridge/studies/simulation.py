"""`zb.simulate`: the paper's simulation study, or the same study for another design."""

import itertools
import os
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.display import Summarised, Summary
from zipbridge.errors import DataError, DataWarning, check_choice, check_whole, plural
from zipbridge.imputation.joint.sample import EDITION
from zipbridge.imputation.paper.em import STEPS
from zipbridge.panel.long import long_table
from zipbridge.progress import progress as show_progress
from zipbridge.studies import checkpoints
from zipbridge.studies.loss import check_share
from zipbridge.studies.panels import BETA, CORRELATIONS, TERMS, Scenario
from zipbridge.studies.replicate import ANALYSES, JOINT_ANALYSES, PAPER_ANALYSES, Sums, Task, run_scenario
from zipbridge.studies.runner import run

AXES = ("n", "times", "pi", "correlation", "alpha", "loss", "mechanism")
_COMMON = {"mechanism": ["random"], "analyses": PAPER_ANALYSES, "beta": BETA, "m": 20}
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "n": [10, 50, 100],
        "times": [5, 10],
        "pi": [step / 10 for step in range(1, 9)],
        "correlation": CORRELATIONS,
        "alpha": [step / 10 for step in range(10)],
        "loss": [step / 10 for step in range(1, 9)],
        "replicates": 1000,
        **_COMMON,
    },
    "quick": {
        "n": [10, 50, 100],
        "times": [5],
        "pi": [0.2, 0.4, 0.6, 0.8],
        "correlation": CORRELATIONS,
        "alpha": [0.1, 0.5, 0.9],
        "loss": [0.2, 0.4, 0.6],
        "replicates": 60,
        **_COMMON,
    },
}


@dataclass(frozen=True, repr=False, eq=False)
class Study(Summarised):
    """The result of :func:`zipbridge.simulate`. Each ``_mcse`` column is the Monte Carlo error of the one before.

    Attributes:
        settings: The grid, the analyses, the replicates and the seed.
        imputation: By scenario and single-fill analysis: ``mae`` and ``success`` over the hidden cells.
        coefficients: By scenario, analysis and term: ``bias``, ``rmse``, 95% ``coverage`` and the mean ``std_error``
            over the ``used`` fits, and how many others ``failed`` to converge or had the term ``not_identified``.
        notes: Whether stored figures came from an earlier edition of the joint model, and what was done about it.
    """

    settings: dict[str, Any]
    imputation: pd.DataFrame
    coefficients: pd.DataFrame
    notes: tuple[str, ...] = ()

    def summary(self) -> Summary:
        scenarios = len(self.coefficients.drop_duplicates(list(AXES)))
        means = self.coefficients.groupby(["analysis", "term"], sort=False)[["bias", "rmse", "coverage"]].mean()
        title = f"Simulation: {plural(scenarios, 'scenario')} of {plural(self.settings['replicates'], 'replicate')}"
        return Summary(title, [("Averages over the scenarios:", means.round(3)), *self.notes])


def simulate(
    preset: str = "quick",
    *,
    folder: str | os.PathLike[str] | None = None,
    n: int | Sequence[int] | None = None,
    times: int | Sequence[int] | None = None,
    pi: float | Sequence[float] | None = None,
    correlation: str | Sequence[str] | None = None,
    alpha: float | Sequence[float] | None = None,
    loss: float | Sequence[float] | None = None,
    mechanism: str | Sequence[str] | None = None,
    beta: Sequence[float] | None = None,
    analyses: Sequence[str] | None = None,
    replicates: int | None = None,
    m: int | None = None,
    steps: str | None = None,
    seed: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Study:
    """Run every combination of the axes `n` to `mechanism`, which are those of :func:`zipbridge.simulate_panel`.

    Args:
        preset: ``"quick"`` or ``"paper"``: the source of whatever is not given.
        folder: Where finished scenarios are saved. The same call resumes from them; other settings are refused.
        n: Subjects in each of the three treatments. Like the next six, it is one value or a list.
        times: Measurements of each subject.
        pi: The probability of a structural zero.
        correlation: ``"ar1"`` or ``"exchangeable"``.
        alpha: The correlation of the latent normal values.
        loss: The share of the counts that is lost.
        mechanism: ``"random"``, or ``"dropout"`` that is likelier after a high count.
        beta: Four numbers: the intercept of log(λ), treatments B and C, and the time slope.
        analyses: Any of ``"complete"``, ``"observed"``, ``"mode"``, ``"em"`` (the paper's four), ``"joint"``, ``"mi"``.
        replicates: Data sets for each scenario.
        m: Imputations for ``"mi"``.
        steps: For ``"em"``: ``"history"`` (the default), ``"mixed"`` or ``"gee"``, as for :func:`zipbridge.impute`.
            Studies that differ only in this have the same data sets.
        seed: Fixes the result, whatever the workers.
        jobs: Local worker processes; by default every core.
        scheduler: The address of a Dask scheduler, to use in place of local workers.
        progress: Show progress on standard error.

    Example:
        >>> study = zb.simulate(n=10, pi=0.4, correlation="ar1", alpha=0.5, loss=[0.2, 0.4], replicates=10, jobs=1)
        >>> print(study.imputation[["loss", "analysis", "mae"]])
    """
    check_choice("preset", preset, PRESETS)
    given = dict(zip(AXES, (n, times, pi, correlation, alpha, loss, mechanism), strict=True))
    given |= {"beta": beta, "analyses": analyses, "replicates": replicates, "m": m, "steps": steps, "seed": seed}
    settings = _checked(PRESETS[preset] | {name: value for name, value in given.items() if value is not None})
    if jobs is not None:
        check_whole("jobs", jobs, 1)
    scenarios, path = _scenarios(settings), None if folder is None else Path(folder)
    with nullcontext() if path is None else checkpoints.claim(path, settings):
        stored = [None if path is None else checkpoints.load(path, scenario) for scenario in scenarios]
        outdated, notes = _outdated(stored, settings["analyses"])
        for note in notes if outdated else ():
            warnings.warn(note, DataWarning, stacklevel=2)
        sums = {place: found.sums for place, found in enumerate(stored) if found is not None}
        # In a mixed order, the time taken so far is a fair guide to the time remaining.
        waiting = [
            place
            for place in np.random.default_rng(0).permutation(len(stored))
            if place not in sums or place in outdated
        ]
        joint = [name for name in settings["analyses"] if name in JOINT_ANALYSES]
        shared = [settings[name] for name in ("replicates", "m", "seed")] + [settings.get("steps", "history")]
        tasks = [
            Task(scenarios[place], joint if place in outdated else settings["analyses"], *shared) for place in waiting
        ]
        with show_progress("Simulating", len(waiting), progress) as advance:
            for task, result in run(run_scenario, tasks, jobs, scheduler):
                if (place := waiting[task]) in outdated:  # the joint model's analyses come last
                    result = Sums(
                        *(np.concatenate([old[: -len(new)], new]) for old, new in zip(sums[place], result, strict=True))
                    )
                sums[place] = result
                if path is not None:
                    checkpoints.save(path, scenarios[place], result)
                advance(1)
    return replace(_study(settings, scenarios, [sums[place] for place in range(len(scenarios))]), notes=notes)


def _outdated(stored: list[checkpoints.Stored | None], analyses: list[str]) -> tuple[set[int], tuple[str, ...]]:
    """The scenarios whose joint analyses must be run again so that one model made them all, and what to say of it."""
    editions = [found and found.edition for found in stored]
    earlier = {place for place, edition in enumerate(editions) if edition not in (None, EDITION)}
    if not earlier or not set(analyses) & set(JOINT_ANALYSES):
        return set(), ()
    if len(set(editions)) == 1:
        return set(), (
            "The figures for the joint model and multiple imputation are as they were stored, from an earlier "
            "edition of that model. For today's, run the study in a new folder.",
        )
    return earlier, (
        f"An earlier edition of the joint model made {plural(len(earlier), 'stored scenario')}. So as not to mix the "
        "two, the analyses joint and mi are run again there. The other analyses are kept, and so are the stored files.",
    )


def _checked(chosen: dict[str, Any]) -> dict[str, Any]:
    """The settings in the one form that is stored and compared."""
    settings: dict[str, Any] = {}
    for name, least in (("replicates", 2), ("m", 2), ("seed", 0)):
        check_whole(name, chosen[name], least)
        settings[name] = int(chosen[name])
    for name in (*AXES, "beta", "analyses"):
        values = np.atleast_1d(chosen[name])
        if name in ("pi", "alpha", "loss", "beta") and values.dtype.kind not in "if":
            raise DataError(f"{name} must hold numbers, not {chosen[name]!r}.")
        if not len(values):
            raise DataError(f"{name} needs at least one value.")
        listed = (values.astype(float) if name in ("pi", "alpha", "loss", "beta") else values).tolist()
        settings[name] = listed if name == "beta" else sorted(set(listed))
    for analysis in settings["analyses"]:
        check_choice("analysis", analysis, ANALYSES)
    for loss in settings["loss"]:
        check_share(loss)
    check_choice("steps", steps := chosen.get("steps", "history"), STEPS)
    if steps != "history":  # the default is not stored, so that every release can resume such a study
        if "em" not in settings["analyses"]:
            raise DataError(f"steps {steps!r} belong to the analysis 'em'. Add that, or leave out steps= (--steps).")
        settings["steps"] = steps
    return settings | {"analyses": sorted(settings["analyses"], key=ANALYSES.index)}


def _scenarios(settings: dict[str, Any]) -> list[Scenario]:
    grid = itertools.product(*(settings[axis] for axis in AXES))
    return [Scenario(**dict(zip(AXES, values, strict=True)), beta=tuple(settings["beta"])) for values in grid]


def _mean_and_error(total: np.ndarray, squares: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = total / count
    return mean, np.sqrt(np.maximum(squares / count - mean**2, 0.0) / (count - 1))


def _study(settings: dict[str, Any], scenarios: list[Scenario], sums: list[Sums]) -> Study:
    used, error, error2, error4, covered, std_error = np.moveaxis(np.array([one.terms for one in sums]), 2, 0)
    failed, filled, mae, mae2, success, success2 = np.moveaxis(np.array([one.fills for one in sums]), 2, 0)
    failed = np.broadcast_to(failed[..., None], used.shape)
    with np.errstate(divide="ignore", invalid="ignore"):  # a measure with no usable fit is NaN, beside used = 0
        square, square_error = _mean_and_error(error2, error4, used)
        by_term = {
            "bias": _mean_and_error(error, error2, used),
            "rmse": (np.sqrt(square), square_error / (2 * np.sqrt(square))),
            "coverage": _mean_and_error(covered, covered, used),
        }
        by_fill = {"mae": _mean_and_error(mae, mae2, filled), "success": _mean_and_error(success, success2, filled)}
        counts = {"used": used, "failed": failed, "not_identified": settings["replicates"] - used - failed}
        more = {"std_error": std_error / used} | {name: count.astype("int64") for name, count in counts.items()}
    axes = {axis: settings[axis] for axis in AXES} | {"analysis": settings["analyses"]}
    truth = np.broadcast_to(np.array([scenario.truth for scenario in scenarios])[:, None], used.shape)
    coefficients = _table(axes | {"term": TERMS}, by_term, {"truth": truth} | more)
    imputation = _table(axes, by_fill, {"used": filled.astype("int64")})
    return Study(settings, imputation[imputation["used"] > 0].reset_index(drop=True), coefficients)


def _table(
    axes: dict[str, Any], measures: dict[str, tuple[np.ndarray, np.ndarray]], more: dict[str, np.ndarray]
) -> pd.DataFrame:
    columns = {
        name + suffix: values
        for name, pair in measures.items()
        for suffix, values in zip(("", "_mcse"), pair, strict=True)
    }
    return long_table(axes, columns | more)
