"""Mean absolute error of every single fill, on the same masks of real and simulated panels."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, show
from generators import as_table, markov, mixed
from joblib import Memory
from panels import DESIGN, SET_ASIDE, available, real_grid
from peers import PEERS

import zipbridge as zb
from zipbridge.imputation.grid import Grid
from zipbridge.imputation.methods import fill
from zipbridge.imputation.paper import em
from zipbridge.imputation.prepared import prepare
from zipbridge.studies.loss import at_random
from zipbridge.studies.panels import Scenario
from zipbridge.studies.runner import gather, generator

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
OURS = {
    "joint": ("joint", em.Options()),
    "em": ("em", em.Options()),
    "em, mixed": ("em", em.Options(steps="mixed")),
    "em, GEE": ("em", em.Options(steps="gee")),
}
MOST_POOLED_TIMES = 40  # beyond this, steps that refit all the earlier times take minutes for one mask
LEAST_MASKS = 3  # for a Monte Carlo error


def masked(name: str, studies: Path | None, seed: int, number: int) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The panel with 30% of its counts hidden, those cells, and their counts."""
    rng = generator(seed, number)
    if name in SIMULATED:
        scenario, draw = SIMULATED[name]
        truth = prepare("y ~ treatment", as_table(draw(scenario, rng)), "subject", "time").grid
    else:
        truth = real_grid(name, studies)
    hidden = at_random(truth.y, 0.3, rng)
    return truth._replace(y=np.where(hidden, np.nan, truth.y)), hidden, truth.y[hidden]


def masks_of(name: str, studies: Path | None, masks: int) -> range:
    """A large panel needs fewer masks: it gets enough to hide about 1,500 counts where 8 were asked for."""
    return range(min(masks, max(int(187.5 * masks / len(masked(name, studies, 0, 0)[2])), LEAST_MASKS)))


def peers_errors(name: str, studies: Path | None, seed: int, number: int) -> dict[str, float]:
    grid, hidden, truth = masked(name, studies, seed, number)
    return {peer: np.abs(impute(grid, number)[hidden] - truth).mean() for peer, impute in PEERS.items()}


def one_mask(task: tuple[str, Path | None, int, int, Path | None]) -> dict[str, object]:
    name, studies, seed, number, kept = task
    grid, hidden, truth = masked(name, studies, seed, number)
    errors = {
        column: np.abs(fill(method, grid, options, generator(seed, number, 1)).values[hidden] - truth).mean()
        for column, (method, options) in OURS.items()
        if options.steps == "history" or len(grid.y) <= MOST_POOLED_TIMES
    }
    return {"panel": name} | errors | Memory(kept, verbose=0).cache(peers_errors)(name, studies, seed, number)


def ratio_to_best(errors: pd.DataFrame) -> pd.Series:
    """The joint model's mean error over that of the best peer, and its Monte Carlo error by the delta method."""
    best = errors[errors[list(PEERS)].mean(skipna=False).idxmin()]
    ratio = errors["joint"].mean() / best.mean()
    return pd.Series({"joint / best peer": ratio, "its error": (errors["joint"] - ratio * best).sem() / best.mean()})


def against_peers(title: str, names: list[str], given: argparse.Namespace) -> None:
    tasks = [
        (name, given.studies, given.seed, number, given.keep_peers)
        for name in names
        for number in masks_of(name, given.studies, given.masks)
    ]
    panels = pd.DataFrame(gather("Imputing", one_mask, tasks, given.jobs)).groupby("panel", sort=False)
    table = panels.mean(skipna=False).join(panels.apply(ratio_to_best))  # a peer that failed on a mask has no figure
    table.insert(0, "masks", panels.size())
    print(f"{title}\n")
    show(table.reset_index())
    ratios = table["joint / best peer"]
    mean = np.exp(np.log(ratios).mean())
    error = mean * np.linalg.norm(table["its error"] / ratios) / len(table)
    print(f"Geometric mean of the ratios {mean:.3f}, with the error {error:.3f}; largest {ratios.max():.3f}.\n")


def against_the_paper(masks: int, seed: int, jobs: int | None) -> None:
    study = zb.repeated_loss(
        "larvae ~ treatment", zb.datasets.corn(), subject="plot", time="week", methods=["em", "joint"],
        replicates=masks, seed=seed, jobs=jobs, progress=True,
    )  # fmt: skip
    scores = study.replicates.query("truth == 'all'").pivot(index=["loss", "replicate"], columns="method")
    columns = {}
    for measure in ("success", "mae"):
        both = scores[measure][["em", "joint"]].astype(float)
        gains = (both["joint"] - both["em"]).groupby("loss")
        columns |= {f"{measure} {name}": values.groupby("loss").mean() for name, values in both.items()}
        columns |= {f"{measure} difference": gains.mean(), f"{measure} its error": gains.sem()}
    show(pd.DataFrame(columns).reset_index())


def main() -> None:
    groups = {"design": DESIGN, "set-aside": SET_ASIDE, "simulated": tuple(SIMULATED)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=Path, help="the folder of the panels that no R package here holds")
    parser.add_argument("--panels", nargs="*", choices=groups, default=list(groups))
    parser.add_argument("--masks", type=int, default=8, help="of each panel, against the peers")
    parser.add_argument("--corn-masks", type=int, default=300, help="at each loss, against the paper's algorithm")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--keep-peers", type=Path, help="a folder that keeps the peers' errors for the next run")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    print(machine(), "\n")
    for group in given.panels:
        names = available(groups[group], given.studies)
        against_peers(f"The {group} panels", names, given)
    if given.corn_masks:
        against_the_paper(given.corn_masks, given.seed, given.jobs)


if __name__ == "__main__":
    main()
