"""Which errors a model gets when the user has not said."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from zipbridge.columns import fixed_by
from zipbridge.formula.parse import Formula
from zipbridge.panel.keys import group_key

OF_AN_ANALYSIS = "design"


def errors_of_a_fit(
    formula: Formula,
    data: pd.DataFrame,
    subject: Sequence[str],
    cluster: Sequence[str],
    random: Sequence[str],
    errors: str | None,
) -> dict[str, Any]:
    """The arguments of `zb.fit` for a model that is fitted as it was named. A subject always clusters its errors.

    Clustered errors need every random group to lie within a cluster. Where the groups are larger than the subjects, or
    cross them, the model's own errors take their degrees of freedom from the design.
    """
    if cluster:
        return {"cluster": list(cluster), "subject": list(subject) or None, "errors": errors or "sandwich"}
    if not subject:
        return {"errors": errors or "sandwich"}
    who = group_key(data, subject)
    groupings = [*formula.groupings, *([random] if random else [])]
    within = all(fixed_by(who, pd.factorize(group_key(data, names))[0]) for names in groupings)
    return {"cluster": list(subject), "errors": errors or ("auto" if within else OF_AN_ANALYSIS)}
