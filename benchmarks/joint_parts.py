"""What each part of the joint model buys: its error and coverage with that part switched off, on the same masks."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from accuracy import masked
from common import machine, show
from generators import as_table

from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint import calendar, ceilings, margin_fit, means, spreads, start
from zipbridge.imputation.joint.predict import fill
from zipbridge.imputation.prepared import prepare
from zipbridge.studies.loss import at_random
from zipbridge.studies.runner import gather, generator

NEXT_TO_NOTHING = 1e-9


def _always(value: Any) -> Callable[..., Any]:
    return lambda *_: value


WITHOUT: dict[str, list[Any]] = {
    "nothing": [],
    "nothing, on other random numbers": [],
    "gate": [patch.object(start, "_could_have_gate", _always(False))],
    "times in the margins": [patch.object(margin_fit.MarginFit, "_refit_times", _always(None))],
    "drifts": [patch.object(means, "_DRIFT_SHARE", NEXT_TO_NOTHING)],
    "fans": [patch.object(calendar, "_FAN_SHARE", NEXT_TO_NOTHING)],
    "rhythm": [patch.object(calendar, "find_period", _always(0))],
    "repeats": [patch.object(calendar, "find_repeats", _always((None, 1.0)))],
    "heavy tails": [patch.object(spreads.Spreads, "draw", lambda _, squares, rng: np.ones(len(squares)))],
    "hurdle": [patch.object(margin_fit.MarginFit, "_zeros_are_scarce", _always(False))],
    "largest counts": [patch.object(ceilings.Ceilings, "largest", lambda _, eta, fitted: np.full(eta.shape, np.inf))],
}
SIZE = 60  # subjects of the panels below


def _good_years(rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(
        np.geomspace(1, 1000, SIZE) * rng.lognormal(0, 0.7, (10, 1)) * rng.lognormal(0, 0.25, (10, SIZE))
    )


def _parting(rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(np.exp(2 + rng.normal(0, 0.3, SIZE) + np.linspace(0, 1, 6)[:, None] * rng.normal(size=SIZE)))


def _own_seasons(rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(np.exp(2 + np.cos(2 * np.pi * (np.arange(24)[:, None] / 4 + rng.random(SIZE)))))


def _recount(rng: np.random.Generator) -> np.ndarray:
    return (rng.poisson(6, (5, 3 * SIZE)) * (rng.random((5, 3 * SIZE)) < 0.3))[[0, 1, 2, 3, 1, 4]]


def _giant(rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(np.append(np.full(SIZE - 1, 4), 20_000), (6, SIZE))


def _presences(rng: np.random.Generator) -> np.ndarray:
    return 1 + rng.poisson(rng.gamma(1, 0.7, SIZE), (6, SIZE))


# Each of these has a feature that one part is there for.
FEATURED = {
    "good years": _good_years,
    "parting subjects": _parting,
    "own seasons": _own_seasons,
    "a recount": _recount,
    "a giant": _giant,
    "presences only": _presences,
}
ORDINARY = ("corn", "epil", "Salamanders", "skylark", "whitefly", "Markov zeros", "counts in the hundreds")


def panel(name: str, studies: Path, seed: int, number: int) -> tuple[Grid, np.ndarray, np.ndarray]:
    if name not in FEATURED:
        return masked(name, studies, seed, number)
    rng = generator(seed, number)
    truth = prepare("y ~ 1", as_table(1.0 * FEATURED[name](rng)), "subject", "time").grid
    hidden = at_random(truth.y, 0.3, rng)
    return truth._replace(y=np.where(hidden, np.nan, truth.y)), hidden, truth.y[hidden]


def one_mask(task: tuple[str, Path, int, int]) -> list[dict[str, object]]:
    name, _, seed, number = task
    (grid, hidden, truth), rows = panel(*task), []
    for part, patches in WITHOUT.items():
        with ExitStack() as stack:
            for one in patches:
                stack.enter_context(one)
            found = fill(grid, generator(seed, number, int("other random" in part)))
        low, high, mean, p_zero = (found.extras[extra][hidden] for extra in ("low", "high", "mean", "p_zero"))
        measures = {
            "error": np.abs(found.filled.values[hidden] - truth).mean(),
            "error of the mean": np.abs(mean - truth).mean(),
            "covered": 100 * np.mean((low <= truth) & (truth <= high)),
            "zeros amiss": 100 * (p_zero.mean() - np.mean(truth == 0)),
        }
        rows.append({"panel": name, "without": part} | measures)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=Path, required=True, help="as for accuracy.py")
    parser.add_argument("--masks", type=int, default=4)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    names = [*ORDINARY, *FEATURED]
    tasks = [(name, given.studies, given.seed, number) for name in names for number in range(given.masks)]
    rows = pd.DataFrame([row for rows in gather("Imputing", one_mask, tasks, given.jobs) for row in rows])
    table = rows.pivot_table(index="without", columns="panel", sort=False)
    print(machine(), "\n")
    for measure in ("error", "error of the mean"):
        ratios = table[measure] / table[measure].loc["nothing"]
        print(f"The {measure}, over the whole model's\n")
        show(ratios.assign(ordinary=np.exp(np.log(ratios[list(ORDINARY)]).mean(axis=1))).reset_index(), 2)
    for measure in ("covered", "zeros amiss"):
        print(f"In percent of the hidden counts: {measure}\n")
        show(table[measure].assign(ordinary=table[measure][list(ORDINARY)].mean(axis=1)).reset_index(), 1)


if __name__ == "__main__":
    main()
