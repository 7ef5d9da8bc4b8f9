"""Mean absolute error of every single fill, on the same masks of real and simulated panels."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import machine, mice_pmm, real_panels, show, wide
from generators import as_table, markov, mixed
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import zipbridge as zb
from zipbridge.imputation.grid import Grid, prepare
from zipbridge.imputation.methods import fill
from zipbridge.imputation.paper import em
from zipbridge.studies.loss import at_random
from zipbridge.studies.panels import Scenario
from zipbridge.studies.runner import gather, generator

PEERS = ["mode", "KNN", "Iterative", "mice pmm"]
SIMULATED = {
    "copula, AR(1)": (Scenario(50, 5, 0.4, "ar1", 0.6, 0), Scenario.counts),
    "copula, 30 subjects": (Scenario(10, 10, 0.3, "exchangeable", 0.5, 0), Scenario.counts),
    "Markov zeros": (Scenario(50, 6, 0.5, "ar1", 0.6, 0), markov),
    "subject effects": (Scenario(40, 6, 0.4, "ar1", 0, 0), partial(mixed, subject_sd=0.8, noise_sd=0.3, zero_sd=1.5)),
    "90% zeros": (
        Scenario(60, 8, 0.92, "ar1", 0, 0, beta=(0.2, -0.5, 0.5, 0.05)),
        partial(mixed, subject_sd=0.7, noise_sd=0.2, zero_sd=2.0),
    ),
    "counts in the hundreds": (
        Scenario(30, 6, 0.2, "ar1", 0, 0, beta=(4.5, -0.5, 0.5, 0.1)),
        partial(mixed, subject_sd=0.7, noise_sd=0.25, zero_sd=1.0, slope_sd=0.3),
    ),
    "1,500 subjects": (Scenario(500, 5, 0.5, "ar1", 0, 0), partial(mixed, subject_sd=0.6, noise_sd=0.4, zero_sd=2.0)),
}


def scikit(imputer: KNNImputer | IterativeImputer, grid: Grid, forward: np.ufunc, back: np.ufunc) -> np.ndarray:
    table, times = wide(grid), len(grid.y)
    table[:, :times] = forward(table[:, :times])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.maximum(np.rint(back(imputer.fit_transform(table)[:, :times].T)), 0)


def one_mask(task: tuple[str, int, int]) -> dict[str, object]:
    name, seed, number = task
    rng = generator(seed, number)
    if name in SIMULATED:
        scenario, draw = SIMULATED[name]
        truth = prepare("y ~ treatment", as_table(draw(scenario, rng)), "subject", "time").grid
    else:
        truth = prepare(*real_panels()[name]).grid
    hidden = at_random(truth.y, 0.3, rng)
    grid = truth._replace(y=np.where(hidden, np.nan, truth.y))
    fills = {method: fill(method, grid, em.Options(), rng).values for method in ("joint", "em", "mode")}
    fills["KNN"] = scikit(KNNImputer(), grid, np.positive, np.positive)
    fills["Iterative"] = scikit(IterativeImputer(random_state=number), grid, np.log1p, np.expm1)
    fills["mice pmm"] = np.median(mice_pmm(grid, 15, number), axis=0)
    return {"panel": name} | {method: np.abs(values - truth.y)[hidden].mean() for method, values in fills.items()}


def against_peers(masks: int, seed: int) -> None:
    tasks = [(name, seed, number) for name in [*real_panels(), *SIMULATED] for number in range(masks)]
    table = pd.DataFrame(gather("Imputing", one_mask, tasks)).groupby("panel", sort=False).mean()
    table["joint / best peer"] = ratios = table["joint"] / table[PEERS].min(axis=1)
    show(table.reset_index())
    print(f"Geometric mean of the ratios {np.exp(np.log(ratios).mean()):.3f}; largest {ratios.max():.3f}.\n")


def against_the_paper(masks: int, seed: int) -> None:
    formula, corn, subject, time = real_panels()["corn"]
    study = zb.repeated_loss(
        formula, corn, subject=subject, time=time, methods=["em", "joint"], replicates=masks, seed=seed, progress=True
    )
    scores = study.replicates.query("truth == 'all'").pivot(index=["loss", "replicate"], columns="method")
    columns = {}
    for measure in ("success", "mae"):
        both = scores[measure][["em", "joint"]].astype(float)
        gains = (both["joint"] - both["em"]).groupby("loss")
        columns |= {f"{measure} {name}": values.groupby("loss").mean() for name, values in both.items()}
        columns |= {f"{measure} difference": gains.mean(), f"{measure} its error": gains.sem()}
    show(pd.DataFrame(columns).reset_index())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masks", type=int, default=40, help="of each panel, against the peers; 0 for none")
    # A hundred masks cannot tell success rates a point apart.
    parser.add_argument("--corn-masks", type=int, default=1000, help="at each loss, against the paper's algorithm")
    parser.add_argument("--seed", type=int, default=2003)
    given = parser.parse_args()
    print(machine(), "\n")
    if given.masks:
        against_peers(given.masks, given.seed)
    against_the_paper(given.corn_masks, given.seed)


if __name__ == "__main__":
    main()
