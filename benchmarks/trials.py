"""Small trials with no effect, in which every arm has the same mean count: their layouts, and two generators."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

TREATED = "B"


class Trial(NamedTuple):
    """In `table`, `unit` is what was given an arm, and `level` is what else has an effect: a block or a subject."""

    table: pd.DataFrame
    terms: str
    cluster: str
    totals_terms: list[str]  # of the analysis of variance, besides the arm
    random: str  # glmmTMB's terms
    level_sd: float
    ratio: float  # the effect, which an analysis of variance finds in a quarter to two thirds of the trials


def _table(arm: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"arm": np.array(list("ABCDEF"))[arm], **columns})


def blocked(arms: int, blocks: int) -> Trial:
    arm, block, time = np.indices((arms, blocks, 6)).reshape(3, -1)
    plot = arm * blocks + block
    table = _table(arm, subject=plot, unit=plot, level=block, time=time)
    return Trial(table, "arm + factor(level) + factor(time)", "subject", ["level"], "(1 | unit)", 0.4, 0.5)


def crossover(subject_term: bool) -> Trial:
    """16 subjects, half in each order, counted three times in each of two periods."""
    subject, period, visit = np.indices((16, 2, 3)).reshape(3, -1)
    columns = {"subject": subject, "unit": 2 * subject + period, "level": subject, "period": period}
    table = _table((subject + period) % 2, **columns, time=3 * period + visit)
    terms, random = "arm + factor(time)", "(1 | level/unit)"
    if subject_term:
        terms, random = f"{terms} + factor(level)", "(1 | unit)"
    return Trial(table, terms, "subject", ["level", "period"], random, 0.6, 0.6)


def herds(number: int) -> Trial:
    """Herds of 3, 5 and 8 animals, which are each counted three times."""
    herd = np.repeat(np.arange(number), np.resize([3, 3, 8, 8, 5, 5], number))
    animal, time = np.indices((len(herd), 3)).reshape(2, -1)
    table = _table(herd[animal] % 2, subject=animal, unit=herd[animal], level=animal, time=time)
    return Trial(table, "arm + factor(time)", "unit", [], "(1 | unit/level)", 0.4, 0.5 if number < 12 else 0.65)


TRIALS = {
    "2 arms × 6 blocks": blocked(2, 6),
    "4 × 4": blocked(4, 4),
    "6 × 4": blocked(6, 4),
    "crossover": crossover(False),
    "crossover, subject as a term": crossover(True),
    "8 herds": herds(8),
    "20 herds": herds(20),
}


def _expected(trial: Trial, rng: np.random.Generator) -> np.ndarray:
    """A season, and a lognormal effect of each block or subject."""
    level = trial.table["level"].to_numpy()
    return np.exp(
        1.2 + 0.5 * np.sin(trial.table["time"].to_numpy()) + rng.normal(0, trial.level_sd, level.max() + 1)[level]
    )


def equal_scatter(trial: Trial, rng: np.random.Generator) -> np.ndarray:
    """Lognormal effects of the units, negative binomial counts, and a quarter of structural zeros at random."""
    unit = trial.table["unit"].to_numpy()
    means = _expected(trial, rng) * rng.lognormal(0, 0.3, unit.max() + 1)[unit]
    return rng.poisson(means * rng.gamma(3, 1 / 3, len(unit))) * (rng.random(len(unit)) > 0.25)


def unequal_scatter(trial: Trial, rng: np.random.Generator) -> np.ndarray:
    """Gamma effects of the units, whose standard deviation is 0.5 in the treated arm and 0.25 in the others. A fifth
    of the counts are structural zeros, which come in runs.
    """
    table = trial.table
    shapes = np.where(table.groupby("unit")["arm"].first() == TREATED, 0.5, 0.25) ** -2
    means = _expected(trial, rng) * rng.gamma(shapes, 1 / shapes)[table["unit"]]
    absent = rng.random(len(table)) < 0.2
    for row in np.flatnonzero((table["time"] > 0) & (rng.random(len(table)) < 0.4)):
        absent[row] = absent[row - 1]
    return rng.poisson(means * rng.gamma(6, 1 / 6, len(table))) * ~absent


GENERATORS: dict[str, Callable[[Trial, np.random.Generator], np.ndarray]] = {
    "equal": equal_scatter,
    "unequal": unequal_scatter,
}
