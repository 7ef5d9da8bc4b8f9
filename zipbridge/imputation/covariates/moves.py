"""Markov chain moves that need no tuning."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

# Steps from the present point, a column for each independent block → each block's log density, and the gradient.
# The steps are scaled so that the density is roughly standard normal.
Target = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def hamiltonian(target: Target, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A step for each block, by a quarter turn of Hamiltonian Monte Carlo (Neal 2011); 0 where it is refused."""
    leaps = 2 + int(shape[0] ** 0.5 / 3)
    # Now and then a short leap frees a block whose density is much narrower than it was taken to be.
    size = 1.8 / leaps * rng.random(shape[1]) ** 0.3
    step, momentum = np.zeros(shape), rng.standard_normal(shape)
    value, gradient = target(step)
    before = value - (momentum**2).sum(axis=0) / 2
    for _ in range(leaps):
        momentum = momentum + size / 2 * gradient
        step = step + size * momentum
        value, gradient = target(step)
        momentum = momentum + size / 2 * gradient
    return step * (value - (momentum**2).sum(axis=0) / 2 - before > -rng.exponential(size=shape[1]))


def uphill(target: Target, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Newton's step for each block, shortened until it gains. It brings a chain to where `hamiltonian` works."""
    before, step = target(np.zeros(shape))
    for _ in range(8):
        if not (lost := target(step)[0] < before - 1e-6).any():
            return step
        step = np.where(lost, step / 3, step)
    return step * ~lost


def slice_step(log_density: Callable[[float], float], width: float, rng: np.random.Generator) -> float:
    """A step from 0 in one dimension, by slice sampling with shrinkage (Neal 2003)."""
    level = log_density(0.0) - rng.exponential()
    low = -width * rng.random()
    high = low + width
    for _ in range(50):
        if log_density(step := rng.uniform(low, high)) >= level:
            return step
        low, high = (step, high) if step < 0 else (low, step)
    return 0.0


def normal_between(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normal draws within bounds, worked out in the lower tail, where they stay accurate."""
    flipped = low > -high
    lower, upper = log_ndtr(np.where(flipped, -high, low)), log_ndtr(np.where(flipped, -low, high))
    draws = ndtri_exp(upper + np.log1p(rng.random(upper.shape) * np.expm1(lower - upper)))
    return np.where(flipped, -draws, draws)
