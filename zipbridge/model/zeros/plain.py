"""No zero part, written ``| 0``: the plain regression of R's glm and MASS::glm.nb.

P(y) = f(y)
"""

import numpy as np

from zipbridge.compiled import scalar
from zipbridge.model.families.family import CountTerms, CountThird
from zipbridge.model.zeros.zero_part import Mixture, Terms, Third, ZeroPart


@scalar
def terms(y: float, zeta: float, at_y: CountTerms, at_zero: CountTerms) -> Terms:
    f, f_e, f_s, f_ee, f_es, f_ss = at_y
    return f, f_e, 0.0, f_s, f_ee, 0.0, 0.0, f_es, 0.0, f_ss


@scalar
def third(y: float, zeta: float, at_y: CountTerms, at_zero: CountTerms, f3: CountThird, zero3: CountThird) -> Third:
    return f3[0], 0.0, 0.0, 0.0, f3[1], 0.0, 0.0


def mixture(zeta: np.ndarray, log_f0: np.ndarray) -> Mixture:
    never = np.zeros_like(log_f0)
    return Mixture(np.exp(log_f0), np.ones_like(log_f0), never, never, 0.0, 0.0)


PLAIN = ZeroPart("none", "Count regression", "", terms, third, mixture, 1.0, True)
