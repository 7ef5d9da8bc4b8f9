"""Gaps in proportions: the error of one fill beside the subject's median and mice, and the coverage of pooled fits."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, mice_pmm, show
from draws import unchecked_draws
from scipy import stats
from scipy.special import expit, logit

import zipbridge as zb
from zipbridge.imputation.methods import fill
from zipbridge.imputation.paper import em
from zipbridge.imputation.prepared import prepare
from zipbridge.studies.loss import at_random, dropout
from zipbridge.studies.runner import gather, generator

TIMES, SUBJECTS, LOST = 5, 100, 0.25
TRUTH = {"intercept": -1.0, "arm": 0.5, "time": 0.15, "zero intercept": logit(0.4)}
PRECISION = 4.0
ARM, TIME = np.meshgrid(np.arange(SUBJECTS) % 2, np.arange(TIMES))
MEANS = expit(TRUTH["intercept"] + TRUTH["arm"] * ARM + TRUTH["time"] * TIME)
PI = expit(TRUTH["zero intercept"])


def _beta(ranks: np.ndarray) -> np.ndarray:
    return stats.beta.ppf(ranks, PRECISION * MEANS, PRECISION * (1 - MEANS))


def copula(rng: np.random.Generator) -> np.ndarray:
    """The zeros are a subject's lowest values of a normal AR(1) process."""
    root = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(range(TIMES), range(TIMES))))
    ranks = stats.norm.cdf(root @ rng.standard_normal(MEANS.shape))
    return _beta(np.maximum(ranks - PI, 0) / (1 - PI))


def markov(rng: np.random.Generator) -> np.ndarray:
    """Not of the joint model's family: zeros come in runs, and a subject keeps its rank or draws a new one."""
    bare, ranks = rng.random(MEANS.shape) < PI, rng.random(MEANS.shape)
    for time in range(1, TIMES):
        bare[time] = np.where(rng.random(SUBJECTS) < 0.6, bare[time - 1], bare[time])
        ranks[time] = np.where(rng.random(SUBJECTS) < 0.6, ranks[time - 1], ranks[time])
    return _beta(ranks) * ~bare


GENERATORS = {"copula": copula, "Markov": markov}


def as_table(y: np.ndarray) -> pd.DataFrame:
    subjects = np.tile(np.arange(SUBJECTS), TIMES)
    return pd.DataFrame({"subject": subjects, "time": TIME.ravel(), "arm": ARM.ravel(), "y": y.ravel()})


def barley_table(studies: Path | None) -> pd.DataFrame:
    """Leaf blotch on 10 varieties at 9 sites (Wedderburn 1974). A variety is a subject, and a site a time."""
    assert studies is not None
    barley = zb.read_table(studies / "wedderburn.barley.txt")
    return barley.assign(subject=barley["gen"], time=barley["site"], y=barley["y"] / 100, arm=0)


def one_mask(task: tuple[str, Path | None, int, int]) -> dict[str, object]:
    name, studies, seed, number = task
    rng = generator(seed, number)
    table = as_table(GENERATORS[name](rng)) if name in GENERATORS else barley_table(studies)
    truth = prepare("y ~ arm" if name in GENERATORS else "y ~ 1", table, "subject", "time", family="beta").grid
    hidden = at_random(truth.y, LOST, rng)
    grid = truth._replace(y=np.where(hidden, np.nan, truth.y))
    methods = {"joint": "joint", "em": "em", "median": "mode"}
    fills = {column: fill(method, grid, em.Options(family="beta"), rng).values for column, method in methods.items()}
    fills["mice pmm"] = np.median(mice_pmm(grid, 15, number), axis=0)
    return {"panel": name} | {column: 100 * np.abs(values - truth.y)[hidden].mean() for column, values in fills.items()}


def one_replicate(task: tuple[int, int]) -> np.ndarray:
    """The generators alternate, and so do loss at random and dropout after high values."""
    seed, number = task
    rng = generator(seed, 1, number)
    y = list(GENERATORS.values())[number % 2](rng)
    hidden = dropout(10 * y, LOST, rng) if number // 2 % 2 else at_random(y, LOST, rng)
    draws = unchecked_draws("y ~ arm + time | 1", as_table(np.where(hidden, np.nan, y)), number, m=10, family="beta")
    rows, truth = draws.fit().tidy().head(len(TRUTH)), np.array(list(TRUTH.values()))
    return np.array(
        [(rows["conf_low"] <= truth) & (truth <= rows["conf_high"]), rows["estimate"] - truth, rows["std_error"]], float
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=Path, help="the folder that holds the barley study")
    parser.add_argument("--masks", type=int, default=30)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    names = [*GENERATORS, *(["barley"] if given.studies else [])]
    tasks = [(name, given.studies, given.seed, number) for name in names for number in range(given.masks)]
    errors = pd.DataFrame(gather("Imputing", one_mask, tasks, given.jobs)).set_index("panel")
    lead_error = errors[["median", "mice pmm"]].sub(errors["joint"], axis=0).groupby("panel").sem().max(axis=1)
    print(machine(), "\nMean absolute error, in percentage points\n")
    show(errors.groupby("panel", sort=False).mean().assign(**{"error of a difference": lead_error}).reset_index(), 2)
    tasks_of_coverage = [(given.seed, number) for number in range(given.replicates)]
    covered, bias, std_error = np.mean(gather("Simulating", one_replicate, tasks_of_coverage, given.jobs), axis=0)
    show(pd.DataFrame({"term": list(TRUTH), "covered, %": 100 * covered, "bias / error": bias / std_error}), 2)


if __name__ == "__main__":
    main()
