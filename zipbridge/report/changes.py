"""The test that the levels of a factor change alike over time, on the scale of their overall means.

The model's own interaction terms are split between its two parts, and may run to infinity where the means do not.
With μ(g, t) the mean of level g at time t, or its log for ratios, the hypothesis is

    μ(g, t) − μ(g, first) = μ(reference, t) − μ(reference, first)

at as many times as the interaction has coefficients for a level, evenly spaced and ending with the last.
"""

from collections import Counter

import numpy as np

from zipbridge.formula.parse import columns_of
from zipbridge.inference.estimates import Estimates
from zipbridge.inference.joint_tests import JointTest
from zipbridge.model.answers.grid import ReferenceGrid
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.report.question import Question, evenly


def change_alike(fit: Fit | PooledFit, question: Question) -> JointTest | None:
    """None if the data allow no such test."""
    evidence, column, time = fit.evidence, next(iter(question["compare"])), str(question["time"])
    spec = evidence.fits[0].specification
    coding, levels = spec.coding, spec.data[column].nunique()
    mixed = {label for label, term in coding.formula.terms.items() if set(columns_of(term)) == {column, time}}
    sizes = Counter(name.split("_")[0] for name, term in zip(coding.names, coding.terms, strict=True) if term in mixed)
    times = evenly(question["at"][time], max(max(sizes.values()) // (levels - 1), 1) + 1)
    means = ReferenceGrid.of(evidence.fits[0], [column, time], question["at"] | {time: times})
    contrasts = np.kron(*(np.eye(size)[1:] - np.eye(size)[0] for size in (levels, len(times))))
    changes = [
        Estimates(contrasts @ one.values, contrasts @ one.covariance @ contrasts.T)
        for one in evidence.means(means, question["scale"] == "ratio")
    ]
    test = evidence.test(changes)
    return None if np.isnan(test.p_value) else test
