"""Coverage of 95% intervals for days out of 28, when a quarter of the counts are lost by dropout.

Two arms of 60 patients are counted for 4 months. A day's log odds have a skewed lasting effect and a fading one, and a
tenth of the months are free of the complaint, so the counts are outside the imputation's family. Patients leave more
often after a bad month.
"""

import argparse
import warnings
from functools import cache

import numpy as np
import pandas as pd
from common import machine, show
from scipy.special import expit

import zipbridge as zb
from zipbridge.inference.pooling import rubin
from zipbridge.inference.wald import half_width
from zipbridge.studies.runner import gather, generator

PATIENTS, MONTHS, DAYS = 120, 4, 28
QUANTITIES = ["difference in the last month", "mean of the last month", "share at the ceiling"]


def simulate(patients: int, rng: np.random.Generator) -> np.ndarray:
    """A row for each patient; the odd ones take the drug."""
    passing = rng.normal(0, 0.4, (patients, MONTHS + 1))
    log_odds = 0.8 * (rng.gamma(4, size=(patients, 1)) - 3) + passing[:, 1:] + passing[:, :-1]
    log_odds -= 0.25 * np.outer(np.arange(patients) % 2, np.arange(MONTHS))
    return rng.binomial(DAYS, expit(log_odds)) * (rng.random(log_odds.shape) > 0.1)


def analyse(y: np.ndarray) -> np.ndarray:
    """The QUANTITIES and their errors. They are plain means, so any shortfall is the imputation's."""
    by_unit = y[1::2, -1] - y[::2, -1], (y[1::2, -1] + y[::2, -1]) / 2, (y == DAYS).mean(axis=1)
    return np.array([[one.mean(), one.std(ddof=1) / np.sqrt(len(one))] for one in by_unit]).T


@cache
def truth() -> np.ndarray:
    return analyse(simulate(2_000_000, np.random.default_rng(0)))[0]


def one_replicate(task: tuple[int, int, int]) -> pd.DataFrame:
    seed, number, m = task
    rng = generator(seed, number)
    complete = simulate(PATIENTS, rng)
    leaves = rng.random(complete.shape) < expit(-2.5 + 1.7 * complete / DAYS)
    lost = np.cumsum(leaves, axis=1) - leaves > 0
    patient, month = np.indices(complete.shape).reshape(2, -1)
    y = np.where(lost, np.nan, complete).ravel()
    data = pd.DataFrame({"patient": patient, "month": month, "arm": patient % 2, "y": y})
    with warnings.catch_warnings(action="ignore", category=zb.DataWarning):
        keys = {"subject": "patient", "time": "month"}
        draws = zb.multiple_impute("y ~ arm * factor(month) | 1", data, **keys, out_of=DAYS, m=m, seed=number)
    imputed = [table["y"].to_numpy().reshape(complete.shape) for table in draws.datasets]
    rows = []
    for name, tables in (("nothing lost", [complete]), ("imputed", imputed)):
        pooled = rubin(*np.array([analyse(table) for table in tables]).swapaxes(0, 1), PATIENTS // 2 - 1)
        error, margin = pooled.estimate - truth(), half_width(pooled.std_error, pooled.df)
        found = {"covered %": 100.0 * (np.abs(error) <= margin), "truth": truth(), "bias": error, "width": 2 * margin}
        rows.append(pd.DataFrame({"quantity": QUANTITIES, "counts": name, **found, "lost": lost.mean()}))
    return pd.concat(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--m", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1948)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    tasks = [(given.seed, number, given.m) for number in range(given.replicates)]
    rows = pd.concat(gather("Simulating", one_replicate, tasks, given.jobs))
    print(machine(), f"\nLost: {rows.pop('lost').mean():.0%} of the counts\n")
    show(rows.groupby(["quantity", "counts"], sort=False).mean().round(3).reset_index())


if __name__ == "__main__":
    main()
