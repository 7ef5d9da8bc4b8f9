"""How often the chain settles on the corn data with the default settings, and after how many sweeps."""

import argparse

import pandas as pd
from common import show
from draws import unchecked_draws

import zipbridge as zb

FORMULAS = ("larvae ~ treatment + time", "larvae ~ treatment * factor(time) | 1")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(1, 1 + parser.parse_args().seeds)
    gaps, rows = zb.datasets.corn_missing().rename(columns={"plot": "subject", "week": "time"}), []
    for formula in FORMULAS:
        for m in (5, 20):
            runs = [unchecked_draws(formula, gaps, seed, m=m) for seed in seeds]
            sweeps = pd.Series([len(run.trace) for run in runs])
            settled = sum(run.diagnostics["settled"].all() for run in runs)
            rows.append((formula, m, settled, int(sweeps.median()), sweeps.max()))
    show(pd.DataFrame(rows, columns=["formula", "m", "settled", "median sweeps", "most sweeps"]))


if __name__ == "__main__":
    main()
