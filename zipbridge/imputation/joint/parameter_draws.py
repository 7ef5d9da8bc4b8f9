"""The two kinds of random draw that the parameters need."""

import math

import numpy as np
from scipy.linalg import lapack

LARGEST_VARIANCE = 4.0  # of any random effect; one that separates the zeros would otherwise run off


def newton_draw(score: np.ndarray, information: np.ndarray, rng: np.random.Generator, reach: float = 1.0) -> np.ndarray:
    """A Newton step with noise: the change in the parameters.

    With reach h the step is N(h·I⁻¹·score, h(2 − h)·I⁻¹), which leaves a normal posterior as it is. At h = 1 it is
    an independent draw from that posterior.
    """
    root, failed = lapack.dpotrf(information, lower=True)
    if failed:  # rounding, in a direction that the data fix almost exactly
        root = np.linalg.cholesky(information + np.diag(1e-8 * np.abs(information).sum(axis=0)))
    white = reach * lapack.dtrtrs(root, score, lower=True)[0]
    white += math.sqrt(reach * (2 - reach)) * rng.standard_normal(len(score))
    return lapack.dtrtrs(root, white, lower=True, trans=1)[0]


def variance_draw(effects: np.ndarray, groups: np.ndarray, guess: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The variance of each group of normal effects, under a prior that counts as one effect of variance `guess`."""
    squares, sizes = np.bincount(groups, effects * effects, len(guess)), np.bincount(groups, minlength=len(guess))
    return np.minimum((guess + squares) / (2 * rng.standard_gamma(0.5 * (1 + sizes))), LARGEST_VARIANCE)
