"""Why an answer has means that are not identified: usually the formula needs a combination that was never counted."""

import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.wording import joined, value_of
from zipbridge.formula.parse import Term, columns_of

_MOST_NAMED = 3


def why_not_identified(fits: Fits) -> str:
    terms = {label: term for label, term in fits.formula.terms.items() if _is_of_levels(fits, term)}
    for label, term in sorted(terms.items(), key=lambda item: len(item[1])):
        if cells := _never_counted(fits, columns_of(term)):
            named = joined(cells, _MOST_NAMED)
            advice = f" Leave {label} out of the formula to compare them all." if len(term) > 1 else ""
            return f"The term {label} needs a {fits.noun} for {named}, and none was observed.{advice}"
    return (
        f"The observed {fits.noun}s do not determine them. The formula may need a combination of levels that the study "
        "lacks, or have terms that cannot be told apart. Try it with fewer terms."
    )


def _is_of_levels(fits: Fits, term: Term) -> bool:
    data = fits.panel.data
    return not any(roles.is_measurement(name, fits.formula, data) for name in columns_of(term))


def _never_counted(fits: Fits, columns: list[str]) -> list[str]:
    data = fits.panel.data
    counts = data[fits.panel.response].notna().groupby([data[name] for name in columns], observed=True).sum()
    cells: pd.DataFrame = counts.index[counts == 0].to_frame()
    return [
        " with ".join(f"{name} {value_of(level)}" for name, level in zip(columns, cell, strict=True))
        for cell in cells.itertuples(index=False)
    ]
