"""A row's expected value, averaged over the random effects.

They add independent normal terms to η and to ζ. Every law's mean is the chance of passing the zero part, which depends
on ζ alone, times the mean of what passes, which depends on η alone. The average is so the product of two integrals.

Each is taken by the trapezoid rule, whose error falls exponentially with the spacing for such smooth integrands. Unlike
a fixed Gauss–Hermite rule it can follow the large standard deviations that a zero part often has.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from zipbridge.model.law import Law, Part

_SPACING = 0.6  # of the nodes, both in standard deviations and on the predictor's own scale; the error is under 1e-6
_REACH = 6.5  # standard deviations
_WIDEST = 40.0  # a standard deviation beyond this has run off, and gets no further nodes


class Average(NamedTuple):
    """With its derivatives in the predictors, in s = log θ, and in the predictors' standard deviations."""

    value: Any
    by_eta: Any
    by_zeta: Any
    by_s: Any
    by_count_sd: Any
    by_zero_sd: Any


def average(
    law: Law, eta: np.ndarray, zeta: np.ndarray, theta: Any, ceilings: Any, sd: np.ndarray, part: Part
) -> Average:
    """`sd` has the standard deviations of η and of ζ."""
    zero = by_zeta = by_zero_sd = size = by_eta = by_s = by_count_sd = flat = np.zeros(eta.shape)
    for weight, z in _nodes(sd[1]) if part != "count" else ():
        rows = law.at(flat, zeta + z * sd[1], theta, ceilings)
        slope = weight * rows.slopes("zero")[1]
        zero, by_zeta, by_zero_sd = zero + weight * rows.expected("zero"), by_zeta + slope, by_zero_sd + z * slope
    if part == "zero":
        return Average(zero, flat, by_zeta, flat, flat, by_zero_sd)
    for weight, z in _nodes(sd[0]):
        rows = law.at(eta + z * sd[0], flat, theta, ceilings)
        share = weight / (1 - rows.expected("zero")) if part == "both" else weight
        slope, _, slope_s = rows.slopes(part)
        size, by_s = size + share * rows.expected(part), by_s + share * slope_s
        by_eta, by_count_sd = by_eta + share * slope, by_count_sd + share * z * slope
    passing = np.maximum(1 - zero, 0.0)
    return Average(
        passing * size, passing * by_eta, -size * by_zeta, passing * by_s, passing * by_count_sd, -size * by_zero_sd
    )


def _nodes(sd: np.ndarray) -> Iterator[tuple[float, float]]:
    widest = min(float(sd.max()), _WIDEST)
    if widest == 0:
        return iter([(1.0, 0.0)])
    z = np.arange(-_REACH, _REACH + widest, _SPACING / max(widest, 0.6))  # exp(η) moves the mass up by one sd
    weights = np.exp(-(z**2) / 2)
    return zip(weights / weights.sum(), z, strict=True)
