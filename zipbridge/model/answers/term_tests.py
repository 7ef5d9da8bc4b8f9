"""The table of joint tests, a row for each term in each part."""

import numpy as np
import pandas as pd

from zipbridge.formula.parse import Formula
from zipbridge.inference.joint_tests import JointTest
from zipbridge.model.answers.evidence import Evidence


def term_tests(evidence: Evidence) -> pd.DataFrame:
    first, fits = evidence.fits[0], evidence.coefficients
    coding, rows = first.specification.coding, []
    terms, parts = np.array(coding.terms), np.array([name.split("_", 1)[0] for name in coding.names])
    aliased, identified = first.estimate.aliased[: len(terms)], ~np.isnan(np.sum([fit.values for fit in fits], axis=0))
    for term in dict.fromkeys(terms[terms != "(Intercept)"].tolist()):
        present = {part: (terms == term) & (parts == part) for part in dict.fromkeys(parts[terms == term].tolist())}
        for part, columns in (present | ({"both": terms == term} if len(present) > 1 else {})).items():
            tested = np.flatnonzero(columns & ~aliased)
            known = bool(len(tested) and identified[tested].all())
            test = JointTest(np.nan, len(tested), np.nan, np.nan)
            if not known:
                note = "not identified"
            elif np.isnan(first.coefficients.variances[tested]).any():
                note = "a coefficient rests on a single cluster"
            elif len(tested) > 1 and evidence.has_thin_level(coding.formula.terms[term]):
                note = "a level has under three clusters"
            elif np.isnan((test := evidence.test([fit.take(tested) for fit in fits])).p_value):
                note = "too few clusters for so many coefficients"
            elif (columns & aliased).any():
                note = "without its aliased columns"
            elif _interacts(coding.formula, term, part):
                note = "at the reference of what it interacts with"
            else:
                note = ""
            rows.append((term, part, *test, known, note))
    return pd.DataFrame(rows, columns=["term", "part", *JointTest._fields, "identified", "note"])


def _interacts(formula: Formula, label: str, part: str) -> bool:
    sides = {"count": [formula.count], "zero": [formula.zero], "both": [formula.count, formula.zero]}[part]
    return any(set(formula.terms[label]) < set(other) for side in sides for other in side.terms)
