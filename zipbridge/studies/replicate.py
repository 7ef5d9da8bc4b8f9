"""One scenario of the simulation study: its replicates, reduced to running sums so that memory stays flat."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.sample import sample
from zipbridge.imputation.methods import fill
from zipbridge.imputation.paper import em
from zipbridge.inference.pooling import rubin
from zipbridge.inference.wald import half_width
from zipbridge.model.estimators.likelihood import estimate
from zipbridge.studies.panels import TERMS, Scenario
from zipbridge.studies.runner import generator

PAPER_ANALYSES = ("complete", "observed", "mode", "em")
JOINT_ANALYSES = ("joint", "mi")
ANALYSES = (*PAPER_ANALYSES, *JOINT_ANALYSES)
# Summed over the replicates, for each analysis: first for each term, then once.
TERM_SUMS = ("identified", "error", "error2", "error4", "covered", "std_error")
FILL_SUMS = ("failed", "filled", "mae", "mae2", "success", "success2")


class Task(NamedTuple):
    scenario: Scenario
    analyses: Sequence[str]
    replicates: int
    m: int
    seed: int
    steps: str = "history"  # of the analysis "em"


class Sums(NamedTuple):
    terms: np.ndarray  # by analysis, TERM_SUMS and term
    fills: np.ndarray  # by analysis and FILL_SUMS


class Analysed(NamedTuple):
    estimate: np.ndarray
    std_error: np.ndarray  # NaN where not identified
    df: np.ndarray
    converged: bool


def scenario_key(scenario: Scenario) -> str:
    """Depends on the scenario alone, so that it gives the same result in any grid."""
    s = scenario  # spelt out, because stored studies are found by this key
    text = json.dumps([s.n, s.times, s.pi, s.correlation, s.alpha, s.loss, s.mechanism, s.beta])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def run_scenario(task: Task) -> Sums:
    scenario = replace(task.scenario)  # a copy, so that its cached arrays go when the task ends
    key, truth = int(scenario_key(scenario), 16), scenario.truth
    sums = Sums(
        np.zeros((len(task.analyses), len(TERM_SUMS), len(TERMS))), np.zeros((len(task.analyses), len(FILL_SUMS)))
    )
    for replicate in range(task.replicates):
        rng = generator(task.seed, key, replicate)
        counts = scenario.counts(rng)
        hidden = scenario.hide(counts, rng)
        grid, fits = Grid(np.where(hidden, np.nan, counts), scenario.design), []
        for place, name in enumerate(task.analyses):
            if name in JOINT_ANALYSES:  # a stream each, so that adding one analysis does not change another
                rng = generator(task.seed, key, replicate, ANALYSES.index(name))
            if name == "mi":
                fits.append(pool(grid, sample(grid, task.m, rng).draws.values))
            elif name in ("complete", "observed"):
                fits.append(analyse(grid if name == "observed" else Grid(counts, grid.design)))
            else:
                values = fill(name, grid, em.Options(steps=task.steps), rng).values
                fits.append(analyse(Grid(values, grid.design)))
                if len(errors := np.abs(values - counts)[hidden]):
                    mae, success = errors.sum() / len(errors), 1 - np.count_nonzero(errors) / len(errors)
                    sums.fills[place, 1:] += 1, mae, mae**2, success, success**2
        estimates, std_errors, df, converged = map(np.array, zip(*fits, strict=True))
        error, valid = estimates - truth, ~np.isnan(std_errors) & converged[:, None]
        covered = np.abs(error) <= half_width(std_errors, df)
        sums.fills[:, 0] += ~converged
        sums.terms[:] += np.where(valid, [valid, error, error**2, error**4, covered, std_errors], 0.0).swapaxes(0, 1)
    return sums


def analyse(grid: Grid) -> Analysed:
    """The zero-inflated Poisson fit to the cells that are not missing, with errors clustered by subject."""
    y, design = grid.y.ravel(), grid.flat_design()
    subjects = np.arange(y.size) % grid.y.shape[1]
    if (gaps := np.isnan(y)).any():
        known = np.flatnonzero(~gaps)
        y, design, subjects = y[known], design.take(known), subjects[known]
    clusters = np.count_nonzero(present := np.bincount(subjects))
    if clusters < 2:
        nothing = np.full(len(TERMS), np.nan)
        return Analysed(nothing, nothing, nothing, False)
    found = estimate(y, design, clusters=np.cumsum(present > 0)[subjects] - 1)
    # A dropped column changes what the others mean, so that none estimates its true value.
    std_errors = np.full(len(TERMS), np.nan) if found.aliased.any() else found.std_errors
    return Analysed(found.params, std_errors, np.full(len(TERMS), clusters - 1.0), found.converged)


def pool(grid: Grid, imputations: np.ndarray) -> Analysed:
    """Analyse the grid completed by each row of `imputations`, and pool."""
    gaps, y, fits = np.isnan(grid.y), grid.y.copy(), []
    for values in imputations:
        y[gaps] = values
        fits.append(analyse(grid._replace(y=y)))
    estimates, std_errors, _, converged = zip(*fits, strict=True)
    pooled = rubin(np.array(estimates), np.array(std_errors), y.shape[1] - 1)
    return Analysed(pooled.estimate, pooled.std_error, pooled.df, all(converged))
