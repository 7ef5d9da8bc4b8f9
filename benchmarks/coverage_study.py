"""Coverage and bias of 95% intervals after multiple imputation, beside mice pmm and the paper's algorithm."""

import argparse
import itertools

import numpy as np
import pandas as pd
from common import machine, mice_pmm, show
from generators import markov

from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.sample import sample
from zipbridge.imputation.paper import em
from zipbridge.inference.wald import half_width
from zipbridge.studies.panels import TERMS, Scenario
from zipbridge.studies.replicate import analyse, pool
from zipbridge.studies.runner import gather, generator

GENERATORS = {"copula": Scenario.counts, "Markov": markov}
SETTINGS = list(itertools.product(GENERATORS, ("random", "dropout"), (0.3, 0.6)))
AXES = ["generator", "loss", "π"]


def one_replicate(task: tuple[int, int, int, int]) -> pd.DataFrame:
    seed, setting, number, mice_m = task
    kind, mechanism, pi = SETTINGS[setting]
    scenario, rng = Scenario(50, 5, pi, "ar1", 0.5, 0.3, mechanism), generator(seed, setting, number)
    counts = GENERATORS[kind](scenario, rng)
    hidden = scenario.hide(counts, rng)
    grid = Grid(np.where(hidden, np.nan, counts), scenario.design)
    # The imputation keeps the analysis formula, y ~ treatment + time | 1.
    found = {
        "zipbridge": pool(grid, sample(grid, 20, rng).draws.values),
        **({"mice pmm": pool(grid, mice_pmm(grid, mice_m, number)[:, hidden])} if mice_m else {}),
        "paper's algorithm": analyse(grid._replace(y=em.fill(grid, em.Options()).values)),
        "observed cells": analyse(grid),
        "complete data": analyse(grid._replace(y=counts)),
    }
    rows = [
        (kind, mechanism, pi, method, term, error, std_error, abs(error) <= margin)
        for method, fit in found.items()
        for term, error, std_error, margin in zip(
            TERMS, fit.estimate - scenario.truth, fit.std_error, half_width(fit.std_error, fit.df), strict=True
        )
    ]
    return pd.DataFrame(rows, columns=[*AXES, "method", "term", "error", "std_error", "covered"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument(
        "--mice-m", type=int, default=5, help="imputations for mice, whose default is 5; 0 leaves it out"
    )
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--seed", type=int, default=2003)
    given = parser.parse_args()
    tasks = [
        (given.seed, setting, number, given.mice_m)
        for setting in range(len(SETTINGS))
        for number in range(given.replicates)
    ]
    rows = pd.concat(gather("Simulating", one_replicate, tasks, given.jobs))
    terms = rows.groupby([*AXES, "method", "term"], sort=False).mean()
    terms["bias"] = (terms["error"] / terms["std_error"]).abs()
    groups = terms.groupby([*AXES, "method"], sort=False)
    cells = pd.Series(
        {
            key: f"{100 * one['covered'].min():.1f}–{100 * one['covered'].max():.1f} ({one['bias'].max():.2f})"
            for key, one in groups
        }
    )
    print(
        machine(),
        "\nLowest and highest coverage of the five coefficients, in percent (largest |bias| / standard error)\n",
    )
    show(cells.unstack(sort=False).rename_axis(AXES).reset_index(), 1)
    averages = 100 * groups["covered"].mean().groupby("method", sort=False).agg(["mean", "min", "max"])
    print("Coverage averaged over the coefficients: its mean, lowest and highest over the settings\n")
    show(averages.reset_index(), 1)
    print(f"Intervals that did not exist, and count as not covering: {rows['std_error'].isna().sum()}")


if __name__ == "__main__":
    main()
