"""The algorithm of Martinez-Lobo, Melo and Cruz: at each time in turn, history, step 1 and step 2."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import leaf
from zipbridge.imputation.grid import Filled, Grid, Note
from zipbridge.imputation.paper.candidates import settle
from zipbridge.imputation.paper.history import History, Past, summarise
from zipbridge.imputation.paper.time_model import TimeModel, model_for
from zipbridge.model.estimate import Problem
from zipbridge.model.law import law_of
from zipbridge.model.solver.cells import LARGEST_ETA
from zipbridge.model.solver.likelihood import Rows
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import ascend, first_start, maximise
from zipbridge.model.zeros.inflated import CERTAIN

MAX_REFITS = 100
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


class Steps(NamedTuple):
    step1: Optimum
    step2: Optimum
    refits: int


class Record(NamedTuple):
    """What happened at one time."""

    history: History
    model: TimeModel
    steps: Steps | None


def fill(grid: Grid, options: Options, records: list[Record] | None = None) -> Filled:
    """Complete the times in order. Given `records`, fit the complete times too and add a record for each time."""
    filled, law = Filled.start(grid.y), law_of(options.family)
    past = Past(filled.values, options.components, options.scale)
    for time, missing in enumerate(np.isnan(grid.y)):
        if records is not None or missing.any():
            if options.history is None:
                history = past.summary()
            else:
                history = summarise(filled.values, options.history.get(time, ()), options.components, options.scale)
            model = model_for(grid, time, history.scores, law)
            trials = None if grid.trials is None else grid.trials[time]
            steps = _complete(model, missing, trials, options, Filled(*(array[time] for array in filled)))
            if records is not None:
                records.append(Record(history, model, steps))
        if options.history is None and time + 1 < len(grid.y):
            past.add(time)
    return filled


def weighted_em(problem: Problem, options: Options) -> Optimum:
    """Step 1. A missing cell stands for the candidates 0..K, each weighted by its current probability.

    Weights and fit alternate from the fit to the observed cells. With full support a missing cell's weighted
    scores sum to zero, so that start is already the answer.
    """
    code, rows = problem.law.code, problem.rows
    known = rows.y >= 0
    observed = Rows(rows.y, rows.weights * known, *rows[2:])
    start = first_start(code, observed)
    if options.support == "full" or known.all():
        return maximise(code, observed, start)
    return settle(problem.law, rows, ascend(code, observed, start).params)


def bartlett(
    model: TimeModel, problem: Problem, fit: Optimum, trials: np.ndarray | None, options: Options, out: Filled
) -> tuple[Optimum, int]:
    """Step 2. Impute from the fit and refit on the completed time, until the imputations repeat."""
    rows, tried = problem.rows, list[bytes]()
    caps = np.full(len(out.values), float(model.cap)) if trials is None else np.minimum(trials, model.cap)
    rule = float(options.threshold), 0.5 if options.rounding == "nearest" else 0.0, caps, model.note.value
    completed, counts = Rows(rows.y.copy(), *rows[1:]), rows.y.copy()
    _impute(rows, fit.params, *rule, out, counts)
    while counts.tobytes() not in tried and len(tried) < MAX_REFITS:
        tried.append(counts.tobytes())
        completed.y[:] = counts
        fit = maximise(problem.law.code, completed, fit.params)
        _impute(rows, fit.params, *rule, out, counts)
    size = len(out.values)
    out.values[:] = completed.y[:size]
    if counts.tobytes() != tried[-1]:
        out.notes[rows.y[:size] < 0] |= Note.CYCLE.value
    return fit, len(tried)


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
    model: TimeModel, missing: np.ndarray, trials: np.ndarray | None, options: Options, out: Filled
) -> Steps | None:
    if model.problem is None:
        out.values[missing], out.pi[missing], out.lam[missing], out.notes[missing] = 0.0, 1.0, 0.0, model.note
        return None
    step1 = weighted_em(model.problem, options)
    steps = Steps(step1, *bartlett(model, model.problem, step1, trials, options, out))
    if model.unseen is not None:
        out.notes[model.unseen[: len(out.notes)]] |= Note.UNSEEN_LEVEL.value
    return steps
