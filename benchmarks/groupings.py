"""What the joint model gains from knowing a grouping, and whether pooled intervals then cover.

Sixteen farms, half of them treated, have 6 plots counted 4 times, or 2 to 14 subsamples. The counts are zero-inflated,
with gamma effects of the farm, the plot and the farm's week, so they are outside the imputation's family. Three plots
in ten are lost whole and a tenth of the other counts; of the subsamples, a third.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import machine, show

import zipbridge as zb
from zipbridge.inference.pooling import rubin
from zipbridge.inference.wald import half_width
from zipbridge.studies.runner import gather, generator

FARMS, PLOTS, WEEKS = 16, 6, 4
LOG_RATIO = -0.5
DESIGNS = {"plots": {"subject": "plot", "time": "week"}, "subsamples": {}}
FORMULAS = {"with the farm": "y ~ arm + (1 | farm) | 1", "without": "y ~ arm | 1"}


def simulate(design: str, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The complete table, and which of its counts are lost."""

    def effects(shape: float, codes: np.ndarray) -> np.ndarray:
        return rng.gamma(shape, 1 / shape, codes.max() + 1)[codes]

    if design == "plots":
        plot, week = np.indices((FARMS * PLOTS, WEEKS)).reshape(2, -1)
        farm, lost = plot // PLOTS, (rng.random(FARMS * PLOTS) < 0.3)[plot] | (rng.random(len(plot)) < 0.1)
    else:
        farm = np.repeat(np.arange(FARMS), rng.integers(2, 15, FARMS))
        plot, week, lost = np.arange(len(farm)), np.zeros_like(farm), rng.random(len(farm)) < 1 / 3
    mean = 5 * np.exp(LOG_RATIO * (farm % 2)) * effects(3, farm) * effects(8, plot) * effects(20, farm * WEEKS + week)
    y = rng.poisson(mean) * (rng.random(len(mean)) > 0.2)
    return pd.DataFrame({"farm": farm, "plot": plot, "week": week, "arm": farm % 2, "y": y.astype(float)}), lost


def compare(tables: list[pd.DataFrame]) -> dict[str, float]:
    """The t test of the farms' log means, pooled. It needs no model, so any shortfall is the imputation's."""
    logs = np.array([np.log(table.groupby("farm")["y"].mean() + 0.1) for table in tables]).reshape(len(tables), -1, 2)
    estimates, errors = logs.mean(axis=1) @ [-1, 1], np.sqrt(logs.var(axis=1, ddof=1).sum(axis=1) / (FARMS / 2))
    pooled = rubin(estimates[:, None], errors[:, None], FARMS - 2)
    error, margin = pooled.estimate[0] - LOG_RATIO, half_width(pooled.std_error, pooled.df)[0]
    return {"covered %": 100.0 * (abs(error) <= margin), "bias": error, "width": 2 * margin}


def one_replicate(task: tuple[int, int, int, str]) -> pd.DataFrame:
    seed, number, m, design = task
    complete, lost = simulate(design, generator(seed, number))
    rows, truth = [{"imputation": "nothing lost", **compare([complete])}], complete["y"][lost].to_numpy()
    for name, formula in FORMULAS.items():
        with warnings.catch_warnings(action="ignore", category=zb.DataWarning):
            data = complete.assign(y=complete["y"].mask(lost))
            draws = zb.multiple_impute(formula, data, **DESIGNS[design], m=m, seed=number)
        medians = np.median([table["y"][lost] for table in draws.datasets], axis=0)
        quality = {"error": np.abs(medians - truth).mean(), "self-check fails %": 100.0 * (not draws.check.passed)}
        rows.append({"imputation": name, **compare(draws.datasets), **quality})
    return pd.DataFrame(rows).assign(design=design)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--m", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1982)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    tasks = [(given.seed, number, given.m, design) for design in DESIGNS for number in range(given.replicates)]
    rows = pd.concat(gather("Simulating", one_replicate, tasks, given.jobs))
    print(machine(), "\nThe treatment's 95% interval, and the mean absolute error of the draws' median\n")
    show(rows.groupby(["design", "imputation"], sort=False).mean().round(3).reset_index())


if __name__ == "__main__":
    main()
