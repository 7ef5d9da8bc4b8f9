"""Counts with a ceiling, such as days out of 28: each cell's, and the question to ask when none was named."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts
from zipbridge.errors import Caution
from zipbridge.formula.parse import Formula, parse, r_name
from zipbridge.panel.panel import Panel

_STRETCHES = 8  # the top of the counts' range is judged in stretches of this share of it
_EXPECTED_ABOVE = 8.0  # counts; to find none where so many are due has a chance of 0.0003


def trials_of(out_of: int | str | None, panel: Panel, frame: pd.DataFrame) -> np.ndarray | None:
    """By time and subject."""
    if out_of is None:
        return None
    return as_counts(frame[out_of])[panel.rows] if isinstance(out_of, str) else np.full(panel.y.shape, float(out_of))


def with_exposure(formula: Formula, out_of: int | str | None) -> Formula:
    """For drawing covariates, a column of ceilings is an exposure. So its own gaps are drawn with theirs."""
    if not isinstance(out_of, str) or out_of in formula.covariates:
        return formula
    added = parse(f"{r_name(formula.response)} ~ offset(log({r_name(out_of)}))", [formula.response, out_of])
    if formula.count.offsets:  # it has an exposure already, so the ceiling is an ordinary covariate
        added = parse(f"{r_name(formula.response)} ~ {r_name(out_of)}", [formula.response, out_of])
    terms, offsets = formula.count.terms + added.count.terms, formula.count.offsets + added.count.offsets
    return replace(formula, count=replace(formula.count, terms=terms, offsets=offsets))


def ceiling_question(panel: Panel) -> list[str]:
    """Unbounded counts thin out before they end. These are asked about if they pile up, or end while still common."""
    counts = panel.y[~np.isnan(panel.y)]
    largest = counts.max()
    width = max(largest // _STRETCHES, 1)
    top, below = (int(np.sum((largest - counts) // width == stretch)) for stretch in (0, 1))
    # Squared, since a tail may thin out ever faster.
    expected_above = top * min(top / max(below, 1), 1.0) ** 2
    if not panel.missing.any() or largest == 0 or expected_above < _EXPECTED_ABOVE:
        return []
    return [
        Caution(
            f"The counts do not thin out before their largest value, {largest:,.0f}. Do they have a ceiling, as days "
            "in a month do? If so give it with out_of= (--out-of), or imputed counts may exceed it."
        )
    ]
