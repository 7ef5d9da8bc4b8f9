"""Ways to lose measurements. Each returns the cells to hide, by time and subject."""

import math

import numpy as np
from scipy.special import expit

from zipbridge.errors import DataError

_DROPOUT_SLOPE = 1.0  # log-odds of leaving, for each unit of log(1 + previous count)


def check_share(loss: float) -> None:
    if not 0 < loss < 1:
        raise DataError(f"A loss must be a share between 0 and 1, such as 0.3, not {loss!r}.")


def at_random(y: np.ndarray, loss: float, rng: np.random.Generator) -> np.ndarray:
    """That share of the observed cells, rounded; at least one is hidden and at least one is left."""
    observed = np.flatnonzero(~np.isnan(y))
    count = min(max(round(loss * len(observed)), 1), len(observed) - 1)
    hidden = np.zeros(y.shape, bool)
    hidden.flat[rng.choice(observed, count, replace=False, shuffle=False)] = True
    return hidden


def folds_for(loss: float) -> int:
    """How many masks of that share cover the cells once."""
    folds = round(1 / loss)
    if not math.isclose(folds * loss, 1.0, rel_tol=0.01):
        raise DataError(f"Masks that do not overlap need a loss such as 0.1, 0.2, 0.25 or 0.5, not {loss!r}.")
    return folds


def in_turn(y: np.ndarray, folds: int, fold: int, rng: np.random.Generator) -> np.ndarray:
    """One of `folds` equal parts of the observed cells. The same `rng` gives the other parts."""
    observed = rng.permutation(np.flatnonzero(~np.isnan(y)))
    hidden = np.zeros(y.shape, bool)
    hidden.flat[observed[fold % len(observed) :: folds]] = True
    return hidden


def dropout(y: np.ndarray, loss: float, rng: np.random.Generator) -> np.ndarray:
    """Subjects leave for good, more often after a high count; that share of the cells is lost on average.

    Leaving depends only on the previous count, which was observed: missing at random, but not completely so.
    """
    from scipy.optimize import brentq  # slow to import, and few runs need it

    most = 1 - 1 / len(y)
    if loss >= most:
        raise DataError(
            f"Dropout spares the first of {len(y)} times, so the loss must be under {most:.0%}, not {loss:.0%}."
        )
    push = _DROPOUT_SLOPE * np.log1p(y[:-1])
    level = brentq(lambda level: (1 - np.cumprod(expit(-level - push), axis=0)).sum() - loss * y.size, -60, 60)
    hidden = np.zeros(y.shape, bool)
    hidden[1:] = np.logical_or.accumulate(rng.random(push.shape) < expit(level + push), axis=0)
    return hidden


MECHANISMS = {"random": at_random, "dropout": dropout}
