"""Tests a term by its means where its coefficients cannot serve.

With sites nested in a treatment, the treatment's coefficients depend on which sites were dropped as aliased. With a
cell of zeros, they run to infinity.
"""

import numpy as np
import pandas as pd

from zipbridge.formula.parse import columns_of
from zipbridge.inference.joint_tests import JointTest
from zipbridge.limits import MAX_MEANS
from zipbridge.model.answers.empty_cells import empty_levels
from zipbridge.model.answers.estimand import Comparison, Estimated
from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.answers.observed import observed_fit
from zipbridge.model.answers.ties import nested_within


def with_tests_of_means(table: pd.DataFrame, evidence: Evidence) -> pd.DataFrame:
    """`table` has the tests of the coefficients."""
    observed = observed_fit(evidence)
    spec, formula = observed.specification, observed.specification.coding.formula
    table, rows = table.astype({"df": int}), spec.data[spec.used]
    for place, row in zip(table.index, table.itertuples(), strict=True):
        term = formula.terms[row.term]
        columns = columns_of(term)
        is_factorial = all(one in spec.coding.levels for one in term) and len(columns) == len(term)
        if not is_factorial or not 1 < np.prod([rows[name].nunique() for name in columns]) <= MAX_MEANS:
            continue
        inner = {one for name in columns for one in nested_within(name, formula, rows) if one not in columns}
        whole_term = row.part == "both" or (table["term"] == row.term).sum() == 1
        if inner and observed.estimate.aliased.any():
            note = f"of the means, over the {min(inner)} within each"
        elif whole_term and not row.identified:
            note = "of the means, allowing for those that are 0"
        else:
            continue
        if min(rows[name].nunique() for name in columns) < 2:
            continue
        found = Estimated.of(Comparison(columns, part="both" if whole_term else row.part), evidence)
        if inner or (empty_levels(spec, found.estimand.grid.levels).any() and found.test is not None):
            test = found.test or JointTest(np.nan, row.df, np.nan, np.nan)
            table.loc[place, [*JointTest._fields, "identified", "note"]] = [*test, found.test is not None, note]
    return table
