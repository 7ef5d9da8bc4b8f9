"""Each part's own comparison: of the count part's mean, and of the chance of a zero."""

from dataclasses import replace

import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Answer, Shown
from zipbridge.analysis.answers.levels import Levels
from zipbridge.analysis.answers.phrases import Phrases
from zipbridge.analysis.answers.shown import DETAIL_ROWS, comparisons_shown
from zipbridge.analysis.answers.within import Within


def part_comparisons(answer: Answer) -> dict[str, tuple[pd.DataFrame, Shown]]:
    """By the name of each table. Only where both parts have the compared term, and the data can tell them apart."""
    if not isinstance(answer, Levels | Within) or answer.comparison.part != "both":
        return {}
    formula = answer.fits.likelihood.specification.coding.formula
    own = set(roles.columns_behind(answer.column, formula))
    if not all(any(own & set(one.columns) for one in part.variables) for part in (formula.count, formula.zero)):
        return {}
    found = {}
    for comparison in (replace(answer.comparison, part="count"), replace(answer.comparison, part="zero", per=None)):
        table, phrases = answer.estimate(comparison).table, Phrases(answer.fits, comparison)
        if table["p_value"].notna().any():
            name, caption = f"comparisons_{comparison.part}", f"The {phrases.measure}, compared by {answer.column}."
            found[name] = table, comparisons_shown(phrases, table, comparison.by, caption, name, DETAIL_ROWS)
    return found
