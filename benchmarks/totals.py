"""Coverage of the intervals for each time's total, when cells are hidden from complete panels."""

import argparse
from functools import cache, partial

import numpy as np
import pandas as pd
from common import machine, show
from draws import unchecked_draws
from generators import as_table, markov, mixed

import zipbridge as zb
from zipbridge.r import session
from zipbridge.studies.panels import Scenario
from zipbridge.studies.runner import gather, generator

# A formula, and R code for a table with the columns subject, time and y.
REAL = {
    "corn": ("y ~ treatment", None),
    "epil": ("y ~ trt + lbase + lage", "transform(MASS::epil, time = period)"),
    "Salamanders": (
        "y ~ mined + spp",
        "transform(glmmTMB::Salamanders, subject = paste(site, spp), time = sample, y = count)",
    ),
}
SIMULATED = {
    "copula": Scenario.counts,
    "Markov zeros": markov,
    "subject effects": partial(mixed, subject_sd=1.0, noise_sd=0.3, zero_sd=1.5),
}


@cache
def real_table(name: str) -> pd.DataFrame:
    if (code := REAL[name][1]) is not None:
        return session.run(code)
    return zb.datasets.corn().rename(columns={"plot": "subject", "week": "time", "larvae": "y"})


def one_mask(task: tuple[int, str, int]) -> dict[str, object]:
    seed, name, number = task
    rng = generator(seed, number)
    formula = REAL[name][0] if name in REAL else "y ~ treatment + time"
    table = real_table(name) if name in REAL else as_table(SIMULATED[name](Scenario(20, 6, 0.4, "ar1", 0.5, 0), rng))
    lost = table.assign(y=table["y"].mask(rng.permutation(len(table)) < 0.3 * len(table)))
    draws = unchecked_draws(formula, lost, number)
    truth, found = table.groupby("time")["y"].sum().to_numpy(float), {"panel": name}
    # The bases take turns. The largest total alone would be the one that an outlier raised, and so be missed most.
    bases = np.flatnonzero(truth >= truth.max() / 2)
    base = int(bases[number % len(bases)])
    for kind, rows, target in (
        ("totals", draws.totals("time"), truth),
        ("indices", draws.totals("time", base=draws.panel.times[base]), truth / truth[base]),
    ):
        # A total of 0, and the base's index, would be covered too easily.
        telling = (truth > 0) & ((np.arange(len(truth)) != base) | (kind == "totals"))
        found[kind] = 100 * ((rows["conf_low"] <= target + 1e-9) & (target - 1e-9 <= rows["conf_high"]))[telling].mean()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masks", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    tasks = [(given.seed, name, number) for name in (*REAL, *SIMULATED) for number in range(given.masks)]
    groups = pd.DataFrame(gather("Imputing", one_mask, tasks, given.jobs)).groupby("panel", sort=False)
    print(machine(), "\nCoverage in percent, and its Monte Carlo error\n")
    show(groups.mean().join(groups.sem().add_suffix(", error")).reset_index(), 1)


if __name__ == "__main__":
    main()
