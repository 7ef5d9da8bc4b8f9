"""From a zero-inflated negative binomial count to its normal score, and back."""

import math

import numpy as np

from zipbridge.compiled import inner, leaf
from zipbridge.imputation.joint.loops.normal import from_scipy, normal_cdf, normal_quantile

_SUMMED = 64.0  # up to here, adding probabilities is faster than the incomplete beta function
_betainc = from_scipy("betainc", 3)


@inner
def _score(count: float, lam: float, theta: float, pi: float) -> float:
    """Φ⁻¹(P(Y ≤ count)), precise in both tails."""
    share = lam / (theta + lam)
    if count < _SUMMED:
        k = 0.0
        below = mass = math.exp(-theta * math.log1p(lam / theta))
        while k < count:
            mass *= share * (theta + k) / (k + 1.0)
            below += mass
            k += 1.0
        if below < 1.0 - 1e-7:
            return normal_quantile(pi + (1.0 - pi) * below)
    if count < lam and share > 1e-6:
        return normal_quantile(pi + (1.0 - pi) * _betainc(theta, count + 1.0, theta / (theta + lam), 0))
    return -normal_quantile((1.0 - pi) * _betainc(count + 1.0, theta, share, 0))


@leaf
def score_limits(y: np.ndarray, lam: np.ndarray, theta: float, pi: np.ndarray, limits: np.ndarray) -> None:
    """Set the two rows of `limits` to the normal scores between which each count arises."""
    for i in range(len(y)):
        limits[0, i] = _score(y[i] - 1.0, lam[i], theta, pi[i]) if y[i] > 0 else -math.inf
        limits[1, i] = _score(y[i], lam[i], theta, pi[i]) if y[i] >= 0 else math.inf


@leaf
def scores_to_counts(scores: np.ndarray, lam: np.ndarray, theta: float, pi: np.ndarray, ceilings: np.ndarray) -> None:
    """Replace each score by the smallest count that reaches it, up to a ceiling. A row is one cell's."""
    for i in range(scores.shape[0]):
        share, at_zero = lam[i] / (theta + lam[i]), math.exp(-theta * math.log1p(lam[i] / theta))
        ceiling = ceilings[i]
        for j in range(scores.shape[1]):
            score, count = scores[i, j], 0.0
            wanted, below, mass = (normal_cdf(score) - pi[i]) / (1.0 - pi[i]), at_zero, at_zero
            while below < wanted and count < _SUMMED:
                mass *= share * (theta + count) / (count + 1.0)
                below += mass
                count += 1.0
            if count >= _SUMMED or score > 5.0:
                # Scores are nearly linear in the count's cube root, so secants there need few steps.
                low, count, turns = -1.0, ceiling, 0
                root, last_root, last_miss = (lam[i] + 1.0) ** (1 / 3), 0.0, -score - 3.0
                while count - low > 1.0:
                    guess = np.floor(root * root * root if turns < 10 else (low + count) / 2)
                    guess = count - 1.0 if guess >= count else guess if guess > low else low + 1.0
                    miss, root = _score(guess, lam[i], theta, pi[i]) - score, (guess + 1.0) ** (1 / 3)
                    if miss >= 0:
                        count = guess
                    else:
                        low = guess
                    root, last_root, last_miss = root - miss * (root - last_root) / (miss - last_miss), root, miss
                    turns += 1
            scores[i, j] = count if count < ceiling else ceiling
