"""Coverage of pooled ratios of means, and the size of the pooled joint test, in trials of 4 to 30 subjects an arm."""

import argparse
import itertools

import numpy as np
import pandas as pd
from common import machine, show
from draws import unchecked_draws
from generators import as_table, markov

from zipbridge.model.pooled import PooledFit
from zipbridge.studies.panels import Scenario
from zipbridge.studies.runner import gather, generator

GENERATORS = {"copula": Scenario.counts, "Markov": markov}
SIZES = (4, 8, 30)
FORMULA = "y ~ treatment + time | 1"


def p_value_at(pooled: PooledFit, truth: np.ndarray) -> float:
    """The treatment's row of `tests`, had its true effects been in an offset: a true null, without a second fit."""
    fits = [fit.take(np.array([1, 2])) for fit in pooled.evidence.coefficients]
    return pooled.evidence.test([fit._replace(values=fit.values - truth) for fit in fits]).p_value


def one_replicate(task: tuple[int, str, int, int]) -> list[dict[str, object]]:
    seed, kind, size, number = task
    rng = generator(seed, list(GENERATORS).index(kind), size, number)
    scenario = Scenario(size, 5, 0.3, "ar1", 0.5, 0.25)
    counts = GENERATORS[kind](scenario, rng)
    draws = unchecked_draws(FORMULA, as_table(np.where(scenario.hide(counts, rng), np.nan, counts)), number)
    rows, truth = [], np.exp(scenario.beta[1:3])
    for errors in ("auto", "sandwich"):
        pooled = draws.fit(errors=errors)
        ratios, p_value = pooled.compare("treatment"), p_value_at(pooled, np.log(truth))
        found = {
            "covers": 100 * ((ratios["conf_low"] <= truth) & (truth <= ratios["conf_high"])).mean(),
            "width": np.log(ratios["conf_high"] / ratios["conf_low"]).mean(),
            "rejects": 100.0 * (p_value < 0.05),
            "no interval": 100 * ratios["conf_low"].isna().mean(),
            "no test": 100.0 * np.isnan(p_value),
        }
        rows.append({"generator": kind, "subjects an arm": size, "errors": errors} | found)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500, help="from each generator, at each size")
    parser.add_argument("--generators", nargs="+", choices=GENERATORS, default=list(GENERATORS))
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--seed", type=int, default=2003)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    tasks = list(itertools.product([given.seed], given.generators, given.sizes, range(given.replicates)))
    rows = pd.DataFrame(itertools.chain(*gather("Simulating", one_replicate, tasks, given.jobs)))
    groups = rows.groupby(["generator", "subjects an arm", "errors"], sort=False)
    print(machine(), "\nIn percent, but for the median width on the log scale. A missing interval does not cover.\n")
    show(groups.mean().assign(width=groups["width"].median()).reset_index(), 2)


if __name__ == "__main__":
    main()
