"""From a count to its normal score, and back. The loops are compiled once for each family that is used."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from zipbridge.compiled import inner, leaf, specialise
from zipbridge.imputation.joint.loops.normal import normal_quantile

_TOP_SCORE = 40.0  # stands for infinity, which to the chain would mean a missing count
_SECANTS = 10  # they seldom need five; after these the search halves its bracket
family_tails: Any = None  # put in by `loops_of`
score_of: Any = None


class Laws(NamedTuple):
    """A distribution for each cell: P(Y > y) = ω + (1 − ω)·scale·(the family's upper tail), below its trials."""

    lam: np.ndarray
    scale: np.ndarray
    trials: np.ndarray  # infinite where there is no ceiling
    theta: float
    omega: float
    step: float  # what one count stands for: 1, or a small proportion


def _score(laws: Laws, i: int, count: float) -> float:
    """Φ⁻¹(P(Y ≤ count)), precise in both tails."""
    if count >= laws.trials[i]:
        return _TOP_SCORE
    edge = (count + 0.5) * laws.step if count > 0 else 0.0  # a proportion up to here is recorded as this count
    below, above = family_tails(edge, laws.lam[i], laws.theta, laws.trials[i])
    scale, rest = laws.scale[i], 1.0 - laws.omega
    if scale * above > 0.5:
        return normal_quantile(rest * (1.0 - scale + scale * below))
    return -normal_quantile(laws.omega + rest * scale * above)


def _limits(laws: Laws, y: np.ndarray, limits: np.ndarray) -> None:
    """Set the two rows of `limits` to the scores between which each count arises."""
    for i in range(len(y)):
        limits[0, i] = score_of(laws, i, y[i] - 1.0) if y[i] > 0 else -math.inf
        limits[1, i] = score_of(laws, i, y[i]) if y[i] >= 0 else math.inf


def _counts(laws: Laws, scores: np.ndarray, largest: np.ndarray) -> None:
    """Replace each score by the smallest count that reaches it, up to the `largest`. A row is one cell's, rising."""
    for i in range(scores.shape[0]):
        count, reached = 0.0, score_of(laws, i, 0.0)
        for j in range(scores.shape[1]):
            wanted = scores[i, j]
            if wanted > reached and count < largest[i]:
                # Scores are nearly linear in the count's cube root, so secants there need few steps.
                low, last_root, last_miss = count, np.cbrt(count + 1.0), reached - wanted
                count, reached, root, tries = largest[i], math.inf, last_root + _first_stride(laws, i, low), 0
                while count - low > 1.0:
                    guess = np.floor(root * root * root if tries < _SECANTS else (low + count) / 2)
                    guess = min(guess, count - 1.0) if guess > low else low + 1.0
                    score, root = score_of(laws, i, guess), np.cbrt(guess + 1.0)
                    if score >= wanted:
                        count, reached = guess, score
                    else:
                        low = guess
                    miss, tries = score - wanted, tries + 1
                    root, last_root, last_miss = root - miss * (root - last_root) / (miss - last_miss), root, miss
            scores[i, j] = count


@inner
def _first_stride(laws: Laws, i: int, low: float) -> float:
    """From 0 to the family's mean; from a higher count, to the next."""
    return 0.0 if low > 0 else np.cbrt(laws.lam[i] * (laws.trials[i] if laws.trials[i] < math.inf else 1.0) + 1.0) - 1.0


@cache
def loops_of(tails: Callable[..., Any]) -> tuple[Callable[..., None], Callable[..., None]]:
    """`_limits` and `_counts` for the family that has these tails."""
    score = inner(specialise(_score, family_tails=tails))
    limits, counts = (leaf(specialise(loop, family_tails=tails, score_of=score)) for loop in (_limits, _counts))
    return limits, counts
