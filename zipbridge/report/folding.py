"""Blocks, sites and other terms whose many coefficients would bury those that the reader came for."""

from collections import Counter
from collections.abc import Collection

from zipbridge.analysis.roles import is_nuisance
from zipbridge.formula.parse import columns_of
from zipbridge.model.fitted import Fit

_MOST_COEFFICIENTS = 12


def folded(fit: Fit, asked: Collection[str] = ()) -> dict[str, str]:
    """Each coefficient that is left out of the tables, with its term. A column that was `asked` about is no block."""
    coding, spec = fit.specification.coding, fit.specification
    columns = {
        label: columns_of(tuple(one for one in term if one in coding.levels))
        for label, term in coding.formula.terms.items()
    }
    parts = [name.split("_", 1)[0] for name in coding.names]
    sizes = Counter(zip(parts, coding.terms, strict=True))
    blocks = {
        term
        for term, names in columns.items()
        if any(name not in asked and (is_nuisance(name) or name == spec.cluster) for name in names)
    }
    return {
        name: term
        for name, part, term in zip(coding.names, parts, coding.terms, strict=True)
        if term in blocks or sizes[part, term] > _MOST_COEFFICIENTS
    }


def unshown(fit: Fit, asked: Collection[str] = ()) -> set[str]:
    """The folded coefficients and the intercepts beside them, which describe only the first block."""
    names = set(folded(fit, asked))
    return names | {f"{name.split('_', 1)[0]}_(Intercept)" for name in names}
