"""The algorithm of Martinez-Lobo, Melo and Cruz: at each time in turn, history, step 1 and step 2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zipbridge.compiled import kernel, leaf, template
from zipbridge.imputation.grid import Filled, Grid, Note
from zipbridge.imputation.paper.candidates import count_unknown, settle
from zipbridge.imputation.paper.history import History, is_usable, summarise
from zipbridge.imputation.paper.time_model import TimeModel, model_for
from zipbridge.model.solver.likelihood import FAMILIES, Rows, predictors, rates, with_values
from zipbridge.model.solver.newton import TOLERANCE, Optimum
from zipbridge.model.solver.search import ascend, first_start, maximise

MAX_REFITS = 100
TIE = 1e-6  # a fitted value this close to a cut-off counts as on it, so that rounding error decides nothing
_CAPPED, _CYCLE = Note.CAPPED.value, Note.CYCLE.value


@dataclass(frozen=True)
class Options:
    threshold: float = 0.5
    rounding: str = "nearest"
    support: str = "paper"
    components: int = 1
    scale: bool = False
    history: Mapping[int, Sequence[int]] | None = None  # by position in time
    family: str = "poisson"


class Rule(NamedTuple):
    """How π and λ become a count at one time."""

    threshold: float
    round_up: float
    cap: float
    note: int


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
    filled, usable = Filled.start(grid.y), list[int]()
    for time, missing in enumerate(np.isnan(grid.y)):
        if records is not None or missing.any():
            earlier = usable if options.history is None else _varying(filled.values, options.history.get(time, ()))
            history = summarise(filled.values, earlier, options.components, options.scale)
            model = model_for(grid, time, history.scores, FAMILIES[options.family])
            steps = _complete(model, missing, options, Filled(*(array[time] for array in filled)))
            if records is not None:
                records.append(Record(history, model, steps))
        if is_usable(filled.values[time]):
            usable.append(time)
    return filled


@template
def weighted_em(rows: Rows, full_support: bool) -> Optimum:
    """Step 1. A missing cell stands for the candidates 0..K, each weighted by its current probability.

    Weights and fit alternate from the fit to the observed cells. With full support a missing cell's weighted
    scores sum to zero, so that start is already the answer.
    """
    observed = with_values(rows, rows.y, rows.weights.copy())
    for i in range(len(rows.y)):
        observed.weights[i] *= rows.y[i] >= 0
    if full_support or not count_unknown(rows.y):
        return maximise(observed, first_start(observed))
    return settle(rows, ascend(observed, first_start(observed), TOLERANCE).params)


@template
def bartlett(rows: Rows, fit: Optimum, rule: Rule, out: Filled) -> tuple[Optimum, int]:
    """Step 2. Impute from the fit and refit on the completed time, until the imputations repeat."""
    tried, refits, seen = np.empty((MAX_REFITS + 1, len(rows.y))), 0, -1
    _impute(rows, fit, rule, out, tried[0])
    while seen < 0 and refits < MAX_REFITS:
        fit = maximise(with_values(rows, tried[refits], rows.weights), fit.params)
        refits += 1
        _impute(rows, fit, rule, out, tried[refits])
        seen = _earlier_copy(tried, refits)
    for i in range(len(out.values)):
        out.values[i] = tried[refits - 1, i]
        out.notes[i] |= _CYCLE * (rows.y[i] < 0 and seen != refits - 1)
    return fit, refits


@kernel
def _impute(rows: Rows, fit: Optimum, rule: Rule, out: Filled, completed: np.ndarray) -> None:
    """0 where π reaches the threshold, else λ as a whole number, up to the cap."""
    lam, pi = rates(*predictors(rows, fit.params))
    for i in range(len(rows.y)):
        completed[i] = rows.y[i]
        if rows.y[i] < 0:
            whole = 0.0 if pi[i] >= rule.threshold - TIE else np.floor(lam[i] + (TIE + rule.round_up))
            completed[i], out.lam[i], out.pi[i] = min(whole, rule.cap), lam[i], pi[i]
            out.notes[i] = rule.note | _CAPPED * (whole > rule.cap)


@leaf
def _earlier_copy(tried: np.ndarray, last: int) -> int:
    for place in range(last):
        same = True
        for i in range(tried.shape[1]):
            same &= tried[place, i] == tried[last, i]
        if same:
            return place
    return -1


@kernel
def _both_steps(rows: Rows, full_support: bool, rule: Rule, out: Filled) -> Steps:
    step1 = weighted_em(rows, full_support)
    step2, refits = bartlett(rows, step1, rule, out)
    return Steps(step1, step2, refits)


def _complete(model: TimeModel, missing: np.ndarray, options: Options, out: Filled) -> Steps | None:
    if model.problem is None:
        out.values[missing], out.pi[missing], out.lam[missing], out.notes[missing] = 0.0, 1.0, 0.0, model.note
        return None
    rule = Rule(float(options.threshold), 0.5 * (options.rounding == "nearest"), float(model.cap), model.note.value)
    steps = _both_steps(model.problem.rows, options.support == "full", rule, out)
    if model.unseen is not None:
        out.notes[model.unseen[: len(out.notes)]] |= Note.UNSEEN_LEVEL.value
    return steps


def _varying(completed: np.ndarray, times: Sequence[int]) -> list[int]:
    return [time for time in times if np.ptp(completed[time]) > 0]
