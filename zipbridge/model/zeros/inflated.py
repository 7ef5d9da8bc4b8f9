"""Zero inflation (Lambert 1992): a count is a structural zero with probability π, and otherwise follows f.

P(0) = π + (1 − π) f(0)        P(y) = (1 − π) f(y),  y > 0        π = logistic(ζ)
"""

import numpy as np
from scipy.special import expit

from zipbridge.compiled import scalar
from zipbridge.model.families.family import CountTerms, CountThird
from zipbridge.model.solver.elementary import exp, log, logistic_pair
from zipbridge.model.zeros.zero_part import Mixture, Terms, Third, ZeroPart

CERTAIN = 18.0  # a logit beyond this is on its way to infinity: the mean is 0, however large λ is


@scalar
def terms(y: float, zeta: float, at_y: CountTerms, at_zero: CountTerms) -> Terms:
    f, f_e, f_s, f_ee, f_es, f_ss = at_y
    pi, rest = logistic_pair(zeta)
    positive, sampled = np.float64(y > 0), rest * exp(at_zero[0])
    # The chances that the response came from f, and that it is structural.
    share = (1.0 - positive) / (pi + sampled)
    counted, structural = positive + sampled * share, pi * share
    doubt = counted * structural
    return (
        log(rest if y > 0 else pi + sampled) + positive * f,
        counted * f_e,
        structural * rest - counted * pi,
        counted * f_s,
        counted * f_ee + doubt * f_e * f_e,
        -doubt * f_e,
        doubt - pi * rest,
        counted * f_es + doubt * f_e * f_s,
        -doubt * f_s,
        counted * f_ss + doubt * f_s * f_s,
    )


@scalar
def third(y: float, zeta: float, at_y: CountTerms, at_zero: CountTerms, f3: CountThird, zero3: CountThird) -> Third:
    _, f_e, f_s, f_ee, f_es, _ = at_y
    pi, rest = logistic_pair(zeta)
    positive, sampled = np.float64(y > 0), rest * exp(at_zero[0])
    share = (1.0 - positive) / (pi + sampled)
    counted, structural = positive + sampled * share, pi * share
    doubt = counted * structural
    skew = doubt * (structural - counted)
    return (
        counted * f3[0] + 3.0 * doubt * f_e * f_ee + skew * f_e * f_e * f_e,
        -doubt * f_ee - skew * f_e * f_e,
        skew * f_e,
        -skew - pi * rest * (rest - pi),
        counted * f3[1] + doubt * (f_s * f_ee + 2.0 * f_e * f_es) + skew * f_e * f_e * f_s,
        -doubt * f_es - skew * f_e * f_s,
        skew * f_s,
    )


def structural(zeta: np.ndarray) -> np.ndarray:
    """π."""
    return np.maximum(expit(zeta), zeta > CERTAIN)


def mixture(zeta: np.ndarray, log_f0: np.ndarray) -> Mixture:
    pi = structural(zeta)
    return Mixture(pi + (1 - pi) * np.exp(log_f0), 1 - pi, pi, pi, -pi, 0.0)


INFLATED = ZeroPart(
    "inflated", "Zero-inflated regression", "Zero part (binomial, logit link):", terms, third, mixture, 1.0, False
)
