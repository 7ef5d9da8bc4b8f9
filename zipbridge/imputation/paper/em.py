"""The algorithm of Martinez-Lobo, Melo and Cruz: at each time in turn, history, step 1 and step 2."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from zipbridge.compiled import leaf
from zipbridge.imputation.grid import Filled, Grid, Note
from zipbridge.imputation.paper.fitter import Fitter, StepFit
from zipbridge.imputation.paper.gee_steps import GeeFitter
from zipbridge.imputation.paper.history import History, Past, is_usable, summarise, without_covariate
from zipbridge.imputation.paper.mixed_steps import MixedFitter
from zipbridge.imputation.paper.time_model import TimeModel, model_for, with_earlier
from zipbridge.model.estimate import Problem
from zipbridge.model.families import BETA
from zipbridge.model.law import Law, law_of
from zipbridge.model.solver.cells import LARGEST_ETA
from zipbridge.model.solver.likelihood import Rows, predictors
from zipbridge.model.zeros.inflated import CERTAIN, structural

STEPS = ("history", "mixed", "gee")
MAX_REFITS = 100
MOST_EARLIER_TIMES = 12  # in a mixed or GEE step, so that a time costs no more however long the series
TIE = 1e-6  # a fitted value this close to a cut-off counts as on it, so that rounding error decides nothing
_CAPPED = Note.CAPPED.value


@dataclass(frozen=True)
class Options:
    threshold: float = 0.5
    rounding: str = "nearest"
    support: str = "paper"
    components: int = 1
    scale: bool = False
    history: Mapping[int, Sequence[int]] | None = None  # by position in time
    family: str = "poisson"
    steps: str = "history"

    @property
    def needs_zero_part(self) -> bool:
        """Whether ``| 0`` must give way to a constant zero part."""
        return self.steps == "history" or self.family == BETA.name

    @property
    def truncates(self) -> bool:
        """Whether step 1's candidates leave some values out."""
        return self.support == "paper" and self.family != BETA.name


class Steps(NamedTuple):
    fitter: Fitter
    step1: StepFit
    step2: StepFit
    refits: int


class Record(NamedTuple):
    """What happened at one time."""

    history: History
    model: TimeModel
    steps: Steps | None


def _law(grid: Grid, options: Options) -> Law:
    return law_of(options.family, "inflated" if len(grid.design.zero) or options.needs_zero_part else "none")


def fill(grid: Grid, options: Options, records: list[Record] | None = None) -> Filled:
    """Complete the times in order. Given `records`, fit the complete times too and add a record for each time."""
    filled, law = Filled.start(grid.y), _law(grid, options)
    past = Past(filled.values, options.components, options.scale)
    for time, missing in enumerate(np.isnan(grid.y)):
        if records is not None or missing.any():
            history, model = _model(grid, filled.values, time, past, law, options)
            trials = None if grid.trials is None else grid.trials[time]
            steps = _complete(model, time, missing, trials, options, Filled(*(array[time] for array in filled)))
            if records is not None:
                records.append(Record(history, model, steps))
        if options.steps == "history" and options.history is None and time + 1 < len(grid.y):
            past.add(time)
    return filled


def _model(
    grid: Grid, completed: np.ndarray, time: int, past: Past, law: Law, options: Options
) -> tuple[History, TimeModel]:
    chosen = None if options.history is None else options.history.get(time, ())
    if options.steps == "history":
        history = past.summary() if chosen is None else summarise(completed, chosen, options.components, options.scale)
        return history, model_for(grid, time, history.scores, law)
    if chosen is None:
        latest_first = (other for other in reversed(range(time)) if is_usable(completed[other]))
    else:
        latest_first = (other for other in reversed(chosen) if np.ptp(completed[other]) > 0)
    earlier, subjects = list(islice(latest_first, MOST_EARLIER_TIMES)), grid.y.shape[1]
    model = with_earlier(model_for(grid, time, np.empty((0, subjects)), law), grid, completed, time, earlier)
    return without_covariate(sorted(model.earlier), subjects), model


def _fitter(model: TimeModel, problem: Problem, time: int, options: Options) -> Fitter:
    if not model.earlier:
        return Fitter(problem)
    if options.steps == "mixed":
        return MixedFitter(problem, len(problem.rows.y) // (len(model.earlier) + 1))
    return GeeFitter(problem, time - np.array([time, *model.earlier]))


def bartlett(
    model: TimeModel, fitter: Fitter, first: StepFit, trials: np.ndarray | None, options: Options, out: Filled
) -> tuple[StepFit, int]:
    """Step 2. Impute from the fit and refit on the completed time, until the imputations repeat."""
    rows, fit, tried = fitter.problem.rows, first, list[bytes]()
    caps = np.full(len(out.values), float(model.cap)) if trials is None else np.minimum(trials, model.cap)
    half = 0.5 if options.rounding == "nearest" else 0.0
    counts = rows.y.copy()

    def impute() -> None:
        if options.family == BETA.name:
            _impute_proportions(first, fit, options.threshold, model, out, counts)
        else:
            rule = float(options.threshold), half, caps, model.note.value
            _impute(fit.predicting, fit.optimum.params, *rule, out, counts)

    impute()
    while counts.tobytes() not in tried and len(tried) < MAX_REFITS:
        tried.append(counts.tobytes())
        completed = counts.copy()
        fit = fitter.refit(completed, fit)
        impute()
    size = len(out.values)
    out.values[:] = completed[:size]
    if counts.tobytes() != tried[-1]:
        out.notes[rows.y[:size] < 0] |= Note.CYCLE.value
    return fit, len(tried)


def _impute_proportions(
    first: StepFit, latest: StepFit, threshold: float, model: TimeModel, out: Filled, values: np.ndarray
) -> None:
    """0 where the latest π reaches the threshold, else step 1's mean, up to the cap.

    A beta's likelihood is not level at its mean, so each refit to imputed means would move them nearer to a half.
    """
    cells = np.flatnonzero(first.predicting.y < 0)
    means = expit(predictors(first.predicting, first.optimum.params)[0][cells])
    out.lam[cells] = means
    out.pi[cells] = structural(predictors(latest.predicting, latest.optimum.params)[1][cells])
    wanted = np.where(out.pi[cells] >= threshold - TIE, 0.0, means)
    values[cells] = np.minimum(wanted, model.cap)
    out.notes[cells] = np.where(wanted > model.cap, model.note | Note.CAPPED, model.note)


@leaf
def _impute(
    rows: Rows,
    params: np.ndarray,
    threshold: float,
    half: float,
    caps: np.ndarray,
    note: int,
    out: Filled,
    counts: np.ndarray,
) -> None:
    """0 where π reaches the threshold, else λ as a whole number, up to the cell's cap."""
    for i in range(len(counts)):
        if rows.y[i] < 0:
            eta, zeta = rows.count_offset[i], rows.zero_offset[i]
            for j in range(len(rows.X)):
                eta += params[j] * rows.X[j, i]
            for j in range(len(rows.Z)):
                zeta += params[len(rows.X) + j] * rows.Z[j, i]
            lam, pi = math.exp(min(eta, LARGEST_ETA)), 1.0 if zeta > CERTAIN else 1.0 / (1.0 + math.exp(-zeta))
            whole = 0.0 if pi >= threshold - TIE else np.floor(lam + (TIE + half))
            counts[i], out.lam[i], out.pi[i] = min(whole, caps[i]), lam, pi
            out.notes[i] = note | _CAPPED if whole > caps[i] else note


def _complete(
    model: TimeModel, time: int, missing: np.ndarray, trials: np.ndarray | None, options: Options, out: Filled
) -> Steps | None:
    if model.problem is None:
        out.values[missing], out.pi[missing], out.lam[missing], out.notes[missing] = 0.0, 1.0, 0.0, model.note
        return None
    fitter = _fitter(model, model.problem, time, options)
    step1 = fitter.weighted_em(options.truncates and bool(missing.any()))
    steps = Steps(fitter, step1, *bartlett(model, fitter, step1, trials, options, out))
    if model.unseen is not None:
        out.notes[model.unseen[: len(out.notes)]] |= Note.UNSEEN_LEVEL.value
    return steps
