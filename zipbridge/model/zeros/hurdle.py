"""A hurdle (Mullahy 1986): a count is positive with probability p, and then follows f cut off at zero.

    P(0) = 1 − p        P(y) = p f(y) / (1 − f(0)),  y > 0        p = logistic(ζ)

As in pscl::hurdle, ζ is the log-odds of a positive count, so its signs are the reverse of zero inflation's.
"""

import numpy as np
from scipy.special import expit

from zipbridge.compiled import scalar
from zipbridge.model.families.family import CountTerms, CountThird
from zipbridge.model.solver.elementary import expm1, log, logistic_pair
from zipbridge.model.zeros.inflated import CERTAIN
from zipbridge.model.zeros.zero_part import Mixture, Terms, Third, ZeroPart

_LEAST = 1e-150  # of 1 − f(0), so that its inverse can be squared


@scalar
def terms(y: float, zeta: float, at_y: CountTerms, at_zero: CountTerms) -> Terms:
    f, f_e, f_s, f_ee, f_es, f_ss = at_y
    z, z_e, z_s, z_ee, z_es, z_ss = at_zero
    p, rest = logistic_pair(zeta)
    positive, above = np.float64(y > 0), max(-expm1(z), _LEAST)
    odds = (1.0 - above) / above  # of a zero under f
    bend = odds / above
    return (
        log(p / above if y > 0 else rest) + positive * f,
        positive * (f_e + odds * z_e),
        rest if y > 0 else -p,
        positive * (f_s + odds * z_s),
        positive * (f_ee + odds * z_ee + bend * z_e * z_e),
        0.0,
        -p * rest,
        positive * (f_es + odds * z_es + bend * z_e * z_s),
        0.0,
        positive * (f_ss + odds * z_ss + bend * z_s * z_s),
    )


@scalar
def third(y: float, zeta: float, at_y: CountTerms, at_zero: CountTerms, f3: CountThird, zero3: CountThird) -> Third:
    z, z_e, z_s, z_ee, z_es, _ = at_zero
    p, rest = logistic_pair(zeta)
    positive, above = np.float64(y > 0), max(-expm1(z), _LEAST)
    odds = (1.0 - above) / above
    # Divided one by one, since the cube of `above` may underflow.
    r_e, r_s, r_ee, r_es, both = z_e / above, z_s / above, z_ee / above, z_es / above, 2.0 - above
    return (
        positive * (f3[0] + odds * (zero3[0] + z_e * (3.0 * r_ee + both * r_e * r_e))),
        0.0,
        0.0,
        -p * rest * (rest - p),
        positive * (f3[1] + odds * (zero3[1] + z_s * r_ee + z_e * (2.0 * r_es + both * r_e * r_s))),
        0.0,
        0.0,
    )


def mixture(zeta: np.ndarray, log_f0: np.ndarray) -> Mixture:
    p = np.where((zeta < -CERTAIN) | (log_f0 == 0), 0.0, expit(zeta))  # f(0) = 1 where there is no exposure
    above = np.maximum(-np.expm1(log_f0), _LEAST)
    return Mixture(1 - p, p / above, p / above, 1 - p, 1 - p, (1 - above) / above)


HURDLE = ZeroPart(
    "hurdle", "Hurdle regression", "Hurdle (log-odds of a count above 0):", terms, third, mixture, -1.0, True
)
