"""How often the self-check warns: of sound models on simulated panels, and of models that are spoilt on purpose."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from common import machine, show
from generators import markov, mixed

from zipbridge.imputation.check.measures import Breakdown
from zipbridge.imputation.check.trial import run_trial
from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.sample import sample
from zipbridge.studies.panels import BETA, Scenario
from zipbridge.studies.runner import gather, generator

_LARGE = (4.0, -0.5, 0.5, 0.1)
PANELS = {
    "copula, 3 × 8 subjects": (Scenario(8, 5, 0.3, "ar1", 0.5, 0.25), Scenario.counts),
    "copula, 3 × 50, dropout": (Scenario(50, 5, 0.5, "ar1", 0.6, 0.3, "dropout"), Scenario.counts),
    "copula, 20 times": (Scenario(10, 20, 0.7, "exchangeable", 0.4, 0.4, beta=(*BETA[:3], 0.02)), Scenario.counts),
    "sites that differ a hundredfold": (
        Scenario(20, 10, 1e-9, "ar1", 0, 0.4, beta=(1.5, 0.0, 0.0, 0.05)),
        partial(mixed, subject_sd=1.2, noise_sd=0.2, zero_sd=0.0),
    ),
    "Markov zeros": (Scenario(30, 6, 0.4, "ar1", 0.5, 0.3), markov),
    "subject effects": (
        Scenario(30, 6, 0.2, "ar1", 0, 0.3, beta=_LARGE),
        partial(mixed, subject_sd=1.0, noise_sd=0.2, zero_sd=0.5),
    ),
}
# Each takes draws, a row for each cell, with the cells' times and arms.
SPOILT = {
    "sound": lambda draws, times, arms: draws,
    "no scatter": lambda draws, times, arms: np.rint(np.median(draws, axis=1, keepdims=True)) + 0 * draws,
    "other cells' draws": lambda draws, times, arms: np.roll(draws, len(draws) // 7, axis=0),
    "doubled at one time": lambda draws, times, arms: draws * np.where(times == 2, 2, 1)[:, None],
    "halved in one arm": lambda draws, times, arms: draws // np.where(arms == 2, 2, 1)[:, None],
}


def one_panel(task: tuple[int, str, int]) -> dict[str, object]:
    seed, name, number = task
    (scenario, draw), rng = PANELS[name], generator(seed, list(PANELS).index(name), number)
    counts = draw(scenario, rng)
    grid = Grid(np.where(scenario.hide(counts, rng), np.nan, counts), scenario.design)
    model = sample(grid, 5, rng).forecaster
    times, arms = np.indices(counts.shape)
    arms //= scenario.n
    groupings = Breakdown("time", times, [str(time) for time in range(scenario.times)]), [Breakdown("arm", arms, "ABC")]
    forecasts, found = [], {"panel": name}
    for kind, spoil in SPOILT.items():

        def forecast(hidden: np.ndarray, spoil=spoil) -> np.ndarray:
            if not forecasts:  # every trial hides the same cells
                forecasts.append(model.forecast(hidden))
            return spoil(forecasts[0], times[hidden], arms[hidden])

        imputed = spoil(model.imputed.T, times[grid.gaps], arms[grid.gaps]).T
        trial = run_trial(grid, imputed, forecast, model.order, *groupings, generator(seed, number))
        found[kind] = 100.0 * (not all(finding.passed for finding in trial.findings))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2003)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    tasks = [(given.seed, name, number) for name in PANELS for number in range(given.replicates)]
    rows = pd.DataFrame(gather("Checking", one_panel, tasks, given.jobs))
    print(machine(), "\nPanels with a warning, in percent\n")
    show(rows.groupby("panel", sort=False).mean().reset_index(), 0)


if __name__ == "__main__":
    main()
