"""The fit that shows which combinations of levels were counted."""

from dataclasses import replace

from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.solution import Solution


def observed_fit(evidence: Evidence) -> Solution:
    """That to the counts which were not imputed, with their clusters numbered as in the completed tables."""
    first, observed = evidence.fits[0].specification, evidence.observed
    if observed is None or first.cluster_codes is None:
        return observed or evidence.fits[0]
    codes = first.cluster_codes[observed.specification.used[first.used]]
    return replace(observed, specification=replace(observed.specification, cluster_codes=codes))
